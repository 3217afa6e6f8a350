"""The site in Chromium, opened from ``file://``, with every network request blocked."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from playwright.sync_api import expect, sync_playwright

from meterbook.publishing._book import Book

PAGES = [page.docname for page in Book.bundled().pages]
PHONE, DESKTOP = {"width": 375, "height": 740}, {"width": 1280, "height": 900}
LAPTOP = {"width": 1200, "height": 900}
PROSE = """() => {
    const article = document.querySelector("article.bd-article").cloneNode(true);
    article.querySelectorAll("pre, code, mjx-container, [hidden]").forEach(node => node.remove());
    return article.textContent;
}"""
# What hides a part of itself sideways. The page has a few frames in which to fit itself.
CUT_OFF = """async selector => {
    const isCut = node => node.matches("span.math")
        ? node.querySelector("mjx-math").offsetWidth > node.clientWidth + 1
        : node.scrollWidth > node.clientWidth + 1;
    const find = () => [...document.querySelectorAll(selector)].filter(isCut);
    for (let frame = 0; frame < 60 && find().length; frame++) {
        await new Promise(requestAnimationFrame);
    }
    return find().map(node => node.closest("[id]").id + ": " + node.textContent.slice(0, 60));
}"""
MATHS_AND_TABLES = ".math, div.math mjx-container, .pst-scrollable-table-container, article table"


@pytest.fixture(scope="module")
def browser(find_program):
    path = find_program("Chromium", "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def visit(browser, built):
    """Open a page. The test fails if it asked the network for anything, or lacked a file."""
    context, troubles = browser.new_context(), []
    context.route(re.compile("^(?!file:|data:)"), lambda route: route.abort())
    context.on("requestfailed", lambda request: troubles.append(request.url))

    def open_page(docname, size=DESKTOP, scheme="light"):
        tab = context.new_page()
        tab.on("pageerror", lambda error: troubles.append(str(error)))
        tab.set_viewport_size(size)
        tab.emulate_media(color_scheme=scheme)
        tab.goto((built / "html" / f"{docname}.html").as_uri())
        tab.evaluate("async () => { await window.MathJax?.startup?.promise; }")
        return tab

    yield open_page
    context.close()
    assert troubles == []


@cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text(encoding="utf-8")))


def is_broken(link):
    url = urlsplit(link)
    if url.scheme != "file":
        return False
    path = Path(url2pathname(url.path))
    return not path.is_file() or bool(url.fragment and unquote(url.fragment) not in anchors(path))


@pytest.mark.parametrize("docname", PAGES)
def test_a_page_is_whole_at_each_width(visit, docname):
    tab = visit(docname)
    assert re.findall(r"\\[a-zA-Z(\[]+|\$|\{[a-z:]+\}|\bnan\b", tab.evaluate(PROSE)) == []
    assert (
        tab.locator("mjx-merror, mjx-mtext[style*=red], .math:not(:has(mjx-container))").count()
        == 0
    )
    images = "[...document.querySelectorAll('article img')]"
    assert tab.evaluate(f"{images}.filter(i => !i.naturalWidth || i.alt.length < 30).length") == 0
    assert list(filter(is_broken, tab.evaluate("[...document.links].map(a => a.href)"))) == []
    tab.evaluate("""() => {
        const name = "toggle-hidden";
        document.querySelectorAll(`.${name}`).forEach(n => n.classList.remove(name));
        document.querySelectorAll("article details").forEach(n => n.open = true);
    }""")
    # Code that the reader is meant to read fits a desktop without the help of wrapping.
    style = tab.add_style_tag(content=".cell > .cell_input pre { white-space: pre !important }")
    assert tab.evaluate(CUT_OFF, ".cell > .cell_input pre") == []
    style.evaluate("node => node.remove()")
    for size in (DESKTOP, LAPTOP, PHONE):
        tab.set_viewport_size(size)
        code = "" if size == PHONE else ", article pre, .highlight, .cell_output"
        assert tab.evaluate(CUT_OFF, MATHS_AND_TABLES + code) == [], size
        tab.wait_for_function("document.documentElement.scrollWidth <= innerWidth", timeout=5000)


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_the_contents_lead_to_a_chapter(visit, size):
    tab = visit("book/index", size)
    if size == PHONE:
        tab.locator(".primary-toggle:visible").click()
    tab.locator(".bd-docs-nav a[href$='cases/sampler.html']:visible").click()
    expect(tab).to_have_url(re.compile("cases/sampler.html$"))


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_search_finds_a_chapter(visit, size):
    tab = visit("book/index", size)
    tab.locator(".search-button__button:visible").first.click()
    tab.locator("input[type=search]:visible").fill("trifurcation")
    tab.keyboard.press("Enter")
    tab.wait_for_url(re.compile("search.html"))
    expect(tab.locator("#search-results a[href*='cases/trifurcation.html']").first).to_be_visible()


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_a_solution_is_folded_until_it_is_clicked(visit, size):
    solution = visit("book/cases/totalized-volume", size).locator(".solution").first
    body = solution.locator("> :not(.admonition-title)").first
    expect(body).to_have_css("height", "0px")
    solution.locator(".toggle-button").click()
    expect(body).not_to_have_css("height", "0px")


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
@pytest.mark.parametrize("chapter", ["constant-flow", "sewer", "sampler"])
def test_each_slider_moves_its_curves(visit, chapter, size):
    box = visit(f"book/cases/{chapter}", size).locator(".slider-plot").first
    drawn = "box => [...box.querySelectorAll('.trace path')].map(p => p.outerHTML).join()"
    expect(box.locator(".js-line").first).to_be_attached()
    sliders = box.locator("input[type=range]").all()
    assert sliders
    for slider in sliders:
        slider.press("Home")
        before = box.evaluate(drawn)
        slider.press("End")
        assert box.evaluate(drawn) != before


def test_figures_keep_a_white_ground_in_the_dark_theme(visit):
    tab = visit("book/cases/sewer", scheme="dark")
    expect(tab.locator("html")).to_have_attribute("data-theme", "dark")
    figures = tab.locator("article figure img, .slider-plot").all()
    assert figures
    for figure in figures:
        expect(figure).to_have_css("background-color", "rgb(255, 255, 255)")
        expect(figure).to_have_css("filter", "none")
