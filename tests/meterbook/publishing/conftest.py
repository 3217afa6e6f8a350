"""A book of two short pages, for testing the build apart from the real chapters."""

import shutil

import pytest
import yaml

from meterbook.publishing._book import Book

CHAPTER = """\
---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {name: python3, display_name: Python 3, language: python}
---

# A tank

```{admonition} What you will learn
:class: tip
- That {eq}`eq-sum` gives {glue:text}`total` of {glue:text}`limit`;
  see {numref}`tab-audit` and {doc}`../index`.
```

$$
V = \\sum_i V_i
$$ (eq-sum)

```{code-cell} ipython3
:tags: [parameters]

factor = 1.0
exercise_seed = 0
```

```{code-cell} ipython3
from helpers.flow.volumes import total_volume
from meterbook.publishing import Chapter, data_path

page = Chapter("cases/tank", source="tank")
total = factor * total_volume(data_path("tank", "volumes.txt").read_text().split()).volume
page.quote(total=f"{total:.0f} m³", limit="2,500")
page.check({"tank-total": total}, "tab-audit", caption="After {cite:t}`lanzersdorfer`.")
```

```{exercise-start} By computation: more
:label: ex-more
```

```{code-cell} ipython3
:tags: [secret]

_draw = page.exercise_rng("more")
given = _draw.integers(10**6)
```

```{code-cell} ipython3
print(given)
```

```{exercise-end}
```

```{solution-start} ex-more
:class: dropdown
```

The secret is to double it.

```{code-cell} ipython3
twice = 2 * given
print(twice)
```

```{code-cell} ipython3
:tags: [remove-input]

page.answer("twice", "the doubled number", "m³", within=0.001, slips={"You halved it.": given / 2})
```

```{solution-end}
```
"""

CLAIMS = """\
format = 1
title = "Tank"

[[claim]]
id = "tank-total"
where = "§1"
what = "Total"
printed = "30"
unit = "m³"
verdict = "reproduced"
"""


@pytest.fixture(scope="session")
def write_small_book():
    def write(root):
        real = Book.bundled().root
        config = yaml.safe_load((real / "_config.yml").read_text(encoding="utf-8"))
        files = {
            "_config.yml": yaml.safe_dump(config | {"bibtex_bibfiles": ["book/sources.bib"]}),
            "_toc.yml": "format: jb-book\nroot: book/index\nchapters:\n- file: book/cases/tank\n",
            "book/index.md": "# Front\n\n```{bibliography}\n```\n",
            "book/cases/tank.md": CHAPTER,
            "data/tank/volumes.txt": "10 20\n",
            "data/tank/claims.toml": CLAIMS,
        }
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text, encoding="utf-8")
        shutil.copy(real / "book/reference/sources.bib", root / "book")
        return root

    return write


@pytest.fixture
def small_book(write_small_book, tmp_path):
    return write_small_book(tmp_path / "a böok")
