"""The notebook display in Chromium. It runs if that is on PATH, with the `browser` extra."""

import shutil

import pytest
from helpers import fit

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
NAME = "<img src=x.png>"


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def html(noisy_table):
    return fit(noisy_table.rename(columns={"z": NAME}))._repr_html_()


@pytest.mark.parametrize(
    ("ink", "paper"), [("rgb(0, 0, 0)", "#fff"), ("rgb(230, 230, 230)", "#111")]
)
@pytest.mark.parametrize("width", [420, 1100])
def test_the_display_needs_no_script_and_follows_the_theme(browser, html, ink, paper, width):
    size, requests = {"width": width, "height": 900}, []
    page = browser.new_page(java_script_enabled=False, offline=True, viewport=size)
    page.on("request", requests.append)
    page.set_content(f'<!doctype html><body style="color: {ink}; background: {paper}">{html}')
    card = page.locator(".skc-card").first
    formula, plot = card.locator(".skc-formula"), card.locator("svg")
    assert NAME in formula.text_content() and not page.locator("img").count() and not requests
    assert formula.locator("mi").first.evaluate("node => getComputedStyle(node).color") == ink
    assert plot.locator("text").first.evaluate("node => getComputedStyle(node).fill") == ink
    for box in (formula.bounding_box(), plot.bounding_box()):
        assert box["height"] > 10 and box["x"] + box["width"] <= width
    criteria = card.locator("details").last
    assert not criteria.locator("table").is_visible()
    criteria.locator("summary").click()
    assert criteria.locator("table").is_visible()
