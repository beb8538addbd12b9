"""The report in headless Chromium. GRIDREL_REQUIRE_BROWSER=1 turns the skip for want of one into a failure."""

import base64
import importlib.util
import os
import shutil
from xml.etree import ElementTree

import pytest

import gridrel as gr
from tests.report.named_grid import BAD_MATHS, MATHS, SCRIPT, oddly_named
from tests.studies.contingency_grids import link

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program or not importlib.util.find_spec("playwright"):
        give_up = pytest.fail if os.environ.get("GRIDREL_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up("needs Chromium on PATH, and playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def b4(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "study.html"
    gr.write_report(gr.load("cigre_b4"), path, seed=1)
    return path


@pytest.fixture
def visit(browser):
    """Open a file. No test may cause a request, a console message, an error or a dialog."""
    page, trouble = browser.new_page(viewport={"width": 1400, "height": 900}, offline=True), []

    def opened(path):
        page.on("request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or trouble.append(r.url))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert trouble == []


def marked(page, kind):
    return page.locator(f".marks .{kind}").evaluate_all("marks => marks.map(mark => mark.dataset.name)")


def column(page, section, number):
    cells = page.locator(f"#{section} tbody td:nth-child({number})")
    return cells.evaluate_all("cells => cells.filter(cell => cell.checkVisibility()).map(cell => cell.textContent)")


def test_it_is_small_and_whole_and_opens_with_the_verdict(visit, b4):
    page = visit(b4)
    assert b4.stat().st_size < 5e6
    assert page.locator("#verdict li strong").all_inner_texts() == ["Cb-B1", "Cb-B2", "Cm-B3"]
    assert page.locator("#verdict .cards").bounding_box()["y"] < 300
    widths = page.locator("figure img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) == 8 and all(widths)


def test_choosing_a_contingency_shows_it_on_the_diagram(visit, b4):
    page = visit(b4)
    page.get_by_role("button", name="Voltage").click()
    assert page.locator("svg:visible").get_attribute("data-view") == "Voltage"
    row = page.locator("#contingencies").get_by_role("button", name="Cb-B2", exact=True)
    row.click()
    assert (marked(page, "out"), marked(page, "shed")) == (["Cb-B2"], ["Ba-B2"])
    assert "Bm-F1/Bm-B5" in marked(page, "broken") and "743 MW at Ba-B2" in page.locator("#choice").inner_text()
    cross = page.locator(".marks .out").bounding_box()
    symbol = page.locator("svg:visible path", has_text="Cb-B2 (converter)").last.bounding_box()
    assert abs(cross["x"] - symbol["x"]) < 10 and abs(cross["y"] - symbol["y"]) < 10 and 0 < cross["y"] < 900
    page.locator("#cut-sets").get_by_role("button", name="Cb-A1 + Cb-D1", exact=True).press("Enter")
    assert marked(page, "out") == ["Cb-A1", "Cb-D1"]
    page.keyboard.press("Enter")
    assert marked(page, "out") == []


def test_marks_lie_on_a_diagram_with_breakers_and_zones(visit, tmp_path):
    gr.write_report(link().update("L1", breakers="to"), tmp_path / "zones.html", seed=1)
    page = visit(tmp_path / "zones.html")
    page.locator("#contingencies").get_by_role("button", name="L2", exact=True).click()
    assert marked(page, "out") == ["L2"]
    assert {"Z1", "DC breaker"} <= set(page.locator("svg:visible text").all_text_contents())
    cross = page.locator(".marks .out").bounding_box()
    breaker = page.locator("svg:visible path", has_text="L2 (DC line)").last.bounding_box()
    assert cross["y"] + cross["height"] / 2 == pytest.approx(breaker["y"] + breaker["height"] / 2, abs=2)


def test_tables_sort_by_number_and_by_name_and_filter(visit, b4):
    page = visit(b4)
    for descending in (True, False):
        page.locator("#contingencies").get_by_role("button", name="Shed, MW").click()
        shed = [float(text.replace(",", "")) for text in column(page, "contingencies", 5)]
        assert len(shed) == 28 + 28 * 27 // 2 and shed == sorted(shed, reverse=descending)
    page.locator("#cut-sets").get_by_role("button", name="Cause").click()
    assert (causes := column(page, "cut-sets", 3)) == sorted(causes)
    page.get_by_label("Filter the contingencies").fill("cd-e1")
    assert len(column(page, "contingencies", 1)) == 28


def test_it_zooms_fits_a_phone_and_prints(visit, b4):
    page = visit(b4)
    before = page.locator("svg:visible").bounding_box()["width"]
    page.get_by_label("Zoom in").click()
    assert page.locator("svg:visible").bounding_box()["width"] == pytest.approx(1.5 * before, rel=0.05)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.emulate_media(media="print")
    assert len(column(page, "contingencies", 1)) == 20 and page.locator(".tools:visible").count() == 0
    assert 3 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 7


def test_names_stay_text(visit, tmp_path):
    gr.write_report(oddly_named(), tmp_path / "study.html")
    page = visit(tmp_path / "study.html")
    assert page.title().startswith(f"</title>{SCRIPT}") and page.locator("script").count() == 1
    assert f"{{{{ 1 + 1 }}}} {SCRIPT}" in page.locator("#description").inner_text()
    assert {SCRIPT, MATHS, BAD_MATHS, "$a$ 舟山"} <= set(page.locator("svg:visible text").all_text_contents())
    assert {MATHS, BAD_MATHS} <= set(column(page, "contingencies", 1))
    page.locator("#cut-sets").get_by_role("button", name="</tr><img src=x>").click()
    assert (marked(page, "out"), marked(page, "shed")) == (["__proto__", "_L2"], [SCRIPT])
    assert f"500 MW at {SCRIPT}" in page.locator("#choice").inner_text()
    sources = page.locator("img").evaluate_all("images => images.map(image => image.src.split(',')[1])")
    plots = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    assert {SCRIPT, MATHS, BAD_MATHS} <= {text.text for plot in plots for text in plot.findall(".//{*}text")}
