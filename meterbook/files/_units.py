"""Units as the water industry spells them.

A general unit library reads ``cfs`` as centifemtoseconds and ``MG`` as megagauss, and evaluates
its input as an expression. So the spellings are listed here, and whatever is not listed is refused.
"""

import re
from dataclasses import dataclass

from helpers.errors import InputError
from meterbook.files._words import quote, tidy

# The SI units that a job can ask for: what each measures, and some units to offer instead.
KINDS = {
    "m3/s": ("a flow rate", "L/s, m3/h, m3/d, ML/d, gpm, mgd or cfs"),
    "m3": ("a volume", "m3, L, ML, gal, MG or ft3"),
    "kg/s": ("a mass rate", "kg/s, t/h or lb/h"),
    "kg": ("a mass", "kg, t or lb"),
    "m": ("a length", "m, mm, in or ft"),
    "m2": ("an area", "m2, cm2 or ft2"),
    "m/s": ("a velocity", "m/s, cm/s or ft/s"),
    "s": ("a duration", "s, min, h or d"),
    "Pa": ("a pressure", "Pa, kPa, bar or psi"),
    "1": ("a fraction", "% or ppm"),
    "pulse": ("a count of pulses", "pulses"),
    "pulse/s": ("a frequency", "Hz"),
}
# A log is not searched for these: in one, ``t`` is more often a time or a temperature than a tonne.
BENCH_KINDS = ("kg", "kg/s", "pulse", "pulse/s")

_INCH = 0.0254
_FOOT = 0.3048
_US_GALLON = 231 * _INCH**3
_IMPERIAL_GALLON = 4.54609e-3
_GRAVITY = 9.80665
_POUND = 0.45359237


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_LENGTHS = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "dm": 0.1,
        "cm centimetre centimetres centimeter centimeters": 0.01,
        "mm millimetre millimetres millimeter millimeters": 0.001,
        "km": 1000.0,
        'in inch inches "': _INCH,
        "ft foot feet": _FOOT,
        "yd yard yards": 3 * _FOOT,
    }
)
_DURATIONS = _spellings(
    {
        "s sec secs sek second seconds с": 1.0,
        "min mins minute minutes мин": 60.0,
        "h hr hrs hour hours std ч": 3600.0,
        "d day days j tag сут": 86400.0,
        "w wk week weeks": 7 * 86400.0,
        "yr year years": 365.25 * 86400.0,
    }
)
_VOLUMES = _spellings(
    {
        "l lt ltr litre litres liter liters л": 1e-3,
        "millilitre millilitres milliliter milliliters cc": 1e-6,
        "cl centilitre centilitres centiliter centiliters": 1e-5,
        "dl decilitre decilitres deciliter deciliters deziliter": 1e-4,
        "dal decalitre decalitres decaliter decaliters dekaliter dekaliters": 0.01,
        "hl hectolitre hectolitres hectoliter hectoliters hektoliter": 0.1,
        "kl kilolitre kilolitres kiloliter kiloliters cbm cum м3": 1.0,
        "megalitre megalitres megaliter megaliters dam3 tcm": 1e3,
        "gl gigalitre gigalitres hm3 mcm": 1e6,
        "gal gals gallon gallons": _US_GALLON,
        "kgal": 1e3 * _US_GALLON,
        "mgal mmgal": 1e6 * _US_GALLON,
        "cf": _FOOT**3,
        "ccf hcf": 100 * _FOOT**3,
        "af acft acreft acrefoot acrefeet": 43560 * _FOOT**3,
        "bbl barrel barrels": 42 * _US_GALLON,
    }
) | {
    spelling: size**3
    for name, size in _LENGTHS.items()
    for spelling in (f"{name}3", f"cubic{name}", f"cu{name}")
    if name != "mm"  # mm3 in a water file is a million cubic metres that lost its capital
}
_SIMPLE = {
    "m": _LENGTHS,
    "s": _DURATIONS,
    "m3": _VOLUMES,
    # "ton" is left out: it has three sizes.
    "kg": _spellings({"g": 1e-3, "kg": 1.0, "t tonne tonnes": 1e3, "lb lbs lbm": _POUND}),
    "pulse": _spellings({"pulse pulses impulses": 1.0, "kilopulse": 1e3}),
    "m2": {s: size**2 for name, size in _LENGTHS.items() for s in (f"{name}2", f"sq{name}")},
    "Pa": _spellings(
        {
            "pa": 1.0,
            "hpa mbar": 100.0,
            "kpa": 1e3,
            "bar": 1e5,
            "psi": _POUND * _GRAVITY / _INCH**2,
            "mmh2o": _GRAVITY,
            "mh2o": 1e3 * _GRAVITY,
        }
    ),
    "1": {"%": 0.01, "percent": 0.01, "‰": 1e-3, "ppm": 1e-6},
}
_ABBREVIATIONS = {
    **{f"lp{t[0]}": f"l/{t}" for t in ("s", "min", "h", "d")},
    **{f"gp{t[0]}": f"gal/{t}" for t in ("s", "min", "h", "d")},
    **{f"cf{t[0]}": f"cf/{t}" for t in ("s", "min", "h", "d")},
    **{f"cm{t}": f"m3/{t}" for t in "shd"},
    **{f"m3{t}": f"m3/{t}" for t in ("s", "min", "h", "hr", "d", "day")},
    **{f"m3p{t}": f"m3/{t}" for t in "shd"},
    **{"ls": "l/s", "lmin": "l/min", "kld": "kl/d", "mld": "megalitre/d", "tcmd": "tcm/d"},
    **{"mgd": "mgal/d", "bpd": "bbl/d", "afd": "af/d", "ft3s": "ft3/s"},
    **{"cumec": "m3/s", "cumecs": "m3/s", "cusec": "cf/s", "cusecs": "cf/s"},
    **{"hz": "pulse/s", "hertz": "pulse/s", "khz": "kilopulse/s"},
    **{"fps": "ft/s", "fts": "ft/s", "mps": "m/s"},
}
_MULTIPLE = re.compile(
    r"[x×*]? ?(?:(?P<digits>10{1,9})(?= )|(?:10\^|1e)(?P<power>\d)|10(?P<raised>[36])(?= )"
    r"|(?P<word>thousand|million)(?:s? of)?) ?",
    re.IGNORECASE,
)
_NATION = re.compile(r"(?<![a-z])(?:(u\.?s\.?)|imperial|imp\.?|uk|i(?=m?g[apd]))", re.IGNORECASE)

