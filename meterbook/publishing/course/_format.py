"""The record of a course's format, and of the version that set each assignment.

A course without the record is in format 1, and keeps no roster.
"""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.publishing.course._grader import CONFIG

FORMAT = 2
_FILE = "course.json"


def _record(course: Path) -> dict[str, Any]:
    path = course / _FILE
    return json.loads(path.read_bytes()) if path.exists() else {"format": 1, "assignments": {}}


def check_course(course: Path) -> None:
    """Refuse a folder that is no course, or one of a format to come."""
    if not (course / CONFIG).exists():
        raise InputError(f"{course} is not a course. Give a folder that meterbook course wrote.")
    record = _record(course)
    if record["format"] > FORMAT:
        raise InputError(
            f"{course} was set with meterbook {record['version']}, whose courses this version "
            "cannot read. Install that version, or a later one."
        )


def record_version(course: Path, assignments: list[str]) -> None:
    ours = version("meterbook")
    set_with = _record(course)["assignments"] | dict.fromkeys(assignments, ours)
    record = {"format": FORMAT, "version": ours, "assignments": set_with}
    with replacing(course / _FILE) as stream:
        stream.write(json.dumps(record, indent=1).encode())
