"""What every job says first, and what heads its report."""

import shutil

import pytest

import meterbook
from helpers.errors import InputError
from meterbook.publishing import data_path

DESCRIBED = {
    "balance": ("water-audit.toml", {}),
    "sewer": ("SITE.toml", {}),
    "calibrate": ("METER.toml", {}),
    "sampler": ("SAMPLER.toml", {"water": "1 %", "grabs": 2500}),
    "budget": ("weir.toml", {}),
}


@pytest.mark.parametrize("job", DESCRIBED)
def test_a_keyword_takes_the_place_of_a_descriptions_key(job, tmp_path):
    name, options = DESCRIBED[job]
    path = shutil.copytree(data_path("examples", job), tmp_path / job) / name
    keys = 'site = "North"\nauthor = "Operations"\ndate = 2024-07-02\n'
    path.write_text(keys + path.read_text("utf-8"), encoding="utf-8")
    result = getattr(meterbook, job)(path, site="South", **options)
    assert result.heading == {"site": "South", "author": "Operations", "date": "2024-07-02"}


def test_a_result_has_no_date_of_its_own():
    assert meterbook.sampler(water="1 %", grabs=2500).to_dict()["heading"] == {}


def test_a_title_must_be_text():
    with pytest.raises(InputError, match="title"):
        meterbook.sampler(water="1 %", grabs=2500, title=["a"])


@pytest.mark.parametrize(
    ("billed", "size"),
    [  # u = √(12² + 5²) = 13, and 1.96 u = 25.48
        (960, "40 m³, or 4.0 % of the inflow (95 % interval 15 to 65 m³)."),
        (990, "10 m³, or 1.0 % of the inflow (95 % interval −15 to 35 m³)."),
    ],
)
def test_a_balance_opens_with_the_size_of_the_net(billed, size, tmp_path):
    meter = '[[meter]]\nname = "{}"\nfrom = "{}"\nto = "{}"\nvolume = "{} m3"\nu = "{} m3"\n'
    rows = ("supply", "outside", "town", 1000, 12), ("billed", "town", "outside", billed, 5)
    (tmp_path / "town.toml").write_text("".join(meter.format(*row) for row in rows))
    assert str(meterbook.balance(tmp_path / "town.toml")).splitlines()[0].endswith(size)


def test_notes_on_one_subject_are_merged():
    result = meterbook.balance(data_path("examples", "balance", "NETWORK.toml"))
    rows = str(result).partition("How the input was read\n")[2]
    for once in ("Every log:", "Meter 'well':", "2024-06-30 23:00"):
        assert rows.count(once) == 1
    assert all(note.rpartition(": ")[2].rstrip(".") in rows for note in result.notes)


def test_a_certificate_of_many_points_is_cut_short(tmp_path):
    rows = "".join(f"{q},{1.02 * q + 0.01 * (-1) ** q}\n" for q in range(1, 101))
    (tmp_path / "bench.csv").write_text(f"rig (L/s),meter (L/s)\n{rows}")
    (tmp_path / "meter.toml").write_text('file = "bench.csv"\nreference = "rig"')
    result = meterbook.calibrate(tmp_path / "meter.toml")
    assert result.points[-1]["error_percent"] == pytest.approx(2, abs=0.01)  # the factor is 1.02
    table = str(result).partition("30 of 100 points")[2].partition("\n\n")[0]
    flows = [row.split()[0] for row in table.splitlines()[2:]]
    assert (len(flows), flows[0], flows[-1], len(result.errors["U"])) == (30, "1", "100", 100)
