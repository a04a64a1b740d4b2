import os
import shutil

import pytest

import prio
from tests.report import examples

# Text and marks that reach past the window, or past the box or cell that should hold them.
OVERFLOWING = """() => [...document.querySelectorAll('main *')].filter(element => {
    const box = element.getBoundingClientRect();
    const spills = element.matches('.box, .row > div:not(.plot), td, th')
        && element.scrollWidth > element.clientWidth + 1;
    return spills || box.left < 0 || box.right > document.documentElement.clientWidth + 0.5;
}).map(element => element.outerHTML.slice(0, 120))"""

# For each figure, how many of its marks take up room.
MARKS = """() => [...document.querySelectorAll('figure')].map(figure =>
    [...figure.querySelectorAll('.learned, .fixed, .other, .box')].filter(mark => {
        const box = mark.getBoundingClientRect();
        return box.width + box.height > 0;
    }).length)"""


def unavailable(reason):
    (pytest.fail if os.environ.get("PRIO_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        unavailable("Chromium is not installed")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        # Chromium cannot sandbox itself as root. Without this, playwright passes --no-sandbox.
        yield playwright.chromium.launch(
            executable_path=program,
            chromium_sandbox=not root,
            args=["--disable-background-networking"],
        )


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True) as context:
        yield context.new_page()


def report_of(example, folder):
    prio.write_report(example(), folder / "report.html")
    return (folder / "report.html").as_uri()


def test_the_report_opens_with_no_errors_or_requests_and_every_figure_drawn(page, tmp_path):
    address, requests, complaints = report_of(examples.awkward, tmp_path), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(address)
    assert complaints == []
    assert requests == [address]
    assert page.locator("script, b").count() == 0
    marks = page.evaluate(MARKS)
    # The design; four outcomes twice; three trade-offs; four outcomes and the changes by margin;
    # two stages twice; and the last three.
    assert len(marks) == 1 + 8 + 3 + 5 + 4 + 3
    assert min(marks) > 0


@pytest.mark.parametrize("example", [examples.awkward, examples.sprawling])
def test_nothing_overflows_on_a_phone_a_desktop_or_paper(page, tmp_path, example):
    page.goto(report_of(example, tmp_path))
    for media, width in [("screen", 375), ("screen", 700), ("screen", 1280), ("print", 680)]:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOWING) == [], f"{media} at {width}"


def test_the_numbers_at_risk_stand_under_their_times_on_a_phone_and_on_paper(page, tmp_path):
    page.goto(report_of(examples.timed, tmp_path))
    figure = page.locator("figure.curves").first
    middles = "all => all.map(e => e.getBoundingClientRect()).map(box => box.x + box.width / 2)"
    for media, width in [("screen", 375), ("print", 680)]:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        times = figure.locator("line:not([y1])").evaluate_all(middles)
        counts = figure.locator(".plot > span").evaluate_all(middles)
        assert len(times) == 5
        # The axis's labels, and then five regimes.
        assert counts == pytest.approx(times * 6, abs=1)
        assert page.evaluate(OVERFLOWING) == []
