"""The ledger: the checks of all executed chapters, matched against all claims."""

import csv
import io
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from helpers._display import Table
from meterbook.publishing._book import Book, BuildError
from meterbook.publishing._outputs import marks

if TYPE_CHECKING:
    from nbformat import NotebookNode

    from meterbook.publishing._execute import Progress

Ledger = list[dict[str, Any]]

LEDGER_VARIABLE = "METERBOOK_LEDGER"  # names the build's ledger to the pages that report on it


def gather(book: Book, notebooks: Mapping[str, "NotebookNode"]) -> tuple[Ledger, list[str]]:
    """Return a line for each claim that was checked, and a message for each fault."""
    from meterbook.publishing._claims import load_claims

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
    folders = sorted(path.parent for path in book.root.glob("data/*/claims.toml"))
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


def audit(book: Book, progress: "Progress") -> tuple[Ledger, list[str]]:
    """Execute afresh every chapter that checks claims, and gather the checks."""
    from meterbook.publishing._execute import Runner

    cases = [page for page in book.pages if page.checks_claims]
    return gather(book, Runner(book, None, progress).run(cases))


def audit_ledger() -> Ledger:
    """Return the lines of ``audit.json``: those of the build in progress, or of a fresh audit."""
    if path := os.environ.get(LEDGER_VARIABLE):
        return list(json.loads(Path(path).read_text(encoding="utf-8")))
    ledger, faults = audit(Book.here(), lambda line: None)
    if faults:
        raise BuildError("\n".join(faults))
    return ledger


def as_json(ledger: Ledger) -> str:
    return json.dumps(ledger, indent=2) + "\n"


def as_text(ledger: Ledger) -> str:
    """Return the ledger as a table, and the count of each verdict."""
    from meterbook.publishing._claims import shown

    verdicts = [line["verdict"] if line["passed"] else "FAILED" for line in ledger]
    rows = [
        [line["id"], line["where"], shown(line, "printed"), shown(line, "computed"), verdict]
        for line, verdict in zip(ledger, verdicts, strict=True)
    ]
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())
    table = Table(["Claim", "Where", "Printed", "Computed", "Verdict"], rows)
    return f"{table}\n\n{len(ledger)} claims: {counts}"


def as_csv(ledger: Sequence[Mapping[str, Any]]) -> str:
    """Return the ledger for a spreadsheet, which must not take any text for a formula."""
    columns = ["id", "source", "where", "what", "printed", "computed", "sound", "unit", "verdict"]
    columns += ["note", "tolerance", "reason", "chapter"]

    def cell(line: Mapping[str, Any], column: str) -> Any:
        value = line[column]
        if column == "printed":
            return value.replace("−", "-")
        formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if formula else value

    text = io.StringIO()
    csv.writer(text).writerows([columns, *([cell(x, c) for c in columns] for x in ledger)])
    return text.getvalue()
