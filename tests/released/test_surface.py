"""All that was released is still there, under its old name.

Each ``surface-COMMIT.json`` is what ``surface()`` gave on that commit. Nothing is ever taken away.
"""

import dataclasses
import inspect
import json
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

import helpers
import meterbook
from helpers._display import Displayable

ROOT = Path(helpers.__file__).parents[1]
JOBS = ["totalize", "balance", "sewer", "calibrate", "sampler"]
MODULES = ["helpers", "helpers.uncertainty", "helpers.files", "helpers.publishing"]
MODULES += [f"helpers.flow.{x}" for x in ("totals", "balance", "sewer", "calibration", "sampler")]
MODULES += [f"helpers.jobs.{job}" for job in JOBS]
MODULES += ["meterbook", "meterbook.files", "meterbook.series", "meterbook.publishing"]
MODULES += ["helpers.flow.volumes", "helpers.flow.sections"]
MODULES += [f"meterbook.jobs.{job}" for job in [*JOBS, "budget"]]
EXAMPLES = {
    "budget": ("weir.toml", {}),
    "totalize": ("log.csv", {"timezone": "Europe/Rome", "random": "2 %", "per": "month"}),
    "balance": ("NETWORK.toml", {"reconcile": True}),
    "sewer": ("SITE.toml", {"per": "month"}),
    "calibrate": ("NETWORK.toml", {}),
    "sampler": ("SAMPLER.toml", {"water": "1 %", "target": "0.15 %"}),
}


def arguments(function):
    """Each argument with its place and plain default, and those that a call must give."""
    found, needed = [], []
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        found.append(p.name if p.kind == p.KEYWORD_ONLY else f"{p.name} at {place}")
        if isinstance(p.default, bool | int | float | str):
            found.append(f"{p.name}={p.default!r}")
        elif p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            needed.append(p.name)
    return [*found, f"needs {needed}"]


def api(module):
    for name in import_module(module).__all__:
        item, path = getattr(import_module(module), name), f"{module}.{name}"
        if not inspect.isclass(item):
            yield path, arguments(item) if callable(item) else []
            continue
        fields = (
            [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        )
        own = [c for c in item.__mro__ if c.__module__.startswith(("helpers", "meterbook"))]
        members = {*fields, *getattr(item, "model_fields", ()), *(n for c in own for n in vars(c))}
        members = sorted(n for n in members if not n.startswith(("_", "model_")))
        made = not issubclass(item, Displayable | Exception) and not hasattr(item, "model_fields")
        yield path, [f".{n}" for n in members] + (arguments(item) if made else [])
        for member in members:
            if inspect.isfunction(method := getattr(item, member, None)):
                yield f"{path}.{member}", arguments(method)


def keys(value, path=""):
    if isinstance(value, dict):
        return {k for key, v in value.items() for k in {f"{path}.{key}", *keys(v, f"{path}.{key}")}}
    return {k for v in value for k in keys(v, path)} if isinstance(value, list) else set()


def surface():
    found = {path: items for module in MODULES for path, items in api(module)}
    app = import_module(import_module("helpers.cli").main.__module__)._app
    for name, command in get_command(app).commands.items():
        found[f"meterbook {name}"] = [flag for p in command.params for flag in p.opts]
    for job, (file, options) in EXAMPLES.items():
        result = getattr(meterbook, job)(ROOT / "data/examples" / job / file, **options)
        found[f"meterbook {job} --json"] = sorted(keys(result.to_dict()))
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
    found["pages"] = [page["file"] for part in toc["parts"] for page in part["chapters"]]
    for path in sorted(ROOT.glob("data/*/claims.toml")):
        claims = tomllib.loads(path.read_text("utf-8"))["claim"]
        found[f"claims of {path.parent.name}"] = [claim["id"] for claim in claims]
    return found


@pytest.mark.parametrize("commit", ["ffa66d1", "97609b7"])
def test_nothing_released_is_missing(commit):
    released = json.loads(Path(__file__).with_name(f"surface-{commit}.json").read_bytes())
    today = surface()
    assert released.keys() - today.keys() == set()
    missing = {name: set(items) - set(today[name]) for name, items in released.items()}
    assert {name: items for name, items in missing.items() if items} == {}


@pytest.mark.parametrize(
    ("statement", "unloaded"),
    [
        ("import helpers.files, helpers.flow.totals, helpers.jobs.sewer", "meterbook"),
        ("from helpers.flow.sewer import segment_area", "meterbook"),
        ("from helpers.flow.totals import total_volume", "meterbook"),
        ("import helpers.flow.totals; helpers.flow.totals.total_flow", "meterbook.files"),
    ],
)
def test_an_old_path_loads_only_what_it_is_asked_for(statement, unloaded, run_tool):
    run = run_tool("python", "-c", f"import sys; {statement}; print({unloaded!r} in sys.modules)")
    assert (run.stdout, run.stderr) == ("False\n", "")
