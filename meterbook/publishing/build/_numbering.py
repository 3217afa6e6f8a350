"""Number what an unnumbered chapter holds as if it were chapter 0: Figure 0.1, Exercise 0.1.

Plain numbers are left to the front page.
"""

from collections import Counter

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def unnumbered_pages(env: BuildEnvironment) -> set[str]:
    """Return the pages, other than the front page, that have no number though others have."""
    numbered = {name for name, numbers in env.toc_secnumbers.items() if numbers.get("")}
    return env.found_docs - numbered - {env.config.root_doc} if numbered else set()


def number_from_zero(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Renumber those pages' figures, tables, equations and exercises; return the pages."""
    unnumbered = unnumbered_pages(env)
    pages = [name for name in env.toc_fignumbers if name in unnumbered]
    counts: Counter[str] = Counter()
    for name in pages:
        for kind, numbers in env.toc_fignumbers[name].items():
            for label in numbers:
                counts[kind] += 1
                numbers[label] = (0, counts[kind])
    return pages
