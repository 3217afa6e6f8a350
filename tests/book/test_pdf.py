"""The printed book."""

import re

import pytest
from pypdf import PdfReader

from meterbook.publishing._execute import cache_folder


@pytest.fixture(scope="module")
def tex_file(find_program, request):
    """Return a function that reads one of TeX's files by its ending."""
    find_program("TeX", "xelatex")
    find_program("TeX", "latexmk")
    built = request.getfixturevalue("built")
    folder = cache_folder(built).with_name("print") / "output"
    return lambda ending: (folder / f"meterbook.{ending}").read_text("utf-8", "replace")


def test_nothing_is_clipped_missing_or_undefined(tex_file):
    log = tex_file("log")
    overfull = re.findall(r"Overfull \\[hv]box \(([\d.]+)pt too \w+\)(.*)", log)
    assert [box for box in overfull if float(box[0]) > 10] == []  # 10 pt stays within the margin
    assert re.findall(r"Missing character.*|.*Warning.*undefined.*", log) == []


def test_equations_figures_and_tables_have_the_numbers_of_the_site(tex_file, built, book):
    label = r"\\newlabel\{(?:equation:)?(book/[^:]+):((?:eq|fig|tab)-[^}]+)\}\{\{([\d.]+)\}"
    in_print = {(page, name): n for page, name, n in re.findall(label, tex_file("aux"))}
    number = (
        r'id="(?:equation-)?((?:eq|fig|tab)-[^"]+)".*?class="(?:eqno|caption-number)">\D*([\d.]+)'
    )
    on_site = {
        (page.docname, name): n
        for page in book.pages
        for name, n in re.findall(
            number, (built / "html" / f"{page.docname}.html").read_text("utf-8"), re.S
        )
    }
    assert {name[:3] for _, name in on_site} == {"eq-", "fig", "tab"}
    assert in_print == on_site


def test_exercises_have_the_numbers_of_the_site(tex_file, built, book):
    pages = [(built / "html" / f"{page.docname}.html").read_text("utf-8") for page in book.pages]
    on_site = re.findall(r'caption-number">Exercise ([\d.]+)', "".join(pages))
    assert on_site
    assert re.findall(r"\{note\}\{Exercise ([\d.]+)", tex_file("tex")) == on_site


def test_each_solution_stands_at_the_back_under_the_number_of_its_exercise(tex_file):
    chapters, back = tex_file("tex").split("\\begin{document}")[1].split("\\solutions\n")
    exercise = (
        r"\\label\{exercise:([^}]+)\}\s*\\begin\{sphinxadmonition\}\{note\}\{Exercise ([\d.]+)"
    )
    exercises = re.findall(exercise, chapters)
    assert exercises
    assert re.findall(r"\\solutionto\{([^}]+)\}\{([\d.]+)\}", back) == exercises
    assert re.findall(r"\\seesolution\{([^}]+)\}", chapters) == [label for label, _ in exercises]


def test_tables_are_set_as_tables(tex_file, built, book):
    pages = [(built / "html" / f"{page.docname}.html").read_text("utf-8") for page in book.pages]
    on_site = sum(page.count("<table ") for page in pages)
    assert len(re.findall(r"\\begin\{(?:tabular|tabulary|longtable)\}", tex_file("tex"))) == on_site


def test_each_chapter_has_the_number_of_the_site(tex_file, built, book):
    in_print = re.findall(r"\\contentsline \{chapter\}\{\\numberline \{(\d+)\}", tex_file("toc"))
    pages = [(built / "html" / f"{page.docname}.html").read_text("utf-8") for page in book.pages]
    on_site = re.findall(r'<h1><span class="section-number">(\d+)', "".join(pages))
    assert in_print == on_site == [str(page.number) for page in book.pages if page.number]


def test_the_python_api_is_left_to_the_site(tex_file, built):
    assert 'class="py function"' in (built / "html/book/reference/api.html").read_text("utf-8")
    assert "\\begin{fulllineitems}" not in tex_file("tex")


def test_the_site_offers_the_pdf(tex_file, built):
    assert "../meterbook.pdf" in (built / "html/book/index.html").read_text("utf-8")
    assert "Uncertainty in Flow" in PdfReader(built / "html/meterbook.pdf").metadata.title
