"""TOML descriptions and the options of the reader."""

import hashlib

import pytest

from helpers import InputError
from meterbook.files import Description, FileOptions, check_description, load_description


class Meter(Description):
    name: str
    r: float = 0.0


class Network(Description):
    meter: list[Meter]


TEXT = '[[meter]]\nname = "Süd"\nr = 0.4\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        f"format = 1\n{TEXT}".replace(" ", "\u00a0").encode(),
    ],
)
def test_a_description_reads_the_same_however_it_was_saved(write, content):
    network, sha256 = load_description(write(content, "site.toml"), Network)
    assert network == Network(meter=[Meter(name="Süd", r=0.4)])
    assert sha256 == hashlib.sha256(content).hexdigest()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("name", "nmae"), "'nmae' is not a known key. Did you mean 'name'?"),
        ("[[meter]]\nr = 1\n", "meter 1: the key 'name' is missing"),
        (TEXT.replace("0.4", "nan"), "meter 'Süd', r"),
        (TEXT.replace("0.4", "2 %"), "line 3"),
        (TEXT.replace('"Süd"', "“Süd”"), "straight quotes"),
        (TEXT.replace("Süd", "C:\\data"), "single quotes"),
        (TEXT.encode("cp1252"), "line 2: this is not UTF-8"),
        (f"format = 2\n{TEXT}", "Upgrade"),
    ],
)
def test_a_faulty_description_is_refused_at_its_key_or_line(write, content, words):
    with pytest.raises(InputError, match=r"^site\.toml") as caught:
        load_description(write(content, "site.toml"), Network)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"timezone": "Rome"}, "Did you mean 'Europe/Rome'?"),
        ({"encoding": "klingon"}, "not a known encoding"),
        ({"encoding": "hex"}, "not a known encoding"),
        ({"decimal": "dash"}, "'point' or 'comma'"),
        ({"header_line": -1}, "header_line"),
    ],
)
def test_a_faulty_option_is_refused(keys, words):
    with pytest.raises(InputError) as caught:
        check_description(keys, FileOptions)
    assert words in str(caught.value)
