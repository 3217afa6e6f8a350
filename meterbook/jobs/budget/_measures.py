"""Units of any dimension, through pint, with the meanings that they have in flow measurement.

pint reads ``cfs`` as a time, ``bbl`` as 31.5 gallons, ``cp`` as a cup and ``rpm`` as 2π a minute.
So each name in a unit is first looked up here, and then in the reader's table of volumes and flows.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from helpers.errors import InputError
from meterbook.files import find_unit, tidy

_AT_STATED_CONDITIONS = (
    "is a volume of gas at reference conditions, which differ between trades. Write m3, L or "
    "ft3, and put the conditions in the model"
)
_THOUSAND_OR_MILLION = "has a prefix that can mean a thousand or a million. Write the number out"
AMBIGUOUS = {
    r"[NSns]m3|[NS]m?[lL]|s[lL]p?m|[Ss]ccm|M*(?i:scf[mhd]?|stb)": _AT_STATED_CONDITIONS,
    r"(?i:tons?)|[mM][tT]|kt|cwt": "has several sizes. Write t for the tonne, or kg or lb",
    r"(?i:m+(bbls?|cf|btu))": _THOUSAND_OR_MILLION,
    r"ppt": "can be parts per thousand or per trillion. Write ‰ or ppm",
    r"mils?": "can be a thousandth of an inch or an angle. Write in or mm",
    r"gr": "can be a gram or a grain. Write g or grain",
    r"oz": "can be a mass or a volume. Write g or mL",
    r"[CFR]": "can be a temperature or another unit. Write °C, °F or °R, or coulomb or farad",
    r"M|MM|Mm": "is not the metre or the millimetre. Write m or mm, or mol/L",
    r"dB": "is logarithmic. Give the input as a pure number, and convert it in the model",
}
TRADE = {
    r"rpm|RPM": "1/min",
    r"rps|cps": "1/s",
    r"rev|revs|revolutions?|turns?|cycles?|pulses?|imp": "count",
    r"Nm": "N*m",
    r"cp": "cP",
    r"cs|cst": "cSt",
    r"tph": "t/h",
    r"tpd": "t/d",
}
_NAME = re.compile(r"(?P<name>[^\W\d_]+(?:2O)?)(?:(?:\^|\*\*)?(?P<power>-?\d(?:\.\d+)?)(?!\w))?")


@dataclass(frozen=True)
class Measure:
    """A unit: its size in SI, the value in SI of its zero, and that SI unit as pint's."""

    size: float = 1.0
    zero: float = 0.0
    si: Any = 1


@cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


def measure(text: str, where: str) -> Measure:
    """Return a unit as it is written.

    >>> round(measure("kg/bbl", "").size, 3), measure("rpm", "").size * 60
    (6.29, 1.0)
    """
    written = tidy(text)
    for name in re.findall(r"[^\W\d_]+3?", re.sub(r"° ?[CFR]|H2O", "", written.replace("^", ""))):
        for pattern, why in AMBIGUOUS.items():
            if re.fullmatch(pattern, name):
                raise InputError(f"{where}: {name!r} {why}.")
    try:
        whole = find_unit(text, masses=True)
    except ValueError as why:
        raise InputError(f"{where}: {text!r} {why}.") from None
    if whole and whole.si in ("m3", "m3/s", "kg/s"):
        return Measure(whole.factor, 0.0, registry().Unit(whole.si.replace("3", "**3")))
    try:
        return _through_pint(written)
    except Exception:  # pint's parser raises errors of many kinds
        raise InputError(f"{where}: {text!r} is not a known unit. Write it as in kg/m3.") from None


def _volume_or_flow(name: str) -> Any:
    try:
        unit = find_unit(name)
    except ValueError:  # "ml" is in doubt as the unit of a log, but not in g/ml
        return None
    return unit if unit and unit.si in ("m3", "m3/s") else None


def _through_pint(written: str) -> Measure:
    if len(written) > 60 or re.search(r"[\d)] *(\*\*|\^)|(?<![.\d])\d\d", written):
        raise ValueError("pint would work out a tower of powers")

    def spelt(found: re.Match[str]) -> str:
        name = found["name"]
        power = found["power"]
        name = next((f"({x})" for pattern, x in TRADE.items() if re.fullmatch(pattern, name)), name)
        if ours := _volume_or_flow(found[0] if power == "3" else name):
            name = _defined(ours.factor, ours.si)
            power = None if power == "3" else power
        return f"{name}**{power}" if power else name

    unit = registry().Unit(re.sub(r"^/", "1/", _NAME.sub(spelt, written.replace("° ", "°"))))
    zero = registry().Quantity(0.0, unit).to_base_units()
    one = registry().Quantity(1.0, unit).to_base_units()
    return Measure(one.magnitude - zero.magnitude, zero.magnitude, one.units)


@cache
def _defined(size: float, si: str) -> str:
    """Give pint a unit of the reader's, and return its name there."""
    name = "ours_" + f"{size!r}_{si}".translate(str.maketrans("0123456789.-+/", "abcdefghijpnqr"))
    registry().define(f"{name} = {size!r} * {si.replace('3', '**3')}")
    return name


def conversion(unit: str, to: str) -> float | None:
    """Return the factor that takes a difference from one unit to another, if there is one.

    >>> conversion("mg", "g"), conversion("°C", "K"), conversion("mm", "%")
    (0.001, 1.0, None)
    """
    if tidy(unit) == tidy(to):
        return 1.0
    try:
        first, second = measure(unit, ""), measure(to, "")
    except InputError:
        return None
    same_kind = first.si.dimensionality == second.si.dimensionality
    return float(f"{first.size / second.size:.12g}") if same_kind else None
