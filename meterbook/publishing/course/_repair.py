"""A student's notebook, set back into the frame of its assignment.

Students copy, delete, move and replace cells, and some editors drop nbgrader's metadata. So the
assignment's own cells are taken from the release, in its order, and each cell of the student's
stays behind the cell that it followed.
"""

import copy
import json
import re
from collections import defaultdict

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

BESIDE = "(The student's answer is in the cells beside this one.)"


def read_notebook(content: bytes) -> list[NotebookNode] | None:
    """Return the type, text and nbgrader's name of each cell; None if this is no notebook."""
    try:
        cells = []
        for cell in json.loads(content)["cells"]:
            role = (cell.get("metadata") or {}).get("nbgrader") or {}
            name = str(role.get("grade_id", ""))
            plain = {
                "cell_type": cell["cell_type"],
                "source": "".join(cell["source"]),
                "name": name,
            }
            cells.append(nbformat.from_dict(plain | {"attachments": cell.get("attachments") or {}}))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return cells


def role(cell: NotebookNode) -> dict:
    return dict(cell.metadata.get("nbgrader", {}))


def typed_id(cells: list[NotebookNode]) -> str:
    """Return the id that a notebook gives, if it is written plainly."""
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    found = re.findall(r"""(?m)^student_id *= *(?:"(.*?)"|'(.*?)'|(\d+))""", code)
    return "".join(found[-1]).strip() if found else ""


def which_assignment(cells: list[NotebookNode], releases: dict[str, NotebookNode]) -> str:
    """Return the assignment with which a notebook has most in common, or "" if none stands out."""
    own = {cell.name for cell in cells} | {cell.source for cell in cells}
    scores = {}
    for name, release in releases.items():
        labels = {role(cell).get("grade_id", "") for cell in release.cells}
        marks = {label for label in labels if label.startswith("ex-")}
        texts = [cell.source for cell in release.cells if cell.cell_type == "markdown"]
        marks |= {text for text in texts if text.startswith("#")}
        scores[name] = len(own & marks)
    best = [name for name, score in scores.items() if score and score == max(scores.values())]
    # A chapter's own notebook has the same headings, but no cell for the id and no tests.
    is_homework = any(cell.name or "student_id" in cell.source for cell in cells)
    return best[0] if len(best) == 1 and is_homework else ""


def repaired(cells: list[NotebookNode], release: NotebookNode) -> NotebookNode:
    """Return the released notebook with the student's work in it."""
    frame = [copy.deepcopy(cell) for cell in release.cells if role(cell)]
    following = _sorted_into(cells, frame)
    result = [_plain(cell) for cell in following[-1]]
    for index, slot in enumerate(frame):
        own = following[index]
        is_next_written = index + 1 < len(frame) and _is_written(frame[index + 1])
        if is_next_written:  # what follows the prompt belongs to its answer
            following[index + 1][:0] = own
            own = []
        if _is_written(slot):
            own = _fill_in(slot, own)
        result += [slot, *map(_plain, own)]
    for index, cell in enumerate(result):
        cell.id = f"cell-{index}"
    return new_notebook(cells=result, metadata=release.metadata)


def _sorted_into(cells: list[NotebookNode], frame: list[NotebookNode]) -> dict[int, list]:
    """Return the student's own cells by the index of the frame's cell that each follows."""
    names = [role(slot)["grade_id"] for slot in frame]
    following: dict[int, list] = defaultdict(list)
    seen = set()
    place = -1
    for cell in cells:
        same_text = [i for i, slot in enumerate(frame) if slot.source == cell.source]
        if cell.name in names:
            index = names.index(cell.name)
        elif same_text and not cell.name:
            index = next((i for i in same_text if i > place), same_text[0])
        else:
            following[place].append(cell)
            continue
        slot = frame[index]
        is_copy = index in seen
        seen.add(index)
        if cell.source == slot.source:
            place = place if is_copy else index
        elif is_copy:
            following[place].append(cell)
        elif role(slot)["solution"]:
            place = index
            following[place].append(cell)
        else:  # one of ours was edited, and is put back; work typed into a test runs before it
            if role(slot)["grade"]:
                following[place].append(cell)
            place = index
    return following


def _is_written(slot: NotebookNode) -> bool:
    return slot.cell_type == "markdown" and bool(role(slot)["solution"])


def _fill_in(slot: NotebookNode, own: list[NotebookNode]) -> list[NotebookNode]:
    """Put the student's words into a cell for reasoning, and return their other cells."""
    # A cell with another name begins an exercise that was dropped, and is no answer to this one.
    names = ("", role(slot)["grade_id"])
    end = next((i for i, cell in enumerate(own) if cell.name not in names), len(own))
    answer = [cell for cell in own[:end] if cell.source.strip()]
    words = [cell for cell in answer if cell.cell_type != "code"]
    code = [cell for cell in answer if cell.cell_type == "code"]
    if answer:
        slot.source = "\n\n".join(cell.source for cell in words) or BESIDE
    if pictures := {key: x for cell in words for key, x in cell.attachments.items()}:
        slot.attachments = pictures
    return [*code, *own[end:]]


def _plain(cell: NotebookNode) -> NotebookNode:
    if cell.cell_type == "code":
        return new_code_cell(cell.source)
    text = new_markdown_cell(cell.source)
    if cell.attachments:
        text.attachments = cell.attachments
    return text
