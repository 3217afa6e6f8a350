"""`--report`: one self-contained page, in which a user's text stays text."""

import datetime
import hashlib
import html
import re

import pytest

import meterbook
from meterbook.publishing import data_path
from meterbook.publishing.report import ROWS_SHOWN, _rendered, write_report

NAME = "<b>$x$ *y* {eq}`z` [a](b) &amp;"
EXAMPLES = {
    "totalize": ["log.csv", "--timezone", "Europe/Rome", "--random", "2%"],
    "balance": ["NETWORK.toml"],
    "sewer": ["SITE.toml"],
    "calibrate": ["NETWORK.toml"],
    "sampler": ["SAMPLER.toml", "--water", "1%", "--grabs", "2500"],
    "budget equation": ["weir.toml"],
    "budget table": ["weir.csv", "--range", "A4:G9", "--stated", "u=B11", "--trials", "9000"],
}


@pytest.mark.release
@pytest.mark.lowest
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_report_is_whole_and_holds_the_printed_result(example, run_tool, tmp_path):
    job, arguments = example.split()[0], EXAMPLES[example]
    folder, report = data_path("examples", job), tmp_path / "a repört.html"
    days = [datetime.date.today()]
    run = run_tool("meterbook", job, *arguments, "--report", report, cwd=folder)
    assert run.returncode == (1 if job == "budget" else 0), run.stderr  # its slips are planted
    assert list(tmp_path.iterdir()) == [report]
    page = report.read_text("utf-8")
    opening, _, appendix = re.split("<h2>(?:Result|Appendix A. How the input was read)</h2>", page)
    answer, *lines = run.stdout.splitlines()
    warnings = [x.removeprefix("Warning:") for x in lines if x.startswith("Warning:")]
    for text in (answer, *warnings):
        assert html.escape(text) in opening and html.unescape(page).count(text) == 1
    assert "95" in answer and "<img" in opening and html.escape(lines[-1]) in appendix
    assert any(f"<dd>{day}</dd>" in opening for day in [*days, datetime.date.today()])
    assert ("<dt>Period" in opening) == (job in ("totalize", "balance", "sewer"))
    assert re.findall("<dt>Site|<dt>Author|This worksheet|Not consulted", page) == []
    assert ("ISO/TR 9494:1997" if job == "sampler" else "JCGM 100:2008") in page
    assert hashlib.sha256((folder / arguments[0]).read_bytes()).hexdigest() in page
    assert {"Method", "Assumptions", "Provenance"} <= set(re.findall(r"(\w+)</h2>", page))
    assert {link[:10] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image"}
    assert re.findall(r"\\[a-zA-Z]+|\$|\{[a-z:]+\}|\bnan\b", page) == []
    assert str(folder) not in page


@pytest.mark.release
def test_a_users_text_stays_text(run_tool, tmp_path):
    rows = "".join(f"2024-01-01 {hour:02d}:00,{10 + hour % 3}\n" for hour in range(24))
    (tmp_path / "{eq}`z`.csv").write_text(f"time,{NAME}\n{rows}", encoding="utf-8")
    options = ["--column", NAME, "--unit", "L/s", "--report", "report.html"]
    options += [x for key in ("title", "site", "author", "date") for x in (f"--{key}", NAME)]
    run = run_tool("meterbook", "totalize", "{eq}`z`.csv", *options, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    head, body = (tmp_path / "report.html").read_text("utf-8").split("<main>")
    assert head.count(html.escape(NAME)) == 5  # the title is also the window's
    assert html.escape(NAME) in body and NAME not in head + body


@pytest.mark.release
def test_the_name_of_a_budgets_row_stays_text(run_tool, tmp_path):
    name = r"$\nonsense$ <b>*y*"  # as mathtext, it would stop the chart
    rows = f"Source,Value,Divisor,u\n{name},0.6,2,0.3\nDrift,0.8,2,0.4\n"
    (tmp_path / "budget.csv").write_text(rows, encoding="utf-8")
    run = run_tool("meterbook", "budget", "budget.csv", "--report", "report.html", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert html.escape(name) in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("water", "report", "cause"),
    [
        ("1", "old.html", "unit"),
        ("1%", "none/new.html", "does not exist"),
        ("1%", "x.csv", ".html"),
    ],
)
def test_bad_input_leaves_the_files_as_they_were(water, report, cause, run_tool, tmp_path):
    (tmp_path / "old.html").write_text("old")
    options = ["--water", water, "--grabs", 2500, "--report", report]
    run = run_tool("meterbook", "sampler", *options, cwd=tmp_path)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.html": "old"}


@pytest.mark.release
def test_a_report_does_not_run_its_job_again(tmp_path):
    log, report = tmp_path / "log.csv", tmp_path / "report.html"
    rows = "".join(f"2024-01-01 {hour:02d}:00,10\n" for hour in range(24))
    log.write_text(f"time,flow (m3/h)\n{rows}")
    result = meterbook.totalize(log, systematic="1 %")
    log.unlink()  # a second run would have nothing to read
    write_report("totalize", {"file": log, "systematic": "1 %"}, result, report)
    assert "240.0" in report.read_text("utf-8")  # 24 h at 10 m³/h


@pytest.mark.parametrize("more", [0, 1, 100])
def test_a_long_table_is_folded_and_loses_no_row(more):
    rows = [f"row {i}" for i in range(ROWS_SHOWN + more)]
    page = _rendered("| Name |\n| :-- |\n" + "\n".join(f"| {row} |" for row in rows))
    shown, _, folded = page.partition("<details>")
    assert re.findall(r"row \d+", shown) == rows[:ROWS_SHOWN]
    assert re.findall(r"row \d+", folded) == rows[ROWS_SHOWN:]
