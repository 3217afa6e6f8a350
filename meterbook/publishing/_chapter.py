"""The object through which a notebook writes its page."""

import json
import os
import pickle
import re
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from helpers._display import Table, escape
from helpers.errors import InputError, suggest
from meterbook.publishing import _exercises, _outputs
from meterbook.publishing._book import (
    Book,
    BuildError,
    assignments,
    data_path,
    edition_of,
    versions,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.random import Generator

    from meterbook.publishing.audit import Claim

# Variables through which a command hands a page what it has computed already.
LEDGER_VARIABLE = "METERBOOK_LEDGER"  # the build's ledger, for the pages that report on it
RESULT_VARIABLE = "METERBOOK_RESULT"  # a job's result, for its worksheet

_INJECTED = "# Parameters\n"  # the first line of the cell that papermill injects


class Chapter:
    """One page of the book, made in the cell after the notebook's ``parameters`` cell.

    It refuses a parameter that the page does not have, and sets the style of the figures.

    Args:
        name: The page's path under ``book/``, such as ``cases/sewer``.
        source: The folder under ``data/`` whose claims the page checks.
        edition: In a notebook that was handed out, the edition of those claims that it checks.

    Attributes:
        as_published: Whether all parameters but ``exercise_seed`` have their default values.
            If not, comparisons with the print are marked as not applicable.
    """

    def __init__(self, name: str, *, source: str | None = None, edition: str = "") -> None:
        self._page = Book.here().page(name)
        self._edition = edition
        defaults = self._page.defaults
        notebook = sys._getframe(1).f_globals
        _refuse_unknown(notebook.get("In", []), defaults, name)
        self._name = name
        self._source = source
        self._notebook = notebook
        self._answers: dict[str, _exercises.Answer] = {}
        self._quotes: dict[str, str] = {}
        self._prose: list[tuple[Any, str, dict[str, str]]] = []
        self._parameters = {key: notebook.get(key, value) for key, value in defaults.items()}
        self._changed = [
            key
            for key, value in defaults.items()
            if key != "exercise_seed" and not _same(self._parameters[key], value)
        ]
        self.as_published = not self._changed
        _outputs.use_style()
        if self._changed and not name.startswith("worksheets/"):
            not_compared = "Comparisons with the print are not applicable." if source else ""
            _outputs.show_markdown(
                f"**This run changes {escape(', '.join(self._changed))}.** The numbers in the text "
                "follow it, but the reasoning and the conclusions are those of the book's own run. "
                + not_compared,
                kind="notice",
            )

    def quote(self, **texts: object) -> None:
        """Make each text available to the page's prose under its keyword."""
        for name, text in texts.items():
            self._quotes[name] = str(text).replace(" %", "\N{NO-BREAK SPACE}%")
            _outputs.show_quote(name, self._quotes[name])
        for handle, prose, printed in self._prose:
            if handle and printed.keys() & texts.keys():
                handle.update(self._filled(prose, printed), raw=True)

    def say(self, prose: str, /, **printed: str) -> None:
        """Show Markdown in which each «name» follows ``quote``, even from a later cell.

        A notebook that is handed out has this in the place of a paragraph that quotes a number.
        Until the run reaches that number, the book's own stands in, unless a parameter differs.
        """
        from IPython.display import display

        handle = display(self._filled(prose, printed), raw=True, display_id=True)
        self._prose.append((handle, prose, printed))

    def _filled(self, prose: str, printed: Mapping[str, str]) -> dict[str, str]:
        known = {**(printed if self.as_published else {}), **self._quotes}
        return {"text/markdown": _outputs.fill(prose, known)}

    def figure(self, figure: "Figure", name: str, *, caption: str, alt: str) -> None:
        """Show a numbered figure, with a Markdown caption and alternative text, and close it."""
        _outputs.show_figure(figure, name, caption, alt)

    def table(
        self,
        data: Any,
        name: str | None = None,
        *,
        caption: str = "",
        formats: Mapping[str, str] | None = None,
    ) -> None:
        """Show a table, numbered if it has a caption.

        Args:
            data: A dict of columns, a list of row dicts, or a DataFrame (without its index).
                Text is Markdown: pass a user's text through ``escape``.
            name: The label by which the prose refers to it.
            caption: Markdown.
            formats: A format specification for a column of numbers; the default is ``.4g``.
        """
        _outputs.show_table(_outputs.tabulate(data, formats or {}), name, caption)

    def slider(
        self,
        controls: Mapping[str, Mapping[str, Any]],
        curves: Callable[..., _outputs.Curves],
        *,
        xlabel: str,
        ylabel: str,
        caption: str,
        start: Mapping[str, str] | None = None,
        logx: bool = False,
        logy: bool = False,
    ) -> None:
        """Show sliders over precomputed curves, on the site and in a notebook, but not in print.

        Args:
            controls: For each slider's label, its steps as text and value:
                ``{"Shared error": {"0 %": 0.0, "1 %": 0.01}}``.
            curves: Takes one value of each slider, and returns ``{legend: (x, y)}``.
            xlabel: Plain text, like the other labels and the legend.
            ylabel: Plain text.
            caption: Markdown that says what to move and what to see.
            start: The text of the step at which a slider starts; the default is its first.
            logx: Whether the horizontal axis is logarithmic.
            logy: Whether the vertical axis is logarithmic.
        """
        plot = _outputs.slider_frames(controls, curves, start or {})
        plot |= {"x": {"label": xlabel, "log": logx}, "y": {"label": ylabel, "log": logy}}
        _outputs.show_slider(plot, caption)

    def printed(self, claim: str) -> float:
        """Return a printed value, to show beside a computed one. It is never an input."""
        return self._claim(claim).printed_number

    def check(
        self,
        computed: Mapping[str, float | tuple[float, float]],
        name: str,
        *,
        caption: str,
        show: Collection[str] | None = None,
    ) -> None:
        """Check computed values against the source's claims, and show the verdicts.

        A check that fails is shown as failed, and then fails the audit and the build.

        Args:
            computed: For each claim's id, the value in the printed unit. A reconstructed claim
                takes a pair: the value under the departure, and the sound value.
            name: The table's label, to which the audit appendix links.
            caption: Markdown.
            show: The ids that get a row; by default all. A check that fails always gets one, and
                the last rows count the rest by their verdicts.
        """
        from meterbook.publishing.audit import shown

        lines = [self._checked(claim, value) | {"table": name} for claim, value in computed.items()]
        values = {"Printed": "printed", "Recomputed": "computed"}
        if name.startswith("Table ") and self._edition != edition_of(str(self._source)):
            revised = {"passed": True, "verdict": "revised since this notebook: see the book"}
            lines = [x if x["passed"] else x | revised for x in lines]
        failed = [x["id"] for x in lines if self.as_published and not x["passed"]]
        wanted = {self._claim(x).id for x in (computed if show is None else [*show, *failed])}
        listed = [x for x in lines if x["id"] in wanted]
        if any(line["verdict"] == "reconstructed" for line in listed):
            values["Sound value"] = "sound"
        rows = [
            [x["where"], x["what"], *(shown(x, key) for key in values.values()), self._verdict(x)]
            for x in listed
        ]
        for verdict, count in Counter(self._verdict(x) for x in lines if x not in listed).items():
            rest = f"{count}{' more' if listed else ''}, listed in the audit"
            rows.append(["", rest, *[""] * len(values), verdict])
        table = Table(["Where", "Quantity", *values, "Verdict"], rows)
        _outputs.show_table(table, name, caption, checks=lines if self.as_published else [])

    def exercise_rng(self, name: str) -> "Generator":
        """Return the generator of one exercise's numbers, which ``exercise_seed`` varies."""
        from numpy.random import default_rng

        seed = self._settings().get("exercise_seed", 0)
        if seed == "" or not isinstance(seed, int | str) or (isinstance(seed, int) and seed < 0):
            raise InputError(
                f"{seed!r} gives no numbers. Put your id in student_id, or else a whole number "
                "from 0 in exercise_seed."
            )
        _outputs.show_markdown(f"*These are the numbers for {escape(seed)}.*", kind="seed")
        entropy = [seed] if isinstance(seed, int) else list(seed.strip().casefold().encode())
        return default_rng([*entropy, zlib.crc32(f"{self._name}:{name}".encode())])

    def answer(
        self,
        name: str,
        what: str,
        unit: str = "",
        *,
        within: float = 0.02,
        absolute: float = 0.0,
        points: float = 1,
        slips: Mapping[str, float] | None = None,
    ) -> None:
        """Declare, within a solution, that one of its variables is a numerical answer.

        Args:
            name: The variable, which a student sets too.
            what: What it is, in plain text.
            unit: Its unit.
            within: The relative tolerance, which must admit every sound method.
            absolute: A tolerance in its unit, in the place of ``within``.
            points: Its marks in a course, if the exercise has each student's own numbers.
            slips: What a known misconception gives, by the sentence that tells a student so.
        """
        value = float(self._notebook[name])
        wrong = {x: float(y) for x, y in (slips or {}).items()}
        answer = _exercises.Answer(
            name, what, unit, value, 0.0 if absolute else within, absolute, points, wrong
        )
        self._answers[name] = answer
        _outputs.show_markdown("", kind="answer", answer=asdict(answer))

    def check_answers(self, exercise: str, /, **given: Any) -> None:
        """Say whether each answer is right for this notebook's numbers. None is not yet given."""
        given = {name: value for name, value in given.items() if value is not None}
        if given and isinstance(self._settings().get("exercise_seed"), str):
            print("A student's own numbers are homework, so they are not checked here.")
            return
        known = _exercises.answers(self._page, exercise, self._settings()) if given else {}
        for name, value in given.items():
            if name not in known:
                raise InputError(f"{exercise} has no answer {name!r}. {suggest(name, known)}")
            print(f"{name}: {known[name].judge(value)}")

    def given(self, exercise: str, /, *names: str) -> list[Any]:
        """Return the data of an exercise whose making would give its answer away."""
        made = _exercises.run(self._page, exercise, self._settings(), solve=False)
        self.exercise_rng(exercise)  # to say whose numbers they are
        return [made[name] for name in names]

    def _settings(self) -> dict[str, Any]:
        """Return the parameters as they are now, since a student may have changed the seed."""
        return {key: self._notebook.get(key, value) for key, value in self._parameters.items()}

    def result(self) -> Any:
        """Return the result for which ``--report`` runs this worksheet, or else None."""
        path = os.environ.get(RESULT_VARIABLE)
        return pickle.loads(Path(path).read_bytes()) if path else None

    def provenance(self, result: Any) -> None:
        """Show the SHA-256 of the files that a job read, the versions, and the seed."""
        seed = self._parameters.get("seed", getattr(result, "seed", None))
        rows = [["Versions", ", ".join(f"{name} {v}" for name, v in versions().items())]]
        rows.append(["Seed", "None: no random numbers enter the result" if seed is None else seed])
        rows += [[f"SHA-256 of {escape(n)}", f"`{digest}`"] for n, digest in result.inputs.items()]
        _outputs.show_table(Table(["Item", "Value"], rows, markdown=True), None, "")

    @cached_property
    def _claims(self) -> dict[str, "Claim"]:
        from meterbook.publishing.audit import load_claims

        if self._source is None:
            raise InputError(f"{self._name} names no source. Pass source= to Chapter.")
        return {claim.id: claim for claim in load_claims(data_path(self._source)).claim}

    def _claim(self, name: str) -> "Claim":
        if name not in self._claims:
            raise InputError(
                f"data/{self._source}/claims.toml has no claim {name!r}. "
                f"{suggest(name, self._claims)}"
            )
        return self._claims[name]

    def _checked(self, name: str, value: float | tuple[float, float]) -> dict[str, Any]:
        from meterbook.publishing.audit import entry

        computed, sound = map(float, value) if isinstance(value, tuple) else (float(value), None)
        return entry(self._claim(name), str(self._source), computed, sound)

    def _verdict(self, line: Mapping[str, Any]) -> str:
        if not self.as_published:
            return "not applicable"
        return line["verdict"] if line["passed"] else f"FAILED: {line['fault']}"


def _same(value: Any, default: Any) -> bool:
    if isinstance(default, list | tuple):
        return isinstance(value, list | tuple) and list(value) == list(default)
    return bool(value == default)


def _refuse_unknown(history: list[str], defaults: Mapping[str, Any], page: str) -> None:
    """Refuse a name that papermill injected and the page lacks; papermill itself only warns."""
    for before, cell in pairwise(history):
        if cell.startswith(_INJECTED):
            # A notebook that was handed out may have a parameter that the page has since lost.
            known = {*defaults, *re.findall(r"(?m)^(\w+) =", before)}
            for name in assignments(cell).keys() - known:
                raise InputError(f"{page} has no parameter {name!r}. {suggest(name, defaults)}")


def audit_ledger() -> list[dict[str, Any]]:
    """Return the lines of ``audit.json``: those of the build in progress, or of a fresh audit."""
    if path := os.environ.get(LEDGER_VARIABLE):
        return list(json.loads(Path(path).read_text(encoding="utf-8")))
    from meterbook.publishing.audit import audit

    ledger, faults = audit(lambda line: None)
    if faults:
        raise BuildError("\n".join(faults))
    return ledger
