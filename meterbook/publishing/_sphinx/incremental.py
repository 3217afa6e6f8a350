"""Write only the pages that changed, and still give the site that a cold build would."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def _targets(env: BuildEnvironment) -> str:
    """Return all that one page can show of another: its title, its labels and its citations."""
    return repr(
        [
            sorted((name, title.astext()) for name, title in env.titles.items()),
            sorted(item for domain in env.domains.values() for item in domain.get_objects()),
            sorted(env.domaindata["math"]["objects"].items()),
            sorted(
                {key for ref in env.domaindata["cite"]["citation_refs"] for key, *_ in ref.targets}
            ),
            sorted(env.toctree_includes.items()),
        ]
    )


def rewrite_if_targets_changed(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Write every page if a link on an unchanged page might now break or read differently."""
    record, targets = Path(app.doctreedir, "targets.txt"), _targets(env)
    if not record.exists() or record.read_text(encoding="utf-8") != targets:
        record.write_text(targets, encoding="utf-8")
        return sorted(env.found_docs)
    return []


def remove_leftovers(app: Sphinx, error: Exception | None) -> None:
    """Delete the pages, figures and downloads that only an earlier state of the book had."""
    if error or app.builder.format != "html":
        return
    env, site = app.env, Path(app.outdir)
    used = {site / "_images" / name for _, name in env.images.values()}
    used |= {site / "_downloads" / Path(name).parent for _, name in env.dlfiles.values()}
    used |= {site / f"{name}.html" for name in env.found_docs}
    patterns = ("_images/*", "_downloads/*", "book/**/*.html")
    for path in {path for pattern in patterns for path in site.glob(pattern)} - used:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
