"""The report as headless Chromium shows it, from a local file."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence

SECTIONS = "Verdict Components Fit Residuals Outliers Validation Scores Settings".split()  # noqa: SIM905
HOSTILE = [
    "<script>window.ran = 1</script>",
    "$x^$",
    '"><img src=x.png onerror="window.ran = 1">',
    "{{ 7 * 7 }}",
    "</table></div><h2>",
    "a &amp; b",
    "<style>* {color: red}</style>",
    "Müller's",
]


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        stop = pytest.fail if os.environ.get("SKMULTIWAY_REQUIRE_BROWSER") else pytest.skip
        stop("There is no chromium on the PATH; install Debian's package of that name")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    X, _ = make_fluorescence((8, 16, 9), 2, as_dataarray=True)
    X = X.assign_coords(sample=HOSTILE).rename(emission="<i>$y^$")
    X[0, ::2, ::3] += 0.2 * X.max()  # so that the verdict names it
    return plot.report(PARAFAC(2).fit(X), X, tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def page(browser):
    return browser.new_page(offline=True)


def test_the_page_is_whole_needs_nothing_and_keeps_labels_as_text(page, report):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.path.as_uri()]
    assert page.locator("h2").all_inner_texts() == SECTIONS
    assert page.locator("section:not(:has(img, table, li))").count() == 0
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 10
    assert min(widths) > 300
    assert page.locator("#scores td:first-child").all_inner_texts() == HOSTILE
    assert HOSTILE[0] in page.locator(".smw-findings").inner_text()
    assert "<i>$y^$" in page.locator("#settings").inner_text()
    assert page.locator("script, i, body style").count() == 0
    assert page.evaluate("window.ran") is None
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_its_style_stays_out_of_a_notebook(page, report):
    host = (
        "<div id=host><h1>a</h1><h2>b</h2><p><b>c</b><a>d</a></p><table><tr><th><td></table></div>"
    )
    styles = """[document.body, ...document.querySelectorAll('#host *')].map(element => {
        const style = getComputedStyle(element);
        return [...style].filter(name => !/height|block-size|origin/.test(name))
            .map(name => style.getPropertyValue(name)).join();
    })"""
    page.set_content(host)
    before = page.evaluate(styles)
    page.set_content(host + report._repr_html_())
    assert page.locator(".smw-report h2").all_inner_texts() == SECTIONS
    assert page.evaluate(styles) == before
