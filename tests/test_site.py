"""The manual as a site: built as `make docs` builds it, and opened in a real browser."""

import re
import subprocess
import sys

import pytest
from browser import chromium, visiting
from running import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (arguments,) = re.findall(r"python (-m sphinx .*) build/docs", (ROOT / "Makefile").read_text())
    done = subprocess.run([sys.executable, *arguments.split(), folder], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_no_page_loads_anything_from_another_host(site):
    pages = list(site.glob("*.html"))
    assert len(pages) > 30
    for page in pages:
        assert not re.findall(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:https?:)?//', page.read_text()), page


def test_a_search_finds_a_generated_key_and_equations_are_drawn(site):
    with chromium() as browser, visiting(browser, (site / "search.html").as_uri() + "?q=rest_thinning") as visit:
        visit.page.locator("ul.search a", has_text="Keys and parts").first.click()
        assert "rest window is kept" in visit.page.locator("tr", has_text="window.rest_thinning").inner_text()
        visit.page.goto((site / "methods.html").as_uri())
        numerator, denominator = visit.page.locator("mfrac").first.locator("> *").all()
        assert numerator.bounding_box()["y"] < denominator.bounding_box()["y"]
        assert not visit.errors
        assert visit.requests and all(address.startswith(site.as_uri()) for address in visit.requests)
