"""The report on a batch, in a real browser."""

import numpy as np
import pytest
from PIL import Image

from woperator.report.batch_page import BatchEntry, batch_html
from woperator.report.overlays import small_jpeg

pytestmark = pytest.mark.slow
ODD_NAME = '<b>&"x'


@pytest.fixture
def opened(browser):
    """Opens a file. Any console message or error fails the test."""
    page, problems = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))

    def open_file(path):
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert problems == []


def names_on(page):
    return page.locator("#cards figure").evaluate_all("cards => cards.map(c => c.dataset.name)")


def test_thousands_of_images_are_paged_ranked_and_filtered(opened, tmp_path):
    rng = np.random.default_rng(0)
    noise = rng.integers(256, size=(120, 120), dtype=np.uint8)
    jpeg = small_jpeg(noise, (noise > 250).view(np.uint8), ["#ff0000"], 120)
    confidences = rng.permutation(4000) / 4000
    entries = [
        BatchEntry(f"{ODD_NAME}{number}.png", confidence, 3, None, lambda is_large: jpeg)
        for number, confidence in enumerate(confidences)
    ]
    (tmp_path / "page.html").write_text("".join(batch_html("m", entries, [ODD_NAME])), "utf-8")
    page = opened(tmp_path / "page.html")
    ranked = [entries[index].name for index in np.argsort(confidences)]
    assert names_on(page) == ranked[:60]
    assert page.locator("#failed li").inner_text() == ODD_NAME
    page.click("#next")
    assert names_on(page) == ranked[60:120]
    assert page.locator("#shown").inner_text() == "61 to 120 of 4000"
    page.fill("#filter", "x3999.")
    assert names_on(page) == [f"{ODD_NAME}3999.png"]
    narrow = page.locator("#cards figure").bounding_box()["width"]
    page.click("#cards img")
    assert page.locator("#cards figure").bounding_box()["width"] > 2 * narrow


def test_a_card_leads_to_its_overlay(opened, command, tmp_path):
    rows, columns = np.ogrid[:90, :110]
    disc = np.hypot(rows - 40, columns - 50) < 12
    Image.fromarray(np.uint8(10) + np.uint8(120) * disc).save(tmp_path / "a #1.png")
    outputs = "--overlays", tmp_path / "drawn", "--report", tmp_path / "page.html"
    table = tmp_path / "table.csv"
    assert (
        command("measure", "builtin:nuclei", tmp_path / "a #1.png", "-o", table, *outputs)[0] == 0
    )
    page = opened(tmp_path / "page.html")
    assert "1 object" in page.locator("#cards figcaption").inner_text()
    page.click("text=full size")
    assert page.locator("img").evaluate("image => image.naturalWidth") == 110
