"""The commands as they are declared: their flags, their help and their examples."""

import inspect
import re
import shlex

import pytest
import typer
from typer.main import get_command
from typer.testing import CliRunner

import meterbook
from meterbook import cli
from meterbook.publishing._book import Book

COMMANDS = get_command(cli._app).commands
JOBS = [name for name in meterbook.__all__ if name != "InputError"]
SHARED = {"json", "report", "title", "site", "author", "date"}


@pytest.mark.parametrize("job", JOBS)
def test_a_jobs_flags_are_its_keywords_and_its_worksheets_parameters(job):
    keywords = dict(inspect.signature(getattr(meterbook, job)).parameters)
    keywords.pop("progress", None)
    flags = inspect.signature(getattr(cli._jobs, job)).parameters
    assert flags.keys() == keywords.keys() | SHARED
    assert {key: flags[key].default for key in keywords} == {
        k: x.default for k, x in keywords.items()
    }
    assert Book.bundled().page(f"worksheets/{job}").defaults.keys() >= keywords.keys()
    for option in COMMANDS[job].params:
        assert option.opts in ([option.name], ["--" + option.name.replace("_", "-")])


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_a_whole_summary_and_an_example_that_parses(name):
    command = COMMANDS[name]
    summary = command.help.partition("\n")[0]
    overview = CliRunner().invoke(cli._app, ["--help"], env={"COLUMNS": "80"}).stdout
    assert summary.endswith(".") and summary in overview
    example = shlex.split(re.search("`(.*)`", command.epilog)[1])
    assert example[:2] == ["meterbook", name]
    assert command.make_context(name, example[2:]).params
    shown = CliRunner().invoke(cli._app, [name, "--help"])
    assert (shown.exit_code, "Example:" in shown.stdout) == (0, True)
    assert re.findall(r"pandas|list\[|\.\.\.\}", shown.stdout) == []


def test_patterns_are_left_to_the_reader_on_windows(monkeypatch):
    given = {}
    monkeypatch.setattr(typer.Typer, "__call__", lambda app, **options: given.update(options))
    monkeypatch.setattr(cli.gc, "set_threshold", lambda count: None)
    cli.main()
    assert given == {"windows_expand_args": False}