ENERGY = re.compile(r"\b(therms?|dth|[kmg]?wh|[kmg]j|(mm)?btu)\b", re.IGNORECASE)
ENERGY_REMEDY = (
    "Energy is not totalled. Export the meter's volumes, or divide by the calorific value on the "
    "bill and state the result in m3."
)


class AmbiguousUnit(ValueError):
    """A spelling that stands for two units. The message says how to write each."""


@dataclass(frozen=True)
class Unit:
    """A unit as it was written, and its size in the SI unit ``si``."""

    text: str
    si: str
    factor: float
    gallon: str = ""  # "US", "imperial", or "assumed" where the spelling does not say

    def __str__(self) -> str:
        if not self.gallon:
            return self.text
        return f"{self.text} ({'imperial' if self.gallon == 'imperial' else 'US'} gallons)"

    def admits(self, other: "Unit") -> bool:
        """Return whether ``other`` is this unit, or this unit with its gallon spelt out."""
        sizes = [self.factor]
        if self.gallon == "assumed":
            sizes.append(self.factor * _IMPERIAL_GALLON / _US_GALLON)
        return self.si == other.si and any(abs(other.factor / size - 1) < 1e-9 for size in sizes)


def find_unit(text: str, *, masses: bool = False) -> Unit | None:
    """Return the unit that the whole of a text spells, if it spells one.

    Masses, and with them pulses, count only if asked for.

    >>> find_unit("m³ h⁻¹").si, find_unit("1000 L").factor, find_unit("north")
    ('m3/s', 1.0, None)
    """
    rest = tidy(text)
    if not 0 < len(rest) <= 60:
        return None
    factor, rest = _split_multiple(rest)
    nation = _NATION.search(rest)
    top, per, bottom = _as_quotient(_NATION.sub("", rest)).partition("/")
    seconds = _DURATIONS.get(bottom.lower()) if per else 1.0
    if seconds is None:
        return None
    top = _by_letter_case(top, seconds if per else None)
    si = next((si for si, sizes in _SIMPLE.items() if top in sizes), None)
    if si is None or (si in BENCH_KINDS and not masses):
        return None
    if per and f"{si}/s" not in KINDS:
        return None
    gallon = _gallon(top, nation)
    if nation and not gallon:
        return None
    if gallon == "imperial":
        factor *= _IMPERIAL_GALLON / _US_GALLON
    size = factor * _SIMPLE[si][top] / seconds
    return Unit(" ".join(text.split()), f"{si}/s" if per else si, size, gallon)


