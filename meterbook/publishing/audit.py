"""The audit: what the sources print, the check of each claim, and the ledger of all checks."""

import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from helpers._display import Table
from helpers.errors import InputError, suggest
from meterbook.files import Description, Printed, load_description
from meterbook.publishing._book import Book
from meterbook.publishing._outputs import marks

if TYPE_CHECKING:
    from nbformat import NotebookNode

    from meterbook.publishing._execute import Progress

Verdict = Literal["reproduced", "erratum", "doubtful", "reconstructed", "unexplained"]


def _within(computed: float, text: str, tolerance: float | None, *, up: bool = False) -> bool:
    """Return whether a value rounds to the text, or lies within a wider tolerance of it."""
    printed = Printed.read(text)
    wider = abs(computed - printed.number) <= (tolerance or 0) * (1 + 1e-9)
    return wider or printed.agrees(computed, up=up)


def like_printed(computed: float, printed: str) -> str:
    """Format a value as the source does, with one digit more, and three digits at least.

    >>> like_printed(4.0437, "4.0"), like_printed(-0.000667, "0.64e-3")
    ('4.04', '−0.667e−3')
    """
    if not math.isfinite(computed):
        return str(computed)
    mantissa, _, power = printed.lower().replace("−", "-").partition("e")
    scaled = computed / 10.0 ** int(power or 0)
    decimals = len(mantissa.partition(".")[2])
    if decimals or scaled != round(scaled):
        leading = math.floor(math.log10(abs(scaled))) if scaled else 0
        decimals = max(decimals + 1, min(2 - leading, decimals + 2))
    return f"{scaled:.{decimals}f}{f'e{power}' if power else ''}".replace("-", "−")


class Claim(Description):
    """One printed result and our verdict on it."""

    id: str = Field(pattern="^[\\w.-]+$")
    """A name that is unique in the book."""
    where: str
    """Where the source prints it."""
    what: str
    """What the quantity is."""
    printed: str
    """The value as printed, such as '4.0', '3,700' or '<3'. Its digits set the tolerance. A whole
    number's trailing zeros do not count, down to two digits, unless it ends with a point."""
    rounded_up: bool = False
    """Whether it is an uncertainty that the source has rounded up."""
    kind: Literal["number", "statement", "repeat"] = "number"
    """A printed number; a statement, such as a rank, a sign or a count of rows, given as the
    number that decides it; or a repeat of a number that another claim holds."""
    words: dict[str, str] = Field(default_factory=dict)
    """For a statement that the source makes in words: what each deciding number means, as in
    { 1 = "It grows", -1 = "It falls" }. Tables then show the words in the place of the numbers."""
    unit: str = ""
    """The printed unit."""
    verdict: Verdict
    """Our verdict."""
    value: str | None = None
    """Our correction, sound value or result, unless it is reproduced."""
    tolerance: float | None = Field(None, gt=0)
    """A wider tolerance about the print."""
    value_tolerance: float | None = Field(None, gt=0)
    """A wider tolerance about our value."""
    reason: str = ""
    """Why a tolerance is wider than the digits."""
    note: str = ""
    """What we found. Required unless it is reproduced."""

    @field_validator("printed", "value")
    @classmethod
    def _is_a_number(cls, text: str) -> str:
        if not math.isfinite(Printed.read(text).number) or re.search(r",(?!\d{3}\b)", text):
            raise ValueError(f'{text!r} is not a number. Write it with a point, as "4.0"')
        return text

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.tolerance or self.value_tolerance) and not self.reason:
            raise ValueError(f"{self.id!r} has a wider tolerance. Add a 'reason' for it")
        if self.verdict == "reproduced" and (self.value or self.value_tolerance):
            raise ValueError(f"{self.id!r} is reproduced, so it has no other 'value'. Remove it")
        if self.verdict != "reproduced" and not (self.value and self.note):
            raise ValueError(f"{self.id!r} is not reproduced. Add our 'value' and a 'note'")
        return self

    @model_validator(mode="after")
    def _has_its_words(self) -> Self:
        if not self.words:
            return self
        if self.kind == "number":
            raise ValueError(f"{self.id!r} has 'words'. Add kind = \"statement\", or remove them")
        for number in filter(None, (self.printed, self.value)):
            if not self.words.get(number):
                raise ValueError(f"{self.id!r} has no words for {number}. Add them to 'words'")
        for number in self.words:
            if not re.fullmatch("0|-?[1-9][0-9]*", number):
                raise ValueError(f"{self.id!r} has words for {number!r}. Use a whole number")
        return self

    @property
    def printed_number(self) -> float:
        return Printed.read(self.printed).number

    def fault(self, computed: float, sound: float | None) -> str:
        """Return why the computed values do not bear the verdict out, or "" if they do."""
        if (self.verdict == "reconstructed") != (sound is not None):
            # No error: a notebook that was handed out before the verdict changed must run on.
            return (
                f"the verdict is {self.verdict}. Pass (departure, sound) for a reconstructed "
                "claim, and one number for any other"
            )
        ours = computed if sound is None else sound
        if not (math.isfinite(computed) and math.isfinite(ours)):
            return "the computed value is not a finite number"
        matches = self.verdict in ("reproduced", "reconstructed")
        if matches and not _within(computed, self.printed, self.tolerance, up=self.rounded_up):
            fault = f"computed {computed:.6g}, but the source prints {self.printed}"
            if _within(computed, self.printed, None, up=True):
                fault += ". If it is an uncertainty that was rounded up, add rounded_up = true"
            return fault
        if self.value is None:
            return ""
        # To differ from the print, it is enough to differ in its trailing zeros.
        is_whole = self.printed.lstrip("-−").isdecimal()
        in_full = f"{self.printed}." if is_whole else self.printed
        if _within(ours, in_full, self.tolerance, up=self.rounded_up):
            return f"the stated method gives {ours:.6g}, which agrees with the print"
        if not _within(ours, self.value, self.value_tolerance):
            return f"computed {ours:.6g}, but the recorded value is {self.value}"
        return ""


