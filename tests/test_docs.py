"""Run the code in the README and the manual, and check that the reference is complete."""

import doctest
import re
from pathlib import Path

import pytest

import skconserve

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```pycon" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_sessions_print_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    code = re.sub(r"(?m)^$(?=\n[^>\n])", "<BLANKLINE>", code)
    test = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    result = doctest.DocTestRunner(optionflags=flags).run(test)
    assert result.attempted and not result.failed


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    modules = skconserve, skconserve.datasets, skconserve.metrics, skconserve.plotting
    names = [name for module in modules for name in module.__all__]
    names += skconserve.ConservationLawDiscoverer().get_params()
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []
