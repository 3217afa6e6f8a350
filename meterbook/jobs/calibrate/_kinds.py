"""The unit of each meter's readings, and which units can be compared."""

import re

from helpers.errors import InputError
from meterbook.files import KINDS, Columns, Unit, listing, require_unit, split_quantity
from meterbook.jobs.calibrate._description import Network, NetworkMeter

RATES = ("m3/s", "kg/s")
FLOWS = ("m3/s", "m3", "kg/s", "kg")  # what a reference can read
PULSES = ("pulse/s", "pulse")
AMOUNTS = ("m3", "kg", "pulse")
READABLE = (*FLOWS, *PULSES, "Pa", "m/s", "m", "1")

_SIGNAL = re.compile(r"[(\[](m?[AV]|rpm|counts?)[)\]]")  # a heading's unit that is never a flow
_LIKE_A_NAME = ("m", "m3", "kg", "1", "m/s")  # kinds whose units may be a word of a name


def reads_flow(meter: NetworkMeter, unit: Unit | None) -> bool:
    """Return whether a meter's readings are meant to be what the reference reads."""
    linear = meter.function == "polynomial" and 1 in (meter.powers or (1,))
    return linear and not is_raw(meter) and (unit is None or unit.si in FLOWS)


def is_raw(meter: NetworkMeter) -> bool:
    return (meter.unit or "").casefold() == "raw"


def mark_signal(meter: NetworkMeter, table: Columns, where: str) -> NetworkMeter:
    """Return a meter as raw if its heading says that it gives a current, a voltage or the like."""
    signal = _SIGNAL.search(table._found[meter.column or meter.name])
    if not signal or (meter.unit or "").startswith("pulse"):  # counts may be pulses
        return meter
    if meter.unit not in (None, signal[1]) and not is_raw(meter):
        raise _contradiction(f"{where}, meter {meter.name!r}, unit", str(meter.unit), signal[1])
    return meter.model_copy(update={"unit": "raw"})


def unit_of(meter: NetworkMeter, table: Columns, default: Unit | None, where: str) -> Unit | None:
    """Return a meter's unit. One in its heading is binding, and its description must agree."""
    if is_raw(meter):
        return None
    where = f"{where}, meter {meter.name!r}, unit"
    column = meter.column or meter.name
    found = require_unit(text, READABLE, where) if (text := table.units[column]) else None
    if found and _is_part_of_name(found, table._found[column]):
        found = None
    if not meter.unit:
        if found and default and found.admits(default):
            return default
        return found or (default if reads_flow(meter, None) else None)
    given = require_unit(meter.unit, READABLE, where)
    if found and not (found.admits(given) or given.admits(found)):
        raise _contradiction(where, given.text, found.text)
    return given


def _is_part_of_name(unit: Unit, heading: str) -> bool:
    """Tell a word such as in "feed in", "pump L" or "meter" from a unit, as in "mass kg"."""
    name = re.sub(r"[(\[].*", "", heading).strip()
    last_word = re.split(r"[ _-]", name)[-1].casefold()
    ends_name = last_word == unit.text.casefold() and f"({unit.text})" not in heading
    return unit.si in _LIKE_A_NAME and ends_name and last_word != "kg" and "/" not in last_word


def _contradiction(where: str, given: str, heading: str) -> InputError:
    return InputError(
        f"{where}: it says {given}, but the column is headed {heading}. Remove the key, which does "
        "not convert the result, or correct the file."
    )


def parse_density(text: str, where: str) -> float:
    """Return a density in kg/m³.

    >>> round(parse_density("0.9982 g/cm3", "density"), 1)
    998.2
    """
    value, unit = split_quantity(text, where)
    mass, per, volume = unit.partition("/")
    if not (per and value > 0):
        raise InputError(f"{where}: write it with its unit, as in '998.2 kg/m3'.")
    kilograms = require_unit(mass, ("kg",), where).factor
    return value * kilograms / require_unit(volume, ("m3",), where).factor


def refuse_mixed_units(network: Network, units: dict[str, Unit | None], where: str) -> None:
    """Refuse units under which a sound meter would not have a factor near 1."""
    reference = units[network.reference]
    if reference and reference.si not in FLOWS:
        raise InputError(
            f"{where}: the reference {network.reference!r} is in {reference.text}, the unit of "
            f"{KINDS[reference.si][0]}, but it must read flow. Choose another, or convert it."
        )
    flows = {m.name: units[m.name] for m in network.meter if reads_flow(m, units[m.name])}
    bare = [name for name, unit in flows.items() if unit is None]
    known = {name: unit for name, unit in flows.items() if unit}
    if bare and known:
        raise InputError(
            f"{where}: there is a unit for {listing(known, most=3)} but none for {listing(bare)}. "
            'Give it in the [[meter]] table, as in unit = "L/s", "Hz" or "pulses", or write '
            'unit = "raw" for any other signal. A unit of flow can also stand once at the top.'
        )
    pulses = {name: unit for name, unit in units.items() if unit and unit.si in PULSES}
    if len(units) == 2:
        _refuse_unlike_columns(known | pulses, where)
    else:
        _refuse_unlike_meters(known, where)


def _refuse_unlike_meters(known: dict[str, Unit], where: str) -> None:
    """Refuse a network whose meters read masses and volumes, or amounts and rates."""
    if len({unit.si.startswith("kg") for unit in known.values()}) > 1:
        raise InputError(
            f"{where}: masses cannot be balanced against volumes. Divide each by the density."
        )
    if len({unit.si for unit in known.values()}) > 1:
        amounts = [name for name, unit in known.items() if unit.si in AMOUNTS]
        raise InputError(
            f"{where}: volumes ({listing(amounts)}) cannot be balanced against flow rates. Divide "
            "each volume by the duration of its operating point."
        )


def _refuse_unlike_columns(units: dict[str, Unit], where: str) -> None:
    """Refuse a mass beside a volume, or an amount beside a rate, and name the keys that mend it."""
    kinds = [unit.si for unit in units.values()]
    keys = []
    if len({kind in AMOUNTS for kind in kinds}) > 1:
        keys.append('time = "the heading of the runs\' durations"')
    if {kind[:2] for kind in kinds} == {"kg", "m3"}:
        keys.append('density = "998.2 kg/m3" (for water at 20 °C; give your liquid\'s)')
    if keys:
        what = " and ".join(f"{name!r} is {KINDS[x.si][0]} ({x.text})" for name, x in units.items())
        raise InputError(
            f"{where}: {what}. To compare them, add {' and '.join(keys)} above any [[meter]] table."
        )
