"""Run Jupyter Book's Sphinx strictly: ``BUILDER SOURCE OUTPUT DOCTREES [TAG ...]``.

This is a process of its own, because Sphinx changes the global state of docutils and logging.
"""

import gc
import sys
from pathlib import Path

from jupyter_book.sphinx import build_sphinx
from sphinx.util.console import nocolor

if __name__ == "__main__":
    builder, source, output, doctrees, *tags = sys.argv[1:]
    nocolor()
    gc.set_threshold(1_000_000)  # Sphinx loads a page's whole tree for each reference to a figure
    status = build_sphinx(
        Path(source),
        Path(output),
        doctreedir=doctrees,
        builder=builder,
        tags=tags,
        noconfig=True,
        path_config=Path(source, "_config.yml"),
        confoverrides={
            "external_toc_path": Path(source, "_toc.yml").as_posix(),
            "latex_individualpages": False,
            "nb_execution_mode": "off",
            "nitpicky": True,
        },
        quiet=True,
        warningiserror=True,
        keep_going=True,
    )
    sys.exit(1 if status else 0)
