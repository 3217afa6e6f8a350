"""Released import paths whose code now lives elsewhere. Nothing here computes: read on.

Each old module is a stand-in that imports a name's new home when the name is first used.
"""

import sys
from collections.abc import Callable
from functools import cache, partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from inspect import signature
from typing import Any

JOBS = ("balance", "calibrate", "sampler", "sewer", "totalize")

# Old module -> new module -> names. A parent stands before its children.
_MOVED = {
    "helpers.cli": {"meterbook.cli": "main"},
    "helpers.files": {
        "meterbook.files": "Column Columns Description FileOptions Log StatedUncertainty "
        "check_description load_description parse_duration parse_quantity parse_time "
        "parse_uncertainty read_columns read_log"
    },
    "helpers.flow.sewer": {
        "helpers.flow.sections": "Box Circular Egg Section Tabulated segment_area",
        "meterbook.series": "SewerFlow SiteError sewer_flow",
    },
    "helpers.flow.totals": {
        "helpers.flow.volumes": "Volume total_volume",
        "meterbook.series": "SHARED ErrorTerm Gaps Period Total total_flow",
    },
    "helpers.jobs": {},
    **{f"helpers.jobs.{j}": {f"meterbook.jobs.{j}": f"{j} {j.title()}Result"} for j in JOBS},
    "helpers.publishing": {
        "meterbook.publishing": "COLOURS Chapter audit_ledger data_path district_file "
        "district_inflows escape"
    },
    # The _config.yml of a book that someone started from ours names this extension.
    "helpers.publishing._sphinx": {"meterbook.publishing.build.extension": "setup"},
}


def _fetch(module: str, homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    found = getattr(import_module(homes[name]), name)
    return _as_released(found) if name == "totalize" else found


@cache
def _as_released(job: Callable[..., Any]) -> Callable[..., Any]:
    """Hide the later options: a released notebook wants a variable for each one that it sees."""
    whole, later = signature(job), ("silence", "suspect", "exclude", "where", "by")
    run: Any = wraps(job)(lambda *arguments, **options: job(*arguments, **options))
    run.__signature__ = whole.replace(
        parameters=[x for name, x in whole.parameters.items() if name not in later]
    )
    return run


def forward() -> Callable[[str], Any]:
    """Put the stand-ins in place, and return the ``__getattr__`` that finds the jobs."""
    for old, moved in _MOVED.items():
        homes = {name: new for new, names in moved.items() for name in names.split()}
        module = sys.modules[old] = module_from_spec(ModuleSpec(old, None, is_package=True))
        vars(module).update(__all__=list(homes), __getattr__=partial(_fetch, old, homes))
        parent, _, child = old.rpartition(".")
        setattr(import_module(parent), child, module)
    return partial(_fetch, "helpers", dict.fromkeys(JOBS, "meterbook"))
