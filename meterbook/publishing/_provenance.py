"""What a result was computed with."""

import platform
from collections.abc import Iterable
from importlib.metadata import version

COMPUTING = ("meterbook", "numpy", "scipy", "pandas", "statsmodels", "pyarrow")


def versions(packages: Iterable[str] = COMPUTING) -> dict[str, str]:
    """Return the version of Python and of each package."""
    return {"Python": platform.python_version(), **{name: version(name) for name in packages}}
