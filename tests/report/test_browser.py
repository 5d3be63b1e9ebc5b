from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from bvqpco_hw.report.figures.style import PALETTE
from tests.support.browser import CHROMIUM, open_browser

# Each text's box in a figure, and whether it is slanted, so that its box overstates it.
TEXTS = """() => [...document.querySelectorAll("text")].map(text => {
    const box = text.getBoundingClientRect(), turn = text.getCTM();
    return {text: text.textContent.trim(), slanted: Math.abs(turn.a * turn.b) > 0.01,
            left: box.left, right: box.right, top: box.top + 1, bottom: box.bottom - 1};
})"""
# What is left of linear RGB without the cones for red, or for green.
VISION = {
    "protanopia": [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    "deuteranopia": [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
}


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    pytest.importorskip("playwright")
    with open_browser() as browser:
        yield browser


@pytest.fixture(params=["awkward_report", "study_report"])
def report(request):
    return request.getfixturevalue(request.param)


def overlap(a, b):
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return across > 0 and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"])


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_stands_alone_and_fits_the_window(browser, report, width, tmp_path):
    alone = tmp_path / "alone.html"
    alone.write_bytes(Path(report.html).read_bytes())
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(alone.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert not complaints
    loaded = page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
    assert loaded == len(report.figures) / 2
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_figures_are_labelled_and_no_text_is_clipped_or_covered(browser, report):
    page = browser.new_page()
    for figure in report.figures[::2]:
        page.goto(Path(figure).as_uri())
        frame, texts = page.locator("svg").bounding_box(), page.evaluate(TEXTS)
        for axis in (1, 2):
            label = page.locator(f'[id="matplotlib.axis_{axis}"] > [id^="text"]')
            assert label.text_content().strip(), figure
        for text in texts:
            assert 0 <= text["left"] <= text["right"] <= frame["width"], (figure, text)
            assert 0 <= text["top"] <= text["bottom"] <= frame["height"], (figure, text)
        upright = [text for text in texts if not text["slanted"]]
        assert not [pair for pair in combinations(upright, 2) if overlap(*pair)], figure


@pytest.mark.parametrize("vision", VISION)
def test_colours_stay_apart_for_colour_blind_readers(vision):
    def closest(colours):
        linear = np.array([to_rgb(colour) for colour in colours]) ** 2.2
        seen = (linear @ np.transpose(VISION[vision])).clip(0, 1) ** (1 / 2.2)
        return min(np.linalg.norm(a - b) for a, b in combinations(seen, 2))

    assert closest(PALETTE) > 0.15 > closest(["#c05020", "#608020"])
