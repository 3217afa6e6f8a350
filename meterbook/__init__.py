"""The tool around *Uncertainty in Flow Measurement*: its jobs, its reader and its publishing.

The jobs are functions of this package. Each is imported when first used, so that importing
``meterbook`` stays quick. The mathematics is in the package ``helpers``.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any


def _refuse_shadow() -> None:
    """Say so if Python would take a user's own ``helpers`` for ours, without running theirs."""
    spec = find_spec("helpers")
    if spec and spec.origin and not Path(spec.origin).with_name("_moved.py").exists():
        own = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
        raise ImportError(
            f"{own} shadows the book's package 'helpers', so Python finds it first. Rename it, or "
            "work in another folder; in a notebook, then restart the kernel."
        )


_refuse_shadow()

from helpers.errors import InputError  # noqa: E402

if TYPE_CHECKING:
    from meterbook.jobs.balance import balance
    from meterbook.jobs.budget import budget
    from meterbook.jobs.calibrate import calibrate
    from meterbook.jobs.sampler import sampler
    from meterbook.jobs.sewer import sewer
    from meterbook.jobs.totalize import totalize

__all__ = ["InputError", "balance", "budget", "calibrate", "sampler", "sewer", "totalize"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"meterbook.jobs.{name}"), name)
    raise AttributeError(f"module 'meterbook' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
