"""Draw the manual's pictures again, by running the examples. Needs Chromium and the dev extra.

python docs/pictures.py
"""

import os
import runpy
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
PAGE = '<!doctype html><body style="font: 15px sans-serif; margin: 0"><main style="padding: 8px">'


def photograph(html: str) -> None:
    """Show a notebook's output in a browser, and save its first card: whole, and its top alone."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 900}, device_scale_factor=1.3)
        page.set_content(PAGE + html)
        page.locator(".skc-card").first.screenshot(path="notebook.png")
        page.add_style_tag(content=".skc table, .skc details, .skc-card > p {display: none}")
        page.locator(".skc-card").first.screenshot(path="answer.png")


if __name__ == "__main__":
    os.chdir(DOCS)
    names = [
        "lab_pendulum",
        "assays_in_turn",
        "turn_by_turn",
        "grid_search",
        "robot_arm",
        "spoilt_runs",
        "kdv_laws",
        "mixture_from_ase",
        "pair_potential",
    ]
    scripts = {name: runpy.run_path(str(DOCS.parent / f"examples/{name}.py")) for name in names}
    photograph(scripts["pair_potential"]["model"]._repr_html_())
