"""Units as the water industry spells them, and quantities as they are typed: a number and a unit.

A general unit library reads ``cfs`` as centifemtoseconds and ``MG`` as megagauss, and evaluates
its input as an expression. So the spellings are listed here, and whatever is not listed is refused.
"""

import math
import re
from dataclasses import dataclass

from helpers._display import Displayable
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
}

_INCH, _FOOT = 0.0254, 0.3048
_US_GALLON, _IMPERIAL_GALLON = 231 * _INCH**3, 4.54609e-3
_GRAVITY, _POUND = 9.80665, 0.45359237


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
    **{"fps": "ft/s", "fts": "ft/s", "mps": "m/s"},
}
_MULTIPLE = re.compile(
    r"[x×*]? ?(?:(?P<digits>10{1,9})(?= )|(?:10\^|1e)(?P<power>\d)|10(?P<raised>[36])(?= )"
    r"|(?P<word>thousand|million)(?:s? of)?) ?",
    re.IGNORECASE,
)
_NATION = re.compile(r"(?<![a-z])(?:(u\.?s\.?)|imperial|imp\.?|uk|i(?=m?g[apd]))", re.IGNORECASE)

_EXPONENT = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)[eE][-+]?[0-9]+")
_GROUPED = r"[1-9][0-9]{0,2}(?P<gap>[ '%s])(?:[0-9]{3}(?P=gap))*[0-9]{3}"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_BY_DECIMAL_MARK = {
    ".": re.compile(rf"[-+]?(?=.*[0-9])(?:[0-9]*|{_GROUPED % ','}|{_LAKHS})(?:\.[0-9]*)?"),
    ",": re.compile(rf"[-+]?(?=.*[0-9])(?:[0-9]*|{_GROUPED % '.'})(?:,[0-9]*)?"),
}

