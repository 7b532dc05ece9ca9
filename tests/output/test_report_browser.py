"""The report in headless Chromium."""

import os
import shutil
from importlib.util import find_spec

import pytest

from tests.output.factories import grid, make_compare, make_fit, make_select
from tests.output.test_report import MARKUP, write

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    executable = next(found, None)
    if executable is None or find_spec("playwright") is None:
        reason = (
            "The report is not tested in a browser: that needs Chromium on PATH and playwright."
        )
        (pytest.fail if os.environ.get("CARFIT_REQUIRE_BROWSER") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's report. Any console message, error, dialog or request fails the test."""
    events, contexts = [], []

    def open_report(result, **device):
        address = write(result, tmp_path).as_uri()
        contexts.append(browser.new_context(**device))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address)
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert events == []


@pytest.fixture(scope="module")
def fit():
    """A fit whose surest high area is named like HTML."""
    fit = make_fit(grid(12, 12))
    fit.regions.loc[fit.regions["p_high"].idxmax(), "name"] = MARKUP
    return fit


def area(page, row, name="clusters"):
    return page.locator(f'[data-name="{name}"] .areas use[href="#a{row}"]')


def shown(box):
    heads, texts = (box.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
    return box.locator("strong").inner_text(), dict(zip(heads, texts, strict=True))


def column(page, number):
    return page.locator(f"#flagged-list tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_pointing_at_an_area_shows_its_values_and_its_name_as_text(visit, fit):
    page = visit(fit)
    for row in (fit.regions["p_high"].idxmax(), fit.regions["p_high"].idxmin()):
        truth = fit.regions.loc[row]
        area(page, row, "esmr_median").hover()
        label, values = shown(page.locator("#tip"))
        assert label == f"{truth['name']} ({truth['id']})"
        assert values["Smoothed SMR"] == f"{truth['esmr_median']:.2f}"
        assert values["95% interval"] == f"{truth['esmr_lower']:.2f} to {truth['esmr_upper']:.2f}"
        assert values["Flag"] == truth["cluster"]
    page.locator("h1").hover()
    assert page.locator("#tip").is_hidden()
    assert column(page, 1)[0] == MARKUP
    assert page.locator("b, img[onerror]").count() == 0


def test_the_list_sorts_by_number_and_by_text_and_filters(visit, fit):
    page = visit(fit)
    flagged = fit.regions[fit.regions["cluster"] != "none"]
    by_expected = list(flagged.sort_values("expected")["id"])
    heading = page.locator("#flagged-list").get_by_role("button", name="Expected")
    heading.click()
    assert column(page, 2) == by_expected
    heading.click()
    assert column(page, 2) == by_expected[::-1]
    page.locator("#flagged-list").get_by_role("button", name="ID").click()
    assert column(page, 2) == sorted(by_expected)
    page.get_by_placeholder("Filter the list").fill("low")
    assert column(page, 2) == list(flagged["id"][flagged["cluster"] == "low"])


def test_an_area_can_be_found_and_pointed_at_after_zooming(visit, fit):
    page = visit(fit)
    page.get_by_placeholder("Find an area").fill("00079")
    assert shown(page.locator("#finder output"))[0] == "Area 00079 (00079)"
    before = area(page, 78).bounding_box()["width"]
    page.get_by_role("button", name="Zoom in").first.click()
    assert area(page, 78).bounding_box()["width"] == pytest.approx(2 * before, rel=0.1)
    area(page, 78).hover()
    assert shown(page.locator("#tip"))[0] == "Area 00079 (00079)"


def test_on_a_phone_a_tap_shows_the_values_within_the_screen(visit, fit):
    page = visit(fit, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    area(page, 11).tap()
    assert shown(page.locator("#tip"))[0] == "Area 00012 (00012)"
    box = page.locator("#tip").bounding_box()
    assert 0 <= box["x"] <= 360 - box["width"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_maps_and_list_show_without_scripts(visit, fit):
    page = visit(fit, java_script_enabled=False)
    assert area(page, 0).is_visible()
    assert len(column(page, 2)) == sum(fit.flags.values())


def test_a_long_list_prints_in_part_and_says_so(visit):
    fit = make_fit(grid(25, 25))
    page = visit(fit)
    page.emulate_media(media="print")
    assert min(fit.flags.values()) > 50
    assert column(page, 3) == ["high"] * 50 + ["low"] * 50
    assert page.get_by_text("are printed").is_visible()


def test_a_comparison_shows_each_priors_flag(visit):
    result = make_compare(grid(10, 10))
    row = result.regions["depends_on_prior"].idxmax()
    page = visit(result)
    area(page, row, "depends_on_prior").hover()
    _, values = shown(page.locator("#tip"))
    for prior in result.fits:
        flag = result.regions.loc[row, f"cluster[{prior}]"]
        assert values[f"Flag, {prior}"] == flag.replace("none", "not flagged")


def test_a_selection_opens_cleanly(visit):
    assert visit(make_select()).locator("#model-list tbody tr").count() == 8
