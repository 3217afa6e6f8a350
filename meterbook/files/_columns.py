"""Which column is which: what a job asks for and gets, and what a heading says of role and unit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from helpers._display import Displayable
from meterbook._messages import Message
from meterbook.files._units import (
    BENCH_KINDS,
    ENERGY,
    ENERGY_REMEDY,
    KINDS,
    AmbiguousUnit,
    Unit,
    find_unit,
    require_unit,
    si_kinds,
    wanted,
)
from meterbook.files._words import Report, did_you_mean, fold, listing, quote, several, tidy

TIME_NAME = re.compile(
    r"time|date|datum|zeit|stamp|epoch|unix|fecha|hora|heure|tijd|时间|日期|дата|время"
    r"|^(?:ts|t|dt|utc|data|ora|day|when|start|year|month|hour)\b",
    re.IGNORECASE,
)

_LOG_KINDS = tuple(kind for kind in KINDS if kind not in BENCH_KINDS)
_BRACKETED = re.compile(r"\(([^()]*(?:\([^()]*\))?[^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_SCALED = re.compile(
    r"(?<![a-z])[x×*/] ?(?:10+|0[.,]0*1)\b|\b1,?000s?\b|'000|thousand|million", re.I
)
_PER_TIME = re.compile(r"[^\s(\[{_,]+ ?/ ?(?:s|sec|min|h|hr|d|day)\b", re.I)
_FLOW = r"flow|discharge|durchfluss|abfluss|d[eé]bit|caudal|portata|vaz[aã]o|\bq\b|volum|total"
_VOLUME = re.compile(
    f"{_FLOW}|vol|consum|usage|regist|reading|count|index|menge|water|wasser|gas|_", re.I
)
_QUANTITIES = {
    "m3/s": _FLOW,
    "m3": _FLOW,
    "m": r"depth|level|stage|height|f[uü]llstand|pegel|niveau|hauteur|livello|nivel",
    "m/s": r"veloc|speed|geschw|vitesse",
    "Pa": r"pressure|druck|pression|presi[oó]n",
    "": r"\btemp\b|temperat|batt|volt|signal|rssi|conductiv|turbid|\bph\b|°|\bdeg",
}
MEASURED = re.compile("|".join(_QUANTITIES.values()))
_LABEL = re.compile(
    r"(?:^|\b)(?:id|no|nr|cd|qc|qa|code|flag|status|quality|qualifier|grade|serial|remarks?|comments?)$"
    r"|^(?:#|n|index|row|line|record|rec|seq|sample|number|site|station|unnamed \d+|notes?)$"
)


@dataclass(frozen=True)
class Column:
    """A column of readings that a job wants.

    Attributes:
        name: Its name, in any letter case and with or without its unit, or its number from 1.
            None takes the one column that can hold the quantity.
        si: The SI unit of the quantity, or several that would do, such as ``("m3/s", "m3")``.
        unit: Its unit, if the file does not state it. If the file does, the two must agree.
        column_key: The option that a refusal asks for when the column is in doubt.
        unit_key: The option that it asks for when the unit is.
    """

    name: str | None
    si: str | tuple[str, ...]
    unit: str | None = None
    _: KW_ONLY
    column_key: str = "column"
    unit_key: str = "unit"


@dataclass(frozen=True, kw_only=True, eq=False)
class Log(Displayable):
    """Readings against time. Each mapping has the keys that ``read_log`` was given.

    Attributes:
        times: Strictly rising ``datetime64[ns]`` in UTC. A clock of unknown zone counts as UTC.
        values: The readings in SI, with NaN for a missing one.
        names: The columns as they are headed.
        units: Their units as they are written.
        si: The SI units of ``values``.
        scales: The size of each written unit in SI.
        timezone: The zone of local days, or None if nothing states it.
        source: The name of the file, or of the first few.
        sha256: That of the file's bytes, or of several files' digests; None for a pandas object.
        inputs: The SHA-256 of each file, by its name.
        notes: What was read, how, and what was left out.
        warnings: What may have been misunderstood.
    """

    times: np.ndarray
    values: dict[str, np.ndarray]
    names: dict[str, str]
    units: dict[str, str]
    si: dict[str, str]
    scales: dict[str, float]
    timezone: str | None
    source: str
    sha256: str | None
    inputs: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _blocks(self) -> list[str]:
        return list(self.notes)


@dataclass(frozen=True, kw_only=True, eq=False)
class Columns(Displayable):
    """Columns of numbers without times. Each mapping has the names that were asked for.

    Attributes:
        values: The numbers as they are written, with NaN for a missing one.
        units: The unit of each column, or None if nothing states it.
        scales: The size of that unit in SI, or None.
        lines: The line of the file, or row of the sheet, that each value comes from.
        headings: The names of all the columns in the file.
        source: The name of the file.
        sha256: That of the file's bytes.
        notes: What was read, how, and what was left out.
        warnings: What may have been misunderstood.
    """

    values: dict[str, np.ndarray]
    units: dict[str, str | None]
    scales: dict[str, float | None]
    lines: np.ndarray
    headings: tuple[str, ...]
    source: str
    sha256: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _numeric: tuple[str, ...] = field(default=(), repr=False)  # the headings over numbers
    _labels: tuple[str, ...] = field(default=(), repr=False)  # the cells of a column of labels
    _found: dict[str, str] = field(default_factory=dict, repr=False)  # each name's whole heading

    def _blocks(self) -> list[str]:
        return list(self.notes)


@dataclass(frozen=True)
class Heading:
    """One column of a table, as its header and a sample of its cells show it."""

    index: int
    name: str
    below: str = ""  # what a row of units, or a legend, says of it
    holds: str = "number"  # or "date", "clock", "text", "nothing"
    sample: tuple[str, ...] = ()

    @property
    def words(self) -> str:
        """The name in lower case, without what is in brackets, its words parted by spaces."""
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETED.sub(" ", tidy(self.name)))
        return " ".join(re.sub(r"[_\-./:,]", " ", name).casefold().split())

    @property
    def may_measure(self) -> bool:
        """Whether it holds numbers that its name does not give away as codes or counts of rows."""
        return self.holds == "number" and not _LABEL.search(self.words)

    @property
    def bare(self) -> str:
        """The letters and digits of the name, without its unit."""
        name = _BRACKETED.sub(" ", tidy(self.name)).strip()
        with suppress(AmbiguousUnit):
            if unit := _ending(name, _LOG_KINDS):
                return _letters(name).removesuffix(_letters(unit.text))
        return _letters(name)

    def unit(self, kinds: tuple[str, ...] = _LOG_KINDS) -> Unit | None:
        """Return the unit stated. One that merely ends the name must be of one of the ``kinds``.

        >>> [Heading(0, name).unit().text for name in ("Q [m³/h]", "flow_l_s", "DMA 10 gpm")]
        ['m3/h', 'l/s', 'gpm']
        """
        name = tidy(self.name)
        texts = [_BRACKETED.sub(lambda found: found[found.lastindex or 0], self.below)]
        for found in _BRACKETED.finditer(name):
            inner = found[found.lastindex or 0]
            texts += [inner.removeprefix("in "), *re.split(r"[,;] ", inner)]
        units = [unit for text in texts if (unit := _unit_among(text, kinds))]
        units = [unit for unit in units if unit.si in kinds] or units
        if any(not units[0].admits(unit) for unit in units if unit.si in kinds):
            raise AmbiguousUnit("states two units. Keep one")
        # "Meter M3" and "Pump L" are names, so a bare volume counts only after a word for one.
        if not _VOLUME.search(name):
            kinds = tuple(kind for kind in kinds if kind != "m3" or name in ("m3", "litres", "gal"))
        unit = units[0] if units else _ending(_BRACKETED.sub(" ", name).strip(), kinds)
        if unit and len(_SCALED.findall(f"{name} {self.below}")) > len(_SCALED.findall(unit.text)):
            raise AmbiguousUnit(f"seems to state a multiple, as '1000 {unit.text}' does")
        return unit

    def sure_unit(self, kinds: tuple[str, ...]) -> Unit | None:
        """Return the unit stated, unless it is in doubt."""
        return None if self.has_ambiguous_unit(kinds) else self.unit(kinds)

    def has_ambiguous_unit(self, kinds: tuple[str, ...]) -> bool:
        """Return whether the unit stated could be one of two."""
        try:
            self.unit(kinds)
        except AmbiguousUnit:
            return True
        return False


def _unit_among(text: str, kinds: tuple[str, ...]) -> Unit | None:
    return find_unit(text, masses=any(kind in BENCH_KINDS for kind in kinds))


def _ending(name: str, kinds: tuple[str, ...]) -> Unit | None:
    """Return the longest unit that a name such as ``flow_m3_h`` ends with."""
    starts = [0, *(gap.end() for gap in re.finditer(r"[ _,:.-]+|(?<=[a-z]{3})(?=[A-Z/])", name))]
    for start in starts[-6:]:
        tail = name[start:].lstrip("/ ")
        # The 10 of "DMA 10 L/s" is part of the name, and "North LS" is a lift station.
        if tail[:1].isdigit() or name[max(start - 1, 0) :] in (" LS", "LS"):
            continue
        spaced = tail.replace("_", " ")
        for text in (re.sub(r"[ .-](?=[a-zA-Z]+$)", "/", spaced), spaced):
            if unit := _unit_among(text, kinds):
                if unit.si in kinds:
                    return unit
                if "/" in text and not text.startswith("in"):  # "m/h" must not leave "h" behind
                    return None
    return None


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", fold(text))


def matches(name: str, headings: Sequence[Heading]) -> list[Heading]:
    """Return the columns that a name fits best: exactly, in any case, or without the unit."""
    letters = _letters
    for fits in (
        lambda h: h.name == name.strip(),
        lambda h: fold(h.name) == fold(name),
        lambda h: letters(name) in (letters(h.name), letters(h.name + h.below)),
        lambda h: letters(name) == letters(re.sub(f"(?:{_BRACKETED.pattern})$", "", tidy(h.name))),
        lambda h: letters(name) == letters(_BRACKETED.sub("", tidy(h.name))),
        lambda h: letters(name) == h.bare,
        lambda h: letters(name) == letters(re.split(r"[,;(\[{°]", tidy(h.name))[0]),
    ):
        if found := [h for h in headings if fits(h) and (letters(name) or h.name == name)]:
            return found
    return []


def find_column(name: str, headings: Sequence[Heading], key: str, report: Report) -> Heading:
    """Return the column with a name, or else with that number, counted from 1."""
    found = matches(name, headings)
    if len(found) > 1:
        numbers = " or ".join(str(heading.index + 1) for heading in found)
        raise report.refusal(
            f"{quote(name)} fits several columns: {listing([h.name for h in found])}. Give the "
            f"whole name, or the column's number ({numbers})."
        )
    if found:
        return found[0]
    if key and name.isdecimal() and 1 <= int(name) <= len(headings):
        return headings[int(name) - 1]
    # "Unit 2" is another meter than "Unit 3", however alike they look.
    digits = set(re.findall(r"\d+", _BRACKETED.sub("", name)))
    hint = did_you_mean(
        name, [h.name for h in headings if digits <= set(re.findall(r"\d+", h.words))]
    )
    hint = f"{hint} " if hint else ""
    lack = f"there is no column {quote(name)}" + (Message(" for {}", key) if key else "")
    names = listing(_likely_first(headings, name), most=20)
    raise report.refusal(lack + f". {hint}The columns are {names}.")


def _likely_first(headings: Sequence[Heading], name: str = "") -> list[str]:
    """Return the names for a list that may be cut short: first any like ``name``, then flows."""

    def rank(h: Heading) -> tuple[bool, ...]:
        flow = h.has_ambiguous_unit(("m3/s", "m3")) or (
            (u := h.unit(("m3/s", "m3"))) and u.si[:2] == "m3"
        )
        return fold(name) not in fold(h.name), not flow, not re.search(_FLOW, h.words)

    return [h.name for h in (sorted(headings, key=rank) if len(headings) > 12 else headings)]


def only_column(headings: Sequence[Heading], column: Column, report: Report) -> Heading:
    """Return the one column that can hold the quantity wanted, or refuse to choose."""
    kinds = si_kinds(column.si)
    key = column.column_key
    given_unit(column, report)  # a wrong one is refused first
    ours = "|".join(_QUANTITIES.get(kind, "$^") for kind in kinds)
    stated = []
    named = []
    unknown = []
    for heading in headings:
        if heading.holds in ("date", "clock"):
            continue
        if heading.has_ambiguous_unit(kinds):
            stated.append(heading)
        elif unit := heading.unit(kinds):
            if unit.si in kinds:
                stated.append(heading)
        elif not heading.may_measure:
            continue
        elif re.search(ours, heading.words):
            named.append(heading)
        elif not MEASURED.search(f"{heading.words} {heading.name} {heading.below}".casefold()):
            unknown.append(heading)
    found = [*stated, *named] if stated else [*named, *unknown]
    if not found and column.unit and len(headings) == 1:
        return headings[0]
    if len(found) == 1:
        return found[0]
    if found:
        names = _likely_first(sorted(found, key=lambda heading: heading.index))
        report.defer_refusal(several("columns could hold the readings", names, key))
        return max(found, key=lambda h: (h in stated, h in named, len(set(h.sample))))
    cause = f"no column seems to hold {' or '.join(KINDS[kind][0] for kind in kinds)}. "
    raise report.refusal(cause + _why_no_column(headings, key))


def _why_no_column(headings: Sequence[Heading], key: str) -> str:
    """Return what stands beside the times, and the remedy that suits it."""
    if not headings:
        return (
            "Besides the times there is nothing on their lines. A record that runs over several "
            "lines is not read: make a table with one row for each time and its reading."
        )
    there = f"Besides the times there is {listing(_likely_first(headings))}. "
    if any(ENERGY.search(f"{heading.name} {heading.below}") for heading in headings):
        return there + ENERGY_REMEDY
    return there + Message(
        "Name the column with {}. If another line holds the columns' names, give its number as {}.",
        key,
        "header_line",
    )


def _other_unit(heading: Heading) -> str:
    """Return what looks like a unit in a heading that states none of the kind wanted."""
    if found := _PER_TIME.search(f"{heading.name} {heading.below}"):
        return found[0]
    unit = heading.unit()
    return unit.text if unit and len(unit.text) > 1 else ""  # "Pump M" is a name


def given_unit(column: Column, report: Report) -> Unit | None:
    where = report.source + Message(", {}", column.unit_key)
    return None if column.unit is None else require_unit(column.unit, si_kinds(column.si), where)


def unit_of(heading: Heading, column: Column, stated: Sequence[str], report: Report) -> Unit | None:
    """Return a column's unit, on which its heading, its cells and the user must all agree."""
    it = f"the column {quote(heading.name)}"
    kinds = si_kinds(column.si)
    key = column.unit_key
    ours = given_unit(column, report)
    units = [require_unit(text, kinds, f"{report.source}, unit of {it}") for text in stated]
    try:
        if in_heading := heading.unit(kinds):
            units.insert(0, in_heading)
        elif ours and (strange := _other_unit(heading)):
            report.warn(
                f"{it} seems to be in {quote(strange)}, which is not a known unit of "
                f"{' or '.join(KINDS[kind][0] for kind in kinds)}. Its numbers are taken as "
                f"{ours.text}, " + Message("as {} says, and are not converted.", key)
            )
    except AmbiguousUnit as ambiguity:
        if ours is None:
            remedy = Message("State the unit with {}.", key)
            raise report.refusal(f"{it} {ambiguity}. " + remedy) from None
    for unit in units:
        if unit.si not in kinds:
            fault = f"{unit.text}, the unit of {KINDS[unit.si][0]}. "
            fault += f"Choose a column that holds {wanted(kinds)}."
        elif not (units[0].admits(unit) or unit.admits(units[0])):
            fault = f"both {units[0].text} and {unit.text}. Convert it to one unit."
        elif ours and not (unit.admits(ours) or ours.admits(unit)):
            fault = f"{unit.text}, " + Message("but {} says ", key) + f"{ours.text}. Leave out "
            fault += "the option, which does not convert the result, or correct the file."
        else:
            continue
        raise report.refusal(f"{it} is in " + fault)
    # "imperial gpm" says more than "gpm", whoever says it.
    return min(filter(None, [ours, *units]), key=lambda u: u.gallon == "assumed", default=None)