class Claims(Description):
    """The claims file of one source."""

    title: str
    """A short name for the source."""
    cite: str = ""
    """Its key in the bibliography."""
    claim: tuple[Claim, ...]
    """One table for each printed result."""

    @model_validator(mode="after")
    def _ids_are_unique(self) -> Self:
        ids = [claim.id for claim in self.claim]
        if repeated := sorted({name for name in ids if ids.count(name) > 1}):
            raise ValueError(f"two claims have the id {repeated[0]!r}. Rename one")
        return self


def load_claims(folder: Path) -> Claims:
    """Read the claims of the source whose data are in this folder."""
    return load_description(folder / "claims.toml", Claims)[0]


def entry(claim: Claim, source: str, computed: float, sound: float | None) -> dict[str, Any]:
    """Check a claim, and return its line of the ledger."""
    fault = claim.fault(computed, sound)
    return {
        "id": claim.id,
        "source": source,
        "where": claim.where,
        "what": claim.what,
        "printed": claim.printed.removesuffix("."),
        "computed": computed if math.isfinite(computed) else None,
        "sound": sound if sound is not None and math.isfinite(sound) else None,
        "kind": claim.kind,
        "words": claim.words,
        "unit": claim.unit,
        "verdict": claim.verdict,
        "note": claim.note,
        "tolerance": claim.tolerance,
        "reason": claim.reason,
        "passed": not fault,
        "fault": fault,
    }


def shown(line: dict[str, Any], key: str) -> str:
    """Return the printed, computed or sound value of a line of the ledger, with its unit.

    A statement that has words for the value is shown in those words.
    """
    value = line[key]
    if value is None:
        return "—"
    if words := line.get("words", {}).get(value if key == "printed" else f"{value:zg}"):
        return str(words)
    text = value.replace("-", "−") if key == "printed" else like_printed(value, line["printed"])
    return f"{text}\N{NO-BREAK SPACE}{line['unit']}".strip()


Ledger = list[dict[str, Any]]


