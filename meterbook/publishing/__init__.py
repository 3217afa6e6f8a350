"""What a chapter needs: its page, its data, and the book's colours.

The modules here execute pages, check their claims (``audit``) and write them as plain
``notebooks``. Three folders make something of those: the ``build`` of the site and the PDF, a
``course`` for nbgrader, and a job's ``report``.
"""

from helpers._display import escape
from meterbook.publishing._book import BuildError as BuildError
from meterbook.publishing._book import data_path, district_file, district_inflows
from meterbook.publishing._chapter import Chapter, audit_ledger
from meterbook.publishing._exercises import mark
from meterbook.publishing._outputs import COLOURS

__all__ = [
    "COLOURS",
    "Chapter",
    "audit_ledger",
    "data_path",
    "district_file",
    "district_inflows",
    "escape",
    "mark",
]
