"""The four verdicts. Expected outcomes follow from their definitions in the audit appendix."""

import csv
import io
import math

import pytest

from helpers import InputError
from meterbook.publishing.audit import Claim, as_csv, entry, load_claims, shown

OURS = {"value": "5.00", "note": "n"}
WIDER = {"tolerance": 0.2, "reason": "r"}


def claim(verdict, printed="4.0", **more):
    return Claim(id="c", where="§1", what="x", printed=printed, verdict=verdict, **more)


@pytest.mark.parametrize(
    ("checked", "computed", "sound", "holds"),
    [
        (claim("reproduced"), 4.05, None, True),
        (claim("reproduced"), 4.051, None, False),
        (claim("reproduced", "4.00"), 4.04, None, False),
        (claim("reproduced", "5.9E-11"), 5.94e-11, None, True),
        (claim("reproduced", "5.9E-11"), 5.96e-11, None, False),
        (claim("reproduced", "−0.50"), 0.5, None, False),
        (claim("reproduced"), math.nan, None, False),
        (claim("reproduced", "3700"), 3686.7, None, True),
        (claim("reproduced", "3,700"), 3686.7, None, True),
        (claim("reproduced", "3700"), 3640, None, False),
        (claim("reproduced", "3700."), 3686.7, None, False),
        (claim("reproduced", "30"), 31, None, False),
        (claim("erratum", "3700", value="3686.7", note="n"), 3686.7, None, True),
        (claim("reproduced", "<3"), 0.2, None, True),
        (claim("reproduced", "<3"), 3.1, None, False),
        (claim("reproduced", "2.7"), 2.61, None, False),
        (claim("reproduced", "2.7", rounded_up=True), 2.61, None, True),
        (claim("reproduced", "2.7", rounded_up=True), 2.59, None, False),
        (claim("reproduced", **WIDER), 4.19, None, True),
        (claim("reproduced", **WIDER), 4.21, None, False),
        (claim("erratum", **OURS), 5.004, None, True),
        (claim("erratum", **OURS), 5.01, None, False),
        (claim("erratum", value="4.02", note="n"), 4.02, None, False),
        (claim("unexplained", **OURS), 5.0, None, True),
        (claim("unexplained", **OURS), 4.0, None, False),
        (claim("reconstructed", **OURS), 4.0, 5.0, True),
        (claim("reconstructed", **OURS), 4.1, 5.0, False),
        (claim("reconstructed", **OURS), 4.0, 5.1, False),
    ],
)
def test_a_verdict_holds_only_when_the_values_bear_it_out(checked, computed, sound, holds):
    assert entry(checked, "s", computed, sound)["passed"] is holds


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('printed = 4.0\nverdict = "reproduced"', "in quotes"),
        ('printed = "4,0"\nverdict = "reproduced"', "with a point"),
        ('printed = "4"\nverdict = "erratum"', "'value' and a 'note'"),
        ('printed = "4"\nverdict = "reproduced"\ntolerance = 1', "'reason'"),
        ('printed = "4"\nverdict = "reproduced"\ntolerence = 1', "Did you mean 'tolerance'"),
    ],
)
def test_an_incomplete_claim_is_refused(tmp_path, lines, message):
    head = 'title = "t"\n[[claim]]\nid = "c"\nwhere = "w"\nwhat = "x"\n'
    (tmp_path / "claims.toml").write_text(head + lines)
    with pytest.raises(InputError, match=message):
        load_claims(tmp_path)


def test_text_in_the_csv_is_never_a_formula():
    line = entry(claim("reproduced", "−4.0", note="=1+1"), "s", -4.0, None) | {"chapter": "c"}
    [row] = csv.DictReader(io.StringIO(as_csv([line])))
    assert (row["note"], row["printed"], row["computed"]) == ("'=1+1", "-4.0", "-4.0")


def test_a_value_that_rounds_up_to_the_print_gets_a_hint():
    assert "rounded_up = true" in entry(claim("reproduced", "2.7"), "s", 2.61, None)["fault"]


def test_a_statement_is_shown_in_words_and_never_as_a_rank():
    words = {"1": "It grows", "-1": "It falls"}
    line = entry(claim("reproduced", "1", kind="statement", words=words), "s", -1.0, None)
    assert (shown(line, "printed"), shown(line, "computed")) == ("It grows", "It falls")
    assert not line["passed"]
    with pytest.raises(ValueError, match="no words for 2"):
        claim("reproduced", "2", kind="statement", words=words)
