"""Set and mark a simulated class of sixty: python -m tests.benchmarks.course [PAGE]"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.classroom import read_marks, solved

PAGE = sys.argv[1] if len(sys.argv) > 1 else "cases/net-balance"
STUDENTS = [f"s{i:04}" for i in range(60)]


def timed(what, target, tool, *arguments, cwd):
    start = time.perf_counter()
    command = [Path(sys.executable).with_name(tool), *arguments]
    subprocess.run(command, cwd=cwd, check=True, capture_output=True)
    print(f"| {what} | {time.perf_counter() - start:.0f} | {target} |", flush=True)


with tempfile.TemporaryDirectory() as name:
    folder, course = Path(name), Path(name, "one")
    for part in ("book", "data"):  # a copy of the book, so that no earlier build helps
        shutil.copytree(part, folder / part)
    shutil.copy("_toc.yml", folder)
    (folder / "class.csv").write_text("\n".join(["id", *STUDENTS]))
    setting = ["--roster", "class.csv"]
    print(f"| {PAGE} | Wall, s | Target, s |\n|:--|--:|--:|")
    timed("Write its notebook", 20, "meterbook", "notebooks", "nb", "--only", PAGE, cwd=folder)
    timed("Set every assignment", 60, "meterbook", "course", "all", *setting, cwd=folder)
    timed("Set this one", 60, "meterbook", "course", "one", *setting, "--only", PAGE, cwd=folder)
    [assignment] = (path.name for path in (course / "release").iterdir())
    (folder / "download").mkdir()
    for student in STUDENTS:
        text = solved(course, assignment, student)
        (folder / "download" / f"{student}.ipynb").write_text(text, encoding="utf-8")
    timed("Mark it, with feedback", 600, "meterbook", "mark", "one", "download", cwd=folder)
    [score] = {float(row["code"]) for row in read_marks(course)}
    assert score > 0
