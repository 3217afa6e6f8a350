"""How the errors that a user states for a meter or a sensor go together in time."""

from typing import Protocol

from helpers.errors import InputError
from meterbook.files import parse_duration
from meterbook.series import SHARED

Stated = str | float | None


class _Instrument(Protocol):
    @property
    def random(self) -> Stated: ...
    @property
    def correlated(self) -> Stated: ...
    @property
    def correlation_time(self) -> Stated: ...


def correlation_times(stated: _Instrument, where: str, *, called: str = "") -> dict[str, float]:
    """Return the correlation time in seconds of the random, correlated and systematic errors.

    In a refusal, ``where`` goes before the key at fault, and ``called`` before the remedy's.
    """
    tau = 0.0
    if stated.correlation_time is not None:
        tau = parse_duration(stated.correlation_time, where=f"{where}correlation_time")
        if stated.correlated is None and stated.random is None:
            raise InputError(
                f"{where}correlation_time: there is no error for it to apply to. "
                f"Give {called}random or correlated as well."
            )
    elif stated.correlated is not None:
        raise InputError(
            f"{where}correlated: this error needs a correlation time. "
            f"Give {called}correlation_time, such as '6 h'."
        )
    random = tau if stated.correlated is None else 0.0
    return {"random": random, "correlated": tau, "systematic": SHARED}