def gather(
    book: Book, notebooks: Mapping[str, "NotebookNode"], source: str | None = None
) -> tuple[Ledger, list[str]]:
    """Return a line for each claim that was checked, and a message for each fault."""
    checks = [
        dict(line, chapter=docname)
        for docname, notebook in notebooks.items()
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for line in marks(output).get("checks", [])
    ]
    faults = [
        f"{line['chapter']}.md: the check of {line['id']!r} ({line['where']}, recorded as "
        f"{line['verdict']}) failed: {line['fault']}"
        for line in checks
        if not line["passed"]
    ]
    # Of two checks of one claim, a failed one stands for both; otherwise the first does.
    by_claim: dict[tuple[str, str], dict[str, Any]] = {}
    for check in sorted(checks, key=lambda check: check["passed"]):
        by_claim.setdefault((check["source"], check["id"]), check)
    order = {source: i for i, source in enumerate(dict.fromkeys(c["source"] for c in checks))}
    folders = sorted(path.parent for path in book.root.glob(f"data/{source or '*'}/claims.toml"))
    ledger: Ledger = []
    owners: dict[str, str] = {}
    for folder in sorted(folders, key=lambda folder: order.get(folder.name, len(order))):
        for claim in load_claims(folder).claim:
            place = f"data/{folder.name}/claims.toml"
            if (owner := owners.setdefault(claim.id, place)) != place:
                faults.append(f"{place}: the id {claim.id!r} is also in {owner}. Rename one.")
            if line := by_claim.get((folder.name, claim.id)):
                ledger.append(line)
            else:
                faults.append(
                    f"{place}: no chapter checks the claim {claim.id!r} ({claim.where}). "
                    "Pass its computed value to page.check."
                )
    return ledger, faults


def audit(progress: "Progress", source: str | None = None) -> tuple[Ledger, list[str]]:
    """Execute afresh every chapter that checks claims, or one source's, and gather the checks."""
    from meterbook.publishing._execute import Runner

    book = Book.here()
    known = [path.parent.name for path in book.root.glob("data/*/claims.toml")]
    if source not in (None, *known):
        raise InputError(f"There is no data/{source}/claims.toml. {suggest(str(source), known)}")
    named = rf"source *= *[\"']{re.escape(source)}[\"']" if source else ""
    cases = [page for page in book.pages if page.checks_claims and re.search(named, page.text)]
    return gather(book, Runner(book, None, progress).run(cases), source)


def as_json(ledger: Ledger) -> str:
    return json.dumps(ledger, indent=2) + "\n"


def as_text(ledger: Ledger) -> str:
    """Return the ledger as a table, and the count of each verdict."""
    verdicts = [line["verdict"] if line["passed"] else "FAILED" for line in ledger]
    rows = [
        [line["id"], line["where"], shown(line, "printed"), shown(line, "computed"), verdict]
        for line, verdict in zip(ledger, verdicts, strict=True)
    ]
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())
    table = Table(["Claim", "Where", "Printed", "Computed", "Verdict"], rows)
    return f"{table}\n\n{len(ledger)} claims: {counts}"


def as_text_cell(value: Any) -> Any:
    """Return a value for a CSV file, so that a spreadsheet takes no text for a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def as_csv(ledger: Sequence[Mapping[str, Any]]) -> str:
    """Return the ledger for a spreadsheet, which must not take any text for a formula."""
    columns = ["id", "source", "where", "what", "printed", "computed", "sound", "unit", "verdict"]
    columns += ["kind", "note", "tolerance", "reason", "chapter", "words"]

    def cell(line: Mapping[str, Any], column: str) -> Any:
        words = line.get("words", {})
        if column == "words":
            return as_text_cell("; ".join(f"{text} = {number}" for number, text in words.items()))
        if column == "printed":
            printed = line[column]
            return as_text_cell(words[printed]) if words else printed.replace("−", "-")
        return as_text_cell(line[column])

    text = io.StringIO()
    csv.writer(text).writerows([columns, *([cell(x, c) for c in columns] for x in ledger)])
    return text.getvalue()