_QUANTITY = re.compile(r"([-+]?[.,]?\d(?:[\d.,']| (?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?) ?(.*)")
_QUALIFIER = re.compile(
    r"[ ,;(]+(?:(?P<shape>rectangular|uniform|triangular|standard)|k ?= ?(?P<k>[^ )]*))\)?$"
    r"|(?<=%)k ?= ?(?P<close>[^ )]*)$",
    re.IGNORECASE,
)
_FORMS = "Write '2 %' (standard), '0.5 % rectangular' (a limit) or '1 % k=2' (expanded)"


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

    Masses count only if asked for, since in a log ``t`` is more often a time or a temperature.

    >>> find_unit("m³ h⁻¹").si, find_unit("1000 L").factor, find_unit("north")
    ('m3/s', 1.0, None)
    """
    rest, factor = tidy(text), 1.0
    if not 0 < len(rest) <= 60:
        return None
    if multiple := _MULTIPLE.match(rest):
        power = multiple["power"] or multiple["raised"]
        word = {"thousand": 3, "million": 6}.get((multiple["word"] or "").lower())
        factor = float(multiple["digits"] or 10 ** int(power or word or 0))
        rest = rest[multiple.end() :]
    nation = _NATION.search(rest)
    rest = _NATION.sub("", rest)
    rest = re.sub(r"[ _]per[ _]", "/", rest, flags=re.IGNORECASE)
    rest = re.sub(r"[ .·*]([a-zA-Z]+)\^?-1$", r"/\1", rest)
    rest = re.sub(r"[ ^*.()-]", "", rest)
    top, slash, bottom = _ABBREVIATIONS.get(rest.lower(), rest).partition("/")
    seconds = _DURATIONS.get(bottom.lower()) if slash else 1.0
    if seconds is None:
        return None
    top = _by_letter_case(top, seconds if slash else None)
    si = next((si for si, sizes in _SIMPLE.items() if top in sizes), None)
    si = None if si == "kg" and not masses else si
    in_gallons = si == "m3" and "gal" in top.removeprefix("megal").removeprefix("gigal")
    if si is None or (slash and si not in ("m", "m3", "kg")) or (nation and not in_gallons):
        return None
    gallon = ("US" if nation[1] else "imperial") if nation else "assumed" if in_gallons else ""
    if gallon == "imperial":
        factor *= _IMPERIAL_GALLON / _US_GALLON
    size = factor * _SIMPLE[si][top] / seconds
    return Unit(" ".join(text.split()), f"{si}/s" if slash else si, size, gallon)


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
    except AmbiguousUnit as doubt:
        raise InputError(where + f": {quote(text)} {doubt}.") from None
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


def readings(text: str) -> tuple[float, float]:
    """Return a text's value with a decimal point and with a decimal comma; NaN where it has none.

    >>> readings("1,250"), readings("1,25"), readings("−1 250.5")
    ((1250.0, 1.25), (nan, 1.25), (-1250.5, nan))
    """
    text = tidy(text)
    if len(text) > 80:
        return math.nan, math.nan
    if _EXPONENT.fullmatch(text):  # never grouped, so either mark is the decimal one
        value = float(text.replace(",", "."))
        return (value, value) if math.isfinite(value) else (math.nan, math.nan)
    point, comma = (
        float(re.sub(rf"[^-0-9{mark}]", "", text).replace(",", "."))
        if pattern.fullmatch(text)
        else math.nan
        for mark, pattern in _BY_DECIMAL_MARK.items()
    )
    return point, comma


def is_number(text: str) -> bool:
    """Return whether a text is a number under either decimal mark."""
    return not all(map(math.isnan, readings(text)))


def ungrouped(text: str) -> float:
    """Return a number that has no thousands, so that either mark is the decimal one; or NaN."""
    return readings(text.replace(",", "."))[0]


@dataclass(frozen=True)
class StatedUncertainty(Displayable):
    """A standard uncertainty that a user has stated.

    Attributes:
        relative: As a fraction of the value; 0 if it was stated with a unit.
        absolute: In the SI unit; 0 if it was stated as a percentage.
        reading: How the text was read, for a result to repeat.
    """

    relative: float
    absolute: float
    reading: str

    def _blocks(self) -> list[str]:
        return [self.reading]


def parse_quantity(text: str | float, unit: str, *, where: str = "quantity") -> float:
    """Return a number written with its unit, in SI.

    Args:
        text: Such as ``"27 in"``. A bare number other than 0 is refused.
        unit: The SI unit of the result: ``m``, ``m2``, ``m3``, ``m/s``, ``m3/s``, ``s``, ``Pa``,
            ``kg``, ``kg/s``, or ``1`` for a fraction written with % or ppm.
        where: The option or key that a refusal names.

    >>> round(parse_quantity("27 in", "m"), 4)
    0.6858
    """
    kinds = si_kinds(unit)
    value, symbol = split_quantity(text, where)
    if not symbol:
        if value == 0:
            return 0.0
        raise InputError(
            f"{where}: {quote(text)} has no unit. Add one, such as {KINDS[kinds[0]][1]}."
        )
    result = value * require_unit(symbol, kinds, where).factor
    if abs(result) > 1e100:
        raise InputError(f"{where}: {quote(text)} is too large to be meant. Check its exponent.")
    return result


def parse_duration(text: str | float, *, where: str = "duration") -> float:
    """Return a length of time in seconds. It may be 0, but not negative.

    >>> parse_duration("6h"), parse_duration("1 h 30 min")
    (21600.0, 5400.0)
    """
    parts = re.split(r"(?<=[a-df-z]) ?(?=\d)", text) if isinstance(text, str) else [text]
    seconds = [parse_quantity(part, "s", where=where) for part in parts]
    if min(seconds) < 0:
        raise InputError(f"{where}: {quote(text)} is negative. Give a duration such as '6 h'.")
    return sum(seconds)


def parse_uncertainty(
    text: str | float, unit: str | None = None, *, where: str = "uncertainty"
) -> StatedUncertainty:
    """Return the standard uncertainty that a text states.

    ``2 %`` and ``5 mm`` are standard uncertainties. A limit a marked ``rectangular`` gives
    u = a/√3 (JCGM 100, 4.3.7), and one marked ``triangular`` a/√6 (4.3.9). An expanded uncertainty
    U marked ``k=2`` gives u = U/k (4.3.3). A bare number other than 0 is refused.

    Args:
        text: The statement.
        unit: The SI unit of the quantity, as for ``parse_quantity``. None admits only %.
        where: The option or key that a refusal names.

    >>> stated = parse_uncertainty("1 % k=2")
    >>> stated.relative, stated.reading
    (0.005, '1 % expanded with k = 2, so a standard uncertainty of 0.5 %')
    """
    size = text
    divisor, how = 1.0, ""
    if isinstance(text, str):
        size = re.sub(r"^(±|\+/?-) ?| of (reading|rate|value)", "", tidy(text))
        if qualifier := _QUALIFIER.search(size):
            size = size[: qualifier.start()]
            divisor, how = _divisor(qualifier, f"{where}: in {quote(text)}")
    value, symbol = split_quantity(size, where)
    if value < 0:
        raise InputError(f"{where}: {quote(text)} is negative. An uncertainty is 0 or more.")
    if not symbol and value == 0:
        return StatedUncertainty(0.0, 0.0, "0 (none)")
    if not symbol:
        other = "" if unit is None else ", or add the unit"
        raise InputError(
            f"{where}: {quote(text)} has no unit, so it could be a fraction or a percentage. "
            f"Write it with %, as in '2 %'{other}."
        )
    relative = symbol.lower() in ("%", "percent", "ppm")
    if not relative and (unit is None or symbol.startswith("%")):
        raise InputError(f"{where}: {quote(text)} cannot be read as a percentage. {_FORMS}.")
    u = parse_quantity(size, "1" if relative else unit or "1", where=where) / divisor
    if relative and u > 1:
        raise InputError(f"{where}: {quote(text)} is more than 100 %. Check the number.")
    symbol = re.sub(r"(?<=[a-z])3", "³", symbol)
    reading = f"{value:.12g} {symbol} " + (
        f"{how}, so a standard uncertainty of {value / divisor:.3g} {symbol}"
        if how
        else "as a standard uncertainty"
    )
    return StatedUncertainty(u if relative else 0.0, 0.0 if relative else u, reading)


def _divisor(qualifier: re.Match[str], where: str) -> tuple[float, str]:
    """Return what turns the stated size into a standard uncertainty, and the words for it."""
    match (qualifier["shape"] or "").lower():
        case "standard":
            return 1.0, ""
        case "triangular":
            return math.sqrt(6), "as the limit of a triangular distribution"
        case "rectangular" | "uniform":
            return math.sqrt(3), "as the limit of a rectangular distribution"
    k = ungrouped(qualifier["k"] or qualifier["close"] or "")
    if not 1 <= k <= 20:
        raise InputError(f"{where}, the coverage factor must be from 1 to 20, as in 'k=2'.")
    return k, f"expanded with k = {k:g}"


def split_quantity(text: object, where: str) -> tuple[float, str]:
    """Return the number that a text begins with, and the rest."""
    found = _QUANTITY.fullmatch(tidy(str(text)))
    point, comma = readings(found[1]) if found else (math.nan, math.nan)
    if not found or (math.isnan(point) and math.isnan(comma)):
        raise InputError(
            f"{where}: {quote(text)} does not begin with a number. Write a number and its unit."
        )
    if "," in found[1] and not math.isnan(point + comma) and point != comma:
        raise InputError(
            f"{where}: {quote(found[1])} could be {point:g} or {comma:g}. "
            "Write it without the comma."
        )
    return comma if math.isnan(point) else point, found[2]
