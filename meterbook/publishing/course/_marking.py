"""Mark a download: place each file, repair it, let nbgrader grade it, and write the marks."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from helpers._display import count_text
from helpers.errors import InputError, suggest
from meterbook._writing import replacing
from meterbook.publishing._execute import Progress
from meterbook.publishing.course import _grader, _outcome, _repair
from meterbook.publishing.course._format import check_course
from meterbook.publishing.course._gradebook import (
    export_marks,
    score_of,
    write_csv,
    write_gradebook,
)
from meterbook.publishing.course._grader import gradebook_of, notebook_path
from meterbook.publishing.course._hand_ins import HandIn, read_hand_ins

_RECORD = "hand-ins.json"
_UNREADABLE = "the file is not a notebook that can be read"


@dataclass
class Entry:
    """What a course remembers of one student's work on one assignment.

    Attributes:
        files: The names under ``originals`` of what they handed in, the one that counts last.
        graded: A digest of what was last graded, so that it is not graded again.
        reported: A digest of the marks for which feedback was last written.
        by_hand, comments: Marks and comments given by hand, while they are out of the gradebook.
        changed: The cells whose work has changed since they were marked by hand.
    """

    files: list[str] = field(default_factory=list)
    late: bool = False
    graded: str = ""
    reported: str = ""
    by_hand: dict[str, dict[str, Any]] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)


def mark_course(course: Path, download: Path, only: Sequence[str], progress: Progress) -> str:
    """Mark the hand-ins in a zip file or a folder, and return the report."""
    _grader.require_nbgrader()
    check_course(course)
    files = read_hand_ins(download)
    marking = _Marking(course, progress)
    chosen = marking.choose(only)
    placed = marking.place(files, chosen)
    if not placed:
        why = "".join(f"\n{text}" for *_, text in marking.notes[:20]) or " It is empty."
        raise InputError(f"Nothing in {download} could be marked.{why}")
    for assignment in chosen:
        marking.grade(assignment)
    return marking.write(placed)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _read(path: Path) -> NotebookNode:
    return nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)


class _Marking:
    """One run of marking. ``notes`` holds an assignment, a student and a text for each remark."""

    def __init__(self, course: Path, progress: Progress) -> None:
        self.course = course
        self.progress = progress
        self.notes: list[tuple[str, str, str]] = []
        with gradebook_of(course) as gradebook:
            self.roster = _grader.roster_of(course, gradebook)
            names = [assignment.name for assignment in gradebook.assignments]
        paths = {name: notebook_path(course, "release", name) for name in names}
        self.releases = {name: _read(path) for name, path in paths.items() if path.exists()}
        self.entries: dict[str, dict[str, Entry]] = defaultdict(dict)
        if (course / _RECORD).exists():
            for assignment, own in json.loads((course / _RECORD).read_bytes()).items():
                self.entries[assignment] = {student: Entry(**x) for student, x in own.items()}

    def _save(self) -> None:
        record = {name: {x: asdict(own[x]) for x in own} for name, own in self.entries.items()}
        with replacing(self.course / _RECORD) as stream:
            stream.write(json.dumps(record, indent=1).encode())

    def choose(self, only: Sequence[str]) -> list[str]:
        """Return the assignments that ``--only`` names, by page or by their own name; else all."""
        pages = {name.partition("-")[2].replace("-", "/", 1): name for name in self.releases}
        for name in set(only) - pages.keys() - self.releases.keys():
            raise InputError(f"--only {name} is not set in this course. {suggest(name, pages)}")
        return [pages.get(name, name) for name in only] or list(self.releases)

    def place(self, files: list[HandIn], chosen: list[str]) -> set[str]:
        """File each hand-in under its student and assignment, and return those assignments."""
        read = [(file, _repair.read_notebook(file.content)) for file in files]
        found = [_repair.which_assignment(cells or [], self.releases) for _, cells in read]
        present = set(found) & set(chosen)
        # A file that cannot be read is taken to be for the one assignment that is being marked.
        likely = "".join(present or chosen) if len(present or chosen) == 1 else ""
        theirs: dict[tuple[str, str], list[tuple[bool, HandIn]]] = defaultdict(list)
        for (file, cells), assignment in zip(read, found, strict=True):
            assignment = assignment if cells is not None else likely
            owners = self._owners(file, cells or [], assignment)
            if assignment and assignment not in chosen:
                self._leave(file, f"it is for {assignment}, which --only leaves out")
            elif not assignment:
                why = _UNREADABLE if cells is None else "it is none of the course's assignments"
                self._leave(file, why)
            elif len(owners) != 1:
                self._leave(
                    file,
                    "its name fits no one student of the roster. Add them with meterbook course, "
                    "or put the file in a folder named by their id",
                )
            else:
                theirs[assignment, owners[0]].append((cells is not None, file))
        for (assignment, student), own in theirs.items():
            self._file(assignment, student, self._latest(own))
        if theirs:
            for file in files:
                self._keep(file.name, file.content)
            self._save()
        return {assignment for assignment, _ in theirs}

    def _latest(self, own: list[tuple[bool, HandIn]]) -> HandIn:
        """Return a student's last file, a readable one if there is any, and list the others."""
        *earlier, (_, last) = sorted(own, key=lambda x: (x[0], x[1].order))
        for readable, file in earlier:
            self._leave(file, f"{last.name} is the later hand-in" if readable else _UNREADABLE)
        return last

    def _original(self, entry: Entry) -> list[NotebookNode] | None:
        """Return the cells of the hand-in that counts, or None if it is no notebook."""
        return _repair.read_notebook((self.course / "originals" / entry.files[-1]).read_bytes())

    def _owners(self, file: HandIn, cells: list[NotebookNode], assignment: str) -> list[str]:
        """Go by the system's name for a file; without one by its path, and last by the id in it."""
        owners = file.owners(self.roster)
        if owners is None:
            owners = file.named(self.roster, assignment)
            owners = owners or self.roster.owners(_repair.typed_id(cells))
        return owners

    def _leave(self, file: HandIn, why: str) -> None:
        self.notes.append(("", "", f"Not placed: {file.name}: {why}."))

    def _file(self, assignment: str, student: str, file: HandIn) -> None:
        entry = self.entries[assignment].setdefault(student, Entry())
        submitted = notebook_path(self.course, "submitted", assignment, student)
        if not entry.files and submitted.exists():  # it was filed by hand, and is an original too
            self._keep(submitted.name, submitted.read_bytes())
        kept = self._keep(file.name, file.content)
        if kept in entry.files[:-1]:
            self._leave(file, "a later hand-in has been marked since")
            return
        entry.files += [kept] * (kept not in entry.files)
        entry.late = file.is_late(self.roster.students[student])
        submitted.parent.mkdir(parents=True, exist_ok=True)
        if file.attempted:  # from which nbgrader tells lateness, if the assignment has a due date
            submitted.with_name("timestamp.txt").write_text(file.attempted, encoding="utf-8")

    def _keep(self, name: str, content: bytes) -> str:
        """Keep a file as it came, under a name of our own making."""
        safe = re.sub(r"[^\w.@-]", "_", name, flags=re.ASCII)[-100:]
        path = self.course / "originals" / f"{hashlib.sha256(content).hexdigest()[:12]}-{safe}"
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as stream:
            stream.write(content)
        return path.name

    def grade(self, assignment: str) -> None:
        """Grade each hand-in that is new, or whose assignment has changed."""
        source = notebook_path(self.course, "source", assignment)
        # Work that was filed by hand is taken up too.
        for student in self.roster.students.keys() - self.entries[assignment].keys():
            path = notebook_path(self.course, "submitted", assignment, student)
            if path.exists():
                self.entries[assignment][student] = Entry(
                    [self._keep(path.name, path.read_bytes())]
                )
        if not self.entries[assignment]:
            return
        self._follow_source(assignment, _read(source))
        for number, (student, entry) in enumerate(sorted(self.entries[assignment].items()), 1):
            cells = self._original(entry)
            digest = _digest(entry.files[-1], source.read_bytes(), self.roster.identifiers[student])
            if cells is not None and digest != entry.graded:
                self.progress(f"[{number}/{len(self.entries[assignment])}] {assignment}, {student}")
                self._grade_one(assignment, student, cells)
                entry.graded = digest
                self._save()

    def _follow_source(self, assignment: str, source: NotebookNode) -> None:
        """Release an assignment again if cells were dropped from it, or their points changed."""
        roles = map(_repair.role, source.cells)
        wanted = {x["grade_id"]: float(x["points"]) for x in roles if x.get("grade")}
        with gradebook_of(self.course) as gradebook:
            cells = gradebook.find_notebook(assignment, assignment).grade_cells
            if wanted == {cell.name: cell.max_score for cell in cells}:
                return
            # nbgrader changes no assignment that has submissions, so they are graded anew.
            for student, entry in self.entries[assignment].items():
                entry.by_hand |= _grader.by_hand(gradebook, assignment, student)
                entry.comments |= _grader.words(gradebook, assignment, student)
                entry.graded = ""
            self._save()
            for work in gradebook.assignment_submissions(assignment):
                gradebook.remove_submission(assignment, work.student.id)
        self.progress(f"{assignment} has changed, so it is released and marked again.")
        _grader.release(self.course, assignment, again=True)
        self.releases[assignment] = _read(notebook_path(self.course, "release", assignment))

    def _grade_one(self, assignment: str, student: str, cells: list[NotebookNode]) -> None:
        """Grade one notebook, and put back the marks by hand. Changed work needs another look."""
        entry = self.entries[assignment][student]
        notebook = _repair.repaired(cells, self.releases[assignment])
        graded = notebook_path(self.course, "autograded", assignment, student)
        before = _outcome.work_in(_read(graded)) if graded.exists() else {}
        now = _outcome.work_in(notebook)
        with gradebook_of(self.course) as gradebook:
            entry.by_hand |= _grader.by_hand(gradebook, assignment, student)
        submitted = notebook_path(self.course, "submitted", assignment, student)
        with replacing(submitted) as stream:
            stream.write(nbformat.writes(notebook).encode(errors="replace"))
        _grader.convert("Autograde", self.course, assignment, student)
        if not graded.exists():
            return
        with gradebook_of(self.course) as gradebook:
            grades = _grader.grades(gradebook, assignment, student)
            given = {name: x for name, x in entry.by_hand.items() if name in grades}
            still = [name for name in entry.changed if name in given and given[name]["open"]]
            entry.changed = [x for x in given if x in still or before.get(x) != now[x]]
            for name, mark in given.items():
                grades[name].manual_score = mark["score"]
                grades[name].extra_credit = mark["extra"]
                grades[name].needs_manual_grade = name in entry.changed
            for name, comment in _grader.comments(gradebook, assignment, student).items():
                comment.manual_comment = entry.comments.get(name, comment.manual_comment)
            gradebook.db.commit()
        entry.by_hand = {}
        entry.comments = {}

    def _judge(self, gradebook: Any, assignment: str, student: str) -> tuple[str, str]:
        """Return a hand-in's status, and the reason if its score cannot stand yet."""
        entry = self.entries[assignment][student]
        graded = notebook_path(self.course, "autograded", assignment, student)
        if self._original(entry) is None:
            return "could not be run", _UNREADABLE
        grades = _grader.grades(gradebook, assignment, student)
        if not (graded.exists() and grades):
            entry.graded = ""  # so it is tried again
            return "could not be run", "its kernel died, or would not stop"
        notebook = _read(graded)
        if _outcome.asks_the_book(notebook):
            self.notes.append((assignment, student, "Its code asks the book for the answers."))
        if why := _outcome.why_not_run(notebook, grades):
            entry.graded = "" if why == _outcome.TIMED_OUT else entry.graded
            return "could not be run", why
        if again := [
            name for name in entry.changed if name in grades and grades[name].needs_manual_grade
        ]:
            return "to mark by hand", f"{', '.join(again)} changed since it was marked by hand"
        if waiting := [
            x for x in grades.values() if x.manual_score is None and x.auto_score is None
        ]:
            return "to mark by hand", count_text(len(waiting), "written answer")
        return "marked", ""

    def _report_to(self, gradebook: Any, assignment: str, student: str) -> None:
        """Write a student's feedback, if their marks or comments have changed."""
        entry = self.entries[assignment][student]
        marks = (
            _grader.by_hand(gradebook, assignment, student),
            _grader.words(gradebook, assignment, student),
        )
        digest = _digest(entry.files[-1], entry.graded, marks)
        if digest != entry.reported:
            _grader.convert("GenerateFeedback", self.course, assignment, student)
            entry.reported = digest

    def write(self, placed: set[str]) -> str:
        """Write the marks, the notes and the feedback, and return the report."""
        statuses = {}
        scores = {}
        with gradebook_of(self.course) as gradebook:
            most = {name: gradebook.find_assignment(name).max_score for name in self.releases}
            for assignment in most:
                work = {x.student.id: x for x in gradebook.assignment_submissions(assignment)}
                for student, entry in sorted(self.entries[assignment].items()):
                    status, why = self._judge(gradebook, assignment, student)
                    statuses[assignment, student] = status
                    if why:
                        self.notes.append((assignment, student, f"Left blank, {status}: {why}"))
                    else:
                        scores[assignment, student] = score_of(work[student])
                    if entry.late or (student in work and work[student].total_seconds_late > 0):
                        self.notes.append((assignment, student, "Late."))
                    if student in work and why != _UNREADABLE:
                        self._report_to(gradebook, assignment, student)
            export_marks(gradebook, self.course / "marks.csv", statuses)
        self._save()
        for assignment in sorted(placed):
            absent = [x for x in self.roster.students if x not in self.entries[assignment]]
            self.notes += [
                (assignment, student, "Left blank, not submitted.") for student in absent
            ]
        write_gradebook(self.course / "gradebook.csv", self.roster, most, scores, placed)
        write_csv(self.course / "notes.csv", [("assignment", "id", "note"), *self.notes])
        return "\n".join(self._report(placed, scores))

    def _report(self, placed: set[str], scores: dict[tuple[str, str], float]) -> Iterator[str]:
        for assignment in sorted(placed):
            final = sum(name == assignment for name, _ in scores)
            yield (
                f"{assignment}: {len(self.entries[assignment])} of {len(self.roster.students)} "
                f"handed in, and {count_text(final, 'score')} can stand."
            )
            yield from (
                f"  {student}: {text}" for name, student, text in self.notes if name == assignment
            )
        yield from (text for name, _, text in self.notes if not name)
        if not self.roster.headings:
            yield "For your system's own layout, give its roster once more to meterbook course."
        yield f"Wrote gradebook.csv, marks.csv, notes.csv and feedback in {self.course}"
