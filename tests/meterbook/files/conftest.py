"""Reading a few lines of text as a user's file."""

import pytest

from helpers import InputError
from meterbook.files import Column, FileOptions, read_log


@pytest.fixture
def write(tmp_path):
    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    """Read one column of flows or volumes, under the key "q", from text, bytes or a path."""

    def read(source, column=None, unit=None, **options):
        source = write(source) if isinstance(source, str | bytes) else source
        return read_log(source, {"q": Column(column, ("m3/s", "m3"), unit)}, FileOptions(**options))

    return read


@pytest.fixture
def refusal(read):
    """Return the message with which ``read`` refuses."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return refusal
