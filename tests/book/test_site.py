"""The site in Chromium, opened from ``file://``, with every network request blocked."""

import io
import json
import re
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from meterbook.publishing import _outputs
from meterbook.publishing._book import Book
from meterbook.publishing._execute import cache_folder
from meterbook.publishing._exercises import Answer

TEXTS = {page.docname: page.text for page in Book.bundled().pages}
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
PHONE_OUTPUTS = ", .output:not(.scrolls) pre"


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


def answers(notebook):
    cells = json.loads(notebook.read_bytes())["cells"] if notebook.exists() else []
    marked = [_outputs.marks(output) for cell in cells for output in cell.get("outputs", [])]
    return [x["answer"]["name"] for x in marked if x.get("kind") == "answer"]


def is_broken(link):
    url = urlsplit(link)
    if url.scheme != "file":
        return False
    path = Path(url2pathname(url.path))
    return not path.is_file() or bool(url.fragment and unquote(url.fragment) not in anchors(path))


@pytest.mark.parametrize("docname", TEXTS)
def test_a_page_is_whole_at_each_width(visit, built, docname):
    tab = visit(docname)
    assert re.findall(r"\\[a-zA-Z(\[]+|\$|\{[a-z:]+\}|\bnan\b", tab.evaluate(PROSE)) == []
    assert (
        tab.locator("mjx-merror, mjx-mtext[style*=red], .math:not(:has(mjx-container))").count()
        == 0
    )
    images = "[...document.querySelectorAll('article img')]"
    assert tab.evaluate(f"{images}.filter(i => !i.naturalWidth || i.alt.length < 30).length") == 0
    assert list(filter(is_broken, tab.evaluate("[...document.links].map(a => a.href)"))) == []
    boxes = tab.locator(".exercise .answer input:visible")
    declared = answers(cache_folder(built).with_name("source") / f"{docname}.ipynb")
    assert len(declared) >= TEXTS[docname].count("page.answer(")  # a loop may declare several
    assert boxes.evaluate_all("all => all.map(x => x.id)") == [f"answer-{x}" for x in declared]
    assert tab.locator(".solution .answer").count() == 0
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
        code = PHONE_OUTPUTS if size == PHONE else ", article pre, .highlight, .cell_output"
        assert tab.evaluate(CUT_OFF, MATHS_AND_TABLES + code) == [], size
        tab.wait_for_function("document.documentElement.scrollWidth <= innerWidth", timeout=5000)
    assert tab.locator("td.lifted.text-right:not(:first-child)").count() == 0  # a number astray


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
    frame = visit(f"book/cases/{chapter}", size).frame_locator(".slider iframe")
    chart = frame.locator("#chart")
    drawn = "chart => [...chart.querySelectorAll('.curve')].map(p => p.outerHTML).join()"
    expect(chart.locator(".curve").first).to_be_visible()
    sliders = frame.locator("input[type=range]").all()
    assert sliders
    for slider in sliders:
        slider.press("Home")
        before, labels = chart.evaluate(drawn), chart.locator("text").all_text_contents()
        slider.press("End")
        assert chart.evaluate(drawn) != before
        assert chart.locator("text").all_text_contents() == labels
    assert chart.evaluate("chart => chart.getBoundingClientRect().bottom <= innerHeight")


@pytest.mark.parametrize("trusted", [True, False])
def test_a_notebooks_slider_works_alone_or_says_to_run_it(browser, monkeypatch, trusted):
    shown, name = [], "<b>'Q' &amp; \"q\"</script>"
    monkeypatch.setattr(_outputs, "_display", lambda data, metadata: shown.append(data))
    plot = _outputs.slider_frames(
        {"Height": {"low": 1, "high": 2}},
        lambda y: {name: ([1, 10, 100, 1000], [0, y, float("nan"), y]), "Point": ([10], [y])},
        {},
    )
    axes = {"x": {"label": "n", "log": True}, "y": {"label": "u", "log": False}}
    _outputs.show_slider(plot | axes, "Move it.")
    with browser.new_context(offline=True, java_script_enabled=trusted) as context:
        tab = context.new_page()
        tab.set_content(shown[0]["text/html"])
        expect(tab.get_by_text("Run the notebook")).to_have_count(0 if trusted else 1)
        if trusted:
            frame = tab.frame_locator("iframe")
            expect(frame.locator("#legend span")).to_have_text([name, "Point"])
            frame.get_by_label("Height").press("End")
            line, point = (x.get_attribute("d") for x in frame.locator("#chart .curve").all())
            assert re.findall("[ML]", line) == ["M", "L", "M"]
            x, y = map(float, point[1:-2].split(","))  # the marker lies on the ticks 10 and 2
            assert float(frame.locator("text:text-is('10')").first.get_attribute("x")) == x
            assert float(frame.locator("text:text-is('2')").last.get_attribute("y")) - 4 == y


