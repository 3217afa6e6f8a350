"""Volumes as they stand in the tables of a balance."""

from helpers.flow.volumes import volume_text


def amount(volume: float, u: float) -> str:
    """Return a volume to the place of the second significant digit of ``u``.

    >>> amount(-12345.6, 260)
    '−12,350'
    """
    return volume_text(volume, u).replace("-", "−")


def span(interval: tuple[float, float], u: float) -> str:
    """Return an interval, its ends rounded as by ``amount``."""
    return " to ".join(amount(end, u) for end in interval)
