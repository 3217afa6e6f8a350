"""Users' tables, timestamps, units and TOML descriptions, turned into arrays in SI."""

from meterbook.files._descriptions import Description, check_description, load_description
from meterbook.files._log import Column, Columns, Log, parse_time, read_columns, read_log
from meterbook.files._options import FileOptions
from meterbook.files._quantities import (
    StatedUncertainty,
    parse_duration,
    parse_quantity,
    parse_uncertainty,
)
from meterbook.files._units import KINDS as KINDS
from meterbook.files._units import Unit as Unit
from meterbook.files._units import find_unit as find_unit
from meterbook.files._units import require_unit as require_unit
from meterbook.files._words import fold as fold
from meterbook.files._words import listing as listing
from meterbook.files._words import tidy as tidy
from meterbook.files._words import without_flags as without_flags

__all__ = [
    "Column",
    "Columns",
    "Description",
    "FileOptions",
    "Log",
    "StatedUncertainty",
    "check_description",
    "load_description",
    "parse_duration",
    "parse_quantity",
    "parse_time",
    "parse_uncertainty",
    "read_columns",
    "read_log",
]
