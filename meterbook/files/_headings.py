"""What the name of a column says: its unit, and whether it is the one wanted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from helpers.errors import suggest
from meterbook.files._units import KINDS, AmbiguousUnit, Unit, find_unit, require_unit, wanted
from meterbook.files._words import Report, fold, listing, option, quote, tidy

_BRACKETED = re.compile(r"\(([^()]*(?:\([^()]*\))?[^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_SCALED = re.compile(
    r"(?<![a-z])[x×*/] ?(?:10+|0[.,]0*1)\b|\b1,?000s?\b|'000|thousand|million", re.I
)
_PER_TIME = re.compile(r"[^\s(\[{_,]+ ?/ ?(?:s|sec|min|h|hr|d|day)\b", re.I)
_FLOW = r"flow|discharge|durchfluss|abfluss|d[eé]bit|caudal|portata|vaz[aã]o|\bq\b|volum|total"
_QUANTITIES = {
    "m3/s": _FLOW,
    "m3": _FLOW,
    "m": r"depth|level|stage|height|f[uü]llstand|pegel|niveau|hauteur|livello|nivel",
    "m/s": r"veloc|speed|geschw|vitesse",
    "Pa": r"pressure|druck|pression|presi[oó]n",
    "": r"\btemp\b|temperat|batt|volt|signal|rssi|conductiv|turbid|\bph\b|°|\bdeg",
}
_LABEL = re.compile(
    r"(?:^|\b)(?:id|no|nr|cd|qc|qa|code|flag|status|quality|qualifier|grade|serial|remarks?|comments?)$"
    r"|^(?:#|n|index|row|line|record|rec|seq|sample|number|site|station|unnamed \d+|notes?)$"
)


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

    def unit(self, kinds: tuple[str, ...] = tuple(KINDS)) -> Unit | None:
        """Return the unit stated. One that merely ends the name must be of one of the ``kinds``.

        >>> [Heading(0, name).unit().text for name in ("Q [m³/h]", "flow_l_s", "DMA 10 gpm")]
        ['m3/h', 'l/s', 'gpm']
        """
        name = tidy(self.name)
        texts = [_BRACKETED.sub(lambda found: found[found.lastindex or 0], self.below)]
        for found in _BRACKETED.finditer(name):
            inner = found[found.lastindex or 0]
            texts += [inner.removeprefix("in "), *re.split(r"[,;] ", inner)]
        units = [unit for text in texts if (unit := find_unit(text))]
        units = [unit for unit in units if unit.si in kinds] or units
        if any(not units[0].admits(unit) for unit in units if unit.si in kinds):
            raise AmbiguousUnit("states two units. Keep one")
        # "Meter M3" and "Pump L" are names, so a bare volume counts only after a word for one.
        if not re.search(
            f"{_FLOW}|vol|consum|usage|regist|reading|count|index|menge|_", name, re.I
        ):
            kinds = tuple(kind for kind in kinds if kind != "m3" or name in ("m3", "litres", "gal"))
        unit = units[0] if units else _ending(_BRACKETED.sub(" ", name).strip(), kinds)
        if unit and len(_SCALED.findall(f"{name} {self.below}")) > len(_SCALED.findall(unit.text)):
            raise AmbiguousUnit(
                f"seems to state a multiple of {unit.text}, as '1000 {unit.text}' does"
            )
        return unit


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
            if unit := find_unit(text):
                if unit.si in kinds:
                    return unit
                if "/" in text and not text.startswith("in"):  # "m/h" must not leave "h" behind
                    return None
    return None


def matches(name: str, headings: Sequence[Heading]) -> list[Heading]:
    """Return the columns that a name fits best: exactly, in any case, or without the unit."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", fold(text))

    def without_unit(heading: Heading) -> str:
        bare = _BRACKETED.sub(" ", tidy(heading.name)).strip()
        try:
            unit = _ending(bare, tuple(KINDS))
        except AmbiguousUnit:
            unit = None
        return letters(bare).removesuffix(letters(unit.text) if unit else "")

    for fits in (
        lambda h: h.name == name.strip(),
        lambda h: fold(h.name) == fold(name),
        lambda h: letters(name) in (letters(h.name), letters(h.name + h.below)),
        lambda h: letters(name) == letters(re.sub(f"(?:{_BRACKETED.pattern})$", "", tidy(h.name))),
        lambda h: letters(name) == letters(_BRACKETED.sub("", tidy(h.name))),
        lambda h: letters(name) == without_unit(h),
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
    names = [heading.name for heading in headings]
    # "Unit 2" is another meter than "Unit 3", however alike they look.
    digits = re.findall(r"\d+", _BRACKETED.sub("", name))
    hint = suggest(
        name, [h.name for h in headings if set(digits) <= set(re.findall(r"\d+", h.words))]
    )
    raise report.refusal(
        f"there is no column {quote(name)}{f' for {option(key)}' if key else ''}. "
        f"{hint + ' ' if hint.startswith('Did') else ''}The columns are {listing(names, most=20)}."
    )


def only_column(
    headings: Sequence[Heading], kinds: tuple[str, ...], has_unit: bool, key: str, report: Report
) -> Heading:
    """Return the one column that can hold the quantity wanted, or refuse to choose."""
    ours = "|".join(_QUANTITIES.get(kind, "$^") for kind in kinds)
    others = "|".join(_QUANTITIES.values())
    stated, named, unknown = [], [], []
    for heading in headings:
        if heading.holds in ("date", "clock"):
            continue
        try:
            unit = heading.unit(kinds)
        except AmbiguousUnit:
            stated.append(heading)
            continue
        if unit:
            stated += [heading] * (unit.si in kinds)
        elif heading.holds != "number" or _LABEL.search(heading.words):
            continue
        elif re.search(ours, heading.words):
            named.append(heading)
        elif not re.search(others, f"{heading.words} {heading.name} {heading.below}".casefold()):
            unknown.append(heading)
    found = [*stated, *named] if stated else [*named, *unknown]
    if not found and has_unit and len(headings) == 1:
        return headings[0]
    if len(found) == 1:
        return found[0]
    if found:
        names = [heading.name for heading in sorted(found, key=lambda heading: heading.index)]
        raise report.refusal(
            f"several columns could hold the readings: {listing(names)}. Choose one with "
            f"{option(key)}."
        )
    raise report.refusal(
        f"no column seems to hold {' or '.join(KINDS[kind][0] for kind in kinds)}. Besides the "
        f"times there is {listing([h.name for h in headings]) or 'nothing'}. Name the column "
        f"with {option(key)}, or check {option('delimiter')}."
    )


def _other_unit(heading: Heading) -> str:
    """Return what looks like a unit in a heading that states none of the kind wanted."""
    if found := _PER_TIME.search(f"{heading.name} {heading.below}"):
        return found[0]
    unit = heading.unit()
    return unit.text if unit and len(unit.text) > 1 else ""  # "Pump M" is a name


def unit_of(
    heading: Heading,
    kinds: tuple[str, ...],
    given: str | None,
    elsewhere: Sequence[str],
    key: str,
    report: Report,
) -> Unit | None:
    """Return a column's unit, on which its heading, its cells and the user must all agree."""
    column = f"the column {quote(heading.name)}"
    ours = None if given is None else require_unit(given, kinds, f"{report.source}, {option(key)}")
    units = [require_unit(text, kinds, f"{report.source}, unit of {column}") for text in elsewhere]
    try:
        if headed := heading.unit(kinds):
            units.insert(0, headed)
        elif ours and (strange := _other_unit(heading)):
            report.warn(
                f"{column} seems to be in {quote(strange)}, which is not a known unit of "
                f"{' or '.join(KINDS[kind][0] for kind in kinds)}. Its numbers are taken as "
                f"{ours.text}, as {option(key)} says, and are not converted."
            )
    except AmbiguousUnit as doubt:
        if ours is None:
            raise report.refusal(f"{column} {doubt}. State the unit with {option(key)}.") from None
    for unit in units:
        if unit.si not in kinds:
            raise report.refusal(
                f"{column} is in {unit.text}, the unit of {KINDS[unit.si][0]}. Choose a column "
                f"that holds {wanted(kinds)}."
            )
        if not (units[0].admits(unit) or unit.admits(units[0])):
            raise report.refusal(
                f"{column} is in both {units[0].text} and {unit.text}. Convert it to one unit."
            )
        if ours and not (unit.admits(ours) or ours.admits(unit)):
            raise report.refusal(
                f"{column} is in {unit.text}, but {option(key)} says {ours.text}. Leave out the "
                "option, which does not convert the result, or correct the file."
            )
    # "imperial gpm" says more than "gpm", whoever says it.
    return min(filter(None, [ours, *units]), key=lambda u: u.gallon == "assumed", default=None)