def test_an_answer_is_checked_by_keyboard(visit):
    docname = next(name for name, text in TEXTS.items() if "slips=" in text)
    form = visit(docname, PHONE).locator(""".answer form:not([data-answer*='"slips": {}'])""").first
    answer = Answer(**json.loads(form.get_attribute("data-answer")))

    def verdict(typed):
        form.get_by_label(answer.what).fill(typed)
        form.page.keyboard.press("Enter")
        return form.get_by_role("status").inner_text()

    assert verdict(f"{answer.value:.6e}".replace(".", ",")).startswith("Right. (Read as ")
    for sentence, slip in answer.slips.items():
        assert verdict(str(slip)) == answer.judge(slip) == f"Not yet. {sentence}"
    assert verdict("-987654321") == "Not yet."
    for typed in ("", "3 m³", "1,2,3", "0x10", "2×105", "1e999", "."):
        assert verdict(typed) == answer.judge("no number")

    known = {"value": -1250, "within": 0.01, "absolute": 0, "slips": {"<b>Halved.</b>": -625}}
    form.evaluate("(form, known) => form.dataset.answer = JSON.stringify(known)", known)
    for typed in ("−1 250", "-1,250", "-1,250.0", "-1.250,0", "-1,25E3", "−1.25 × 10³"):
        assert verdict(typed) == "Right. (Read as -1250.)"
    assert verdict("1,250") == "Not yet. (Read as 1250 and as 1.25.)"
    assert verdict("-625") == "Not yet. <b>Halved.</b>"
    assert [verdict("-1262"), verdict("-1263")] == ["Right.", "Not yet."]


def test_the_dark_theme_darkens_a_figures_ground_and_keeps_its_colours(visit):
    tab = visit("book/cases/sewer", scheme="dark")
    image = tab.locator("article figure img").first
    for figure in (image, tab.locator(".slider iframe").first):
        shown = Image.open(io.BytesIO(figure.screenshot())).convert("L")
        assert np.median(shown) < 30

    def as_shown(colour):
        svg = f"<svg xmlns='http://www.w3.org/2000/svg' style='background: {colour}'/>"
        source = f"data:image/svg+xml,{quote(svg)}"
        image.evaluate("(image, src) => { image.src = src; return image.decode(); }", source)
        shot = Image.open(io.BytesIO(image.screenshot())).convert("RGB")
        return rgb_to_hsv(np.median(shot, axis=(0, 1)) / 255)

    for name, colour in _outputs.COLOURS.items():
        hue, saturation, _ = rgb_to_hsv(to_rgb(colour))
        shown_hue, shown_saturation, brightness = as_shown(colour)
        assert brightness > (0.65 if saturation else 0.5), name  # a dark orange is brown
        assert shown_hue == pytest.approx(hue, abs=0.02), name
        assert shown_saturation == pytest.approx(saturation, abs=0.3), name  # dark ones pale


def test_a_figure_can_be_enlarged_on_a_phone(visit):
    tab = visit("book/cases/sewer", PHONE)
    figure, view = tab.locator("article figure").first, tab.get_by_role("dialog")
    expect(tab.locator(".enlarge:visible")).to_have_count(tab.locator("article figure").count())
    for control in (figure.locator("img"), figure.get_by_role("button", name="Enlarge")):
        control.click()
        assert view.locator("img").bounding_box()["width"] > 2 * PHONE["width"]
        assert view.locator("img").bounding_box()["x"] >= 0  # or its left could not be reached
        view.get_by_role("button", name="Close").click()
        expect(view).to_have_count(0)


def test_each_count_of_the_audit_has_its_verdict_beside_it_on_a_phone(visit):
    tab = visit("book/reference/audit", PHONE)
    table = tab.locator("#tab-audit-counts")
    verdicts = [text.strip() for text in table.locator("th").all_text_contents()[1:]]
    expect(table.locator("tbody tr").first.locator(".cell-heading")).to_have_text(verdicts)
    tab.set_viewport_size(DESKTOP)
    expect(table.locator(".cell-heading")).to_have_count(0)


@pytest.mark.parametrize(
    ("printed", "lines", "scrolls"),
    [
        ("word " * 12, 2, False),
        ("a" + " " * 55 + "b\nc  d", 2, False),
        ("a" + " " * 99 + "b\nc  d", 2, True),
    ],
    ids=["a sentence wraps", "columns shrink", "wide columns say that they scroll"],
)
def test_an_output_is_not_clipped_on_a_phone(visit, printed, lines, scrolls):
    tab = visit("book/cases/sewer")
    output = tab.locator("section > .cell .output.stream").first
    text = output.locator("pre")
    text.evaluate("(pre, text) => pre.textContent = text", printed)
    tab.set_viewport_size(PHONE)
    assert bool(tab.evaluate(CUT_OFF, f"#{text.get_attribute('id')}")) == scrolls
    notice = output.evaluate("box => getComputedStyle(box, '::after').content")
    assert ("Scroll sideways" in notice) == scrolls
    count_lines = """pre => {
        const range = new Range();
        range.selectNodeContents(pre);
        return new Set([...range.getClientRects()].map(line => line.top)).size;
    }"""
    assert text.evaluate(count_lines) == lines


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_a_heading_outweighs_those_below_it(visit, size):
    article = visit("book/cases/sewer", size).locator("article.bd-article")
    styles = """article => ["h1", "h2", "h3", "h4"].map(name => {
        const style = getComputedStyle(article.appendChild(document.createElement(name)));
        return [parseFloat(style.fontSize), Number(style.fontWeight)];
    })"""
    for (size_above, weight_above), (size_below, weight_below) in pairwise(
        article.evaluate(styles)
    ):
        assert size_above > size_below
        assert weight_above >= weight_below


def test_a_link_to_the_glossary_has_the_colour_of_its_sentence(visit):
    link = visit("book/methods/budgets").locator("article p > a:has(.std-term)").first
    expect(link).to_have_css("color", link.evaluate("a => getComputedStyle(a.parentNode).color"))
    expect(link).to_have_css("text-decoration-style", "dotted")
