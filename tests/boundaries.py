"""A contract for import-linter, whose wildcards cannot match names that begin with ``_``."""

import sys

from importlinter import Contract, ContractCheck, output

FOR_HELPERS = {"helpers", "numpy", "scipy", *sys.stdlib_module_names}
# The root of helpers has one private module that every subpackage shares.
SHARED = "helpers._display"


def trespasses(importer, imported):
    if importer.startswith("helpers") and imported.partition(".")[0] not in FOR_HELPERS:
        return True
    owner, private, _ = imported.partition("._")
    return bool(private) and imported != SHARED and not f"{importer}.".startswith(f"{owner}.")


class Boundaries(Contract):
    def check(self, graph, verbose):
        found = [
            f"{importer} imports {imported}"
            for importer in sorted(graph.modules)
            for imported in graph.find_modules_directly_imported_by(importer)
            if trespasses(importer, imported)
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(line)
