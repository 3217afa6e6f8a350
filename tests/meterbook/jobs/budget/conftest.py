import pytest

import meterbook


@pytest.fixture
def audit(tmp_path):
    """Audit a budget that is given as the text of its file."""

    def run(text, name="budget.toml", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return meterbook.budget(tmp_path / name, **options)

    return run