def _split_multiple(text: str) -> tuple[float, str]:
    """Return the factor and the rest, for a register in "x100 gal" or "thousand m3"."""
    multiple = _MULTIPLE.match(text)
    if not multiple:
        return 1.0, text
    if multiple["digits"]:
        factor = float(multiple["digits"])
    elif multiple["word"]:
        factor = {"thousand": 1e3, "million": 1e6}.get(multiple["word"].lower(), 1.0)
    else:
        factor = float(10 ** int(multiple["power"] or multiple["raised"]))
    return factor, text[multiple.end() :]


def _as_quotient(text: str) -> str:
    """Return "l per s", "l s-1" and "lps" alike as "l/s"."""
    text = re.sub(r"[ _]per[ _]", "/", text, flags=re.IGNORECASE)
    text = re.sub(r"[ .·*]([a-zA-Z]+)\^?-1$", r"/\1", text)
    text = re.sub(r"[ ^*.()-]", "", text)
    return _ABBREVIATIONS.get(text.lower(), text)


def _gallon(symbol: str, nation: re.Match[str] | None) -> str:
    """Return which gallon a symbol counts in, or "" if it is no gallon, as a megalitre is not."""
    if "gal" not in symbol.removeprefix("megal").removeprefix("gigal"):
        return ""
    if nation is None:
        return "assumed"
    return "US" if nation[1] else "imperial"


def _by_letter_case(symbol: str, seconds: float | None) -> str:
    """Return a symbol in lower case, spelt out where its capitals carry the meaning."""
    if symbol.lower() == "ml":
        # Names are often put wholly in one case, so the time unit has to agree with the prefix.
        brief = seconds is not None and seconds <= 60
        if symbol == "mL" or (symbol == "ml" and brief):
            return "millilitre"
        if symbol[0] == "M" and not brief:
            return "megalitre"
        raise AmbiguousUnit("could be megalitres or millilitres. Write ML or mL")
    return {"MG": "mgal", "Mm3": "hm3"}.get(symbol, symbol.lower())


def require_unit(text: str, kinds: tuple[str, ...], where: str) -> Unit:
    """Return the unit that a user has stated, which must be of one of the SI ``kinds``."""
    try:
        unit = find_unit(text, masses=True)
    except AmbiguousUnit as ambiguity:
        raise InputError(where + f": {quote(text)} {ambiguity}.") from None
    if unit is None and ENERGY.search(text):
        raise InputError(where + f": {quote(text)} is a unit of energy. {ENERGY_REMEDY}")
    if unit is None or unit.si not in kinds:
        cause = "is not a known unit" if unit is None else f"is the unit of {KINDS[unit.si][0]}"
        raise InputError(where + f": {quote(text)} {cause}. Give the unit of {wanted(kinds)}.")
    return unit


def wanted(kinds: tuple[str, ...]) -> str:
    """Return the kinds of unit that would do, with examples."""
    return " or ".join(f"{KINDS[si][0]} ({KINDS[si][1]})" for si in kinds)


def si_kinds(si: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the keys of ``KINDS`` for SI units as a caller spells them, such as ``m³/s``."""
    given = (si,) if isinstance(si, str) else si
    kinds = tuple(re.sub(r"[ ^*]", "", tidy(name)) or "1" for name in given)
    if not kinds or not set(kinds) <= set(KINDS):
        raise ValueError(f"The SI unit must be among {', '.join(KINDS)}, not {si!r}.")
    return kinds
