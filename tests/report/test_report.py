"""The report, in a real browser."""

import base64
import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import woperator
from hand_made import two_stages
from woperator.api.operator import Operator
from woperator.cli import main
from woperator.report import worst_images

DATA = Path(__file__).parents[2] / "data"
ODD_NAME = '<b>&"x.png'


@pytest.fixture
def report(browser, tmp_path, monkeypatch):
    """Writes a report and opens it. Any console message or request for more fails the test."""
    monkeypatch.chdir(tmp_path)
    address, problems = (tmp_path / "page.html").as_uri(), []
    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url == address or problems.append(request.url))

    def open_report(model, *pairs):
        Operator(model).save("<i>.wop")
        assert main(["inspect", "<i>.wop", *pairs, "--report", "page.html"]) == 0
        page.goto(address)
        return page

    yield open_report
    page.close()
    assert problems == []


@pytest.fixture(scope="module")
def designed():
    pair = DATA / "input" / "camera.png", DATA / "ideal" / "camera.png"
    return woperator.design([pair], window="3x3")._model


def copy_pairs(names):
    for role in ("input", "ideal"):
        Path(role).mkdir()
        for source, name in names.items():
            shutil.copy(DATA / role / f"{source}.png", Path(role, name))
    return "--input", "input", "--ideal", "ideal"


def picture(page, title):
    source = page.locator(f"img[alt={title}]:visible").get_attribute("src")
    return Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2])))


def places(page):
    """Where each visible picture lies within its pane, and how wide it is drawn."""
    return page.locator(".pane:visible").evaluate_all(
        """panes => panes.map(pane => {
            const [outer, inner] = [pane, pane.firstChild].map(e => e.getBoundingClientRect());
            return [inner.x - outer.x, inner.y - outer.y, inner.width].map(Math.round);
        })"""
    )


def test_names_stay_text_and_the_worst_comes_first(report, designed):
    model = replace(designed, info=designed.info | {"solver": "</td><script>oops()</script>"})
    page = report(model, *copy_pairs({"cell": "a.png", "grass": ODD_NAME, "text": "z.png"}))
    names = page.locator("#scores td:first-child").all_inner_texts()
    assert names == [f"input/{name}" for name in (ODD_NAME, "z.png", "a.png")]
    assert page.locator("option").first.inner_text().endswith(ODD_NAME)
    assert page.locator("h1").inner_text() == "<i>.wop"
    for part in ("<script>oops()", "U-curve", "entropy", "penalty", "Its rules"):
        assert part in page.inner_text("main")


def test_the_pictures_are_the_real_ones(report, designed):
    page = report(designed, *copy_pairs({"grass": "a.png", "text": "b.png"}))
    page.click("#scores >> text=b.png")
    image, ideal = (woperator.read_image(f"{role}/b.png") for role in ("input", "ideal"))
    output = Operator(designed).apply(image)
    for title, pixels in (("Input", image), ("Output", output), ("Ideal", ideal)):
        assert np.array_equal(np.asarray(picture(page, title)), pixels)
    red, _, blue = np.asarray(picture(page, "Errors").convert("RGB"), int).transpose(2, 0, 1)
    assert designed.foreground == "black"
    assert np.array_equal(red - blue > 100, ideal & ~output)
    assert np.array_equal(blue - red > 100, output & ~ideal)


def test_the_panes_zoom_and_move_together(report, designed):
    page = report(designed, *copy_pairs({"grass": "a.png"}))
    box = page.locator(".pane").first.bounding_box()
    x, y = box["x"] + 200, box["y"] + 100

    def drag():
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 30, y - 20)
        page.mouse.up()

    def scroll():
        page.mouse.wheel(0, -200)
        page.locator("#where", has_text="1600%").wait_for()

    views = []
    for action in (
        lambda: page.click("#fit"),
        lambda: page.click("#spot"),
        lambda: page.mouse.dblclick(x, y),
        drag,
        scroll,
        lambda: page.keyboard.press("ArrowUp"),
    ):
        action()
        first, *others = places(page)
        assert others == [first] * 3
        assert first not in views
        views.append(first)
    assert np.subtract(views[3], views[2]).tolist() == [-30, -20, 0]
    rendering = page.locator("img").first.evaluate("e => getComputedStyle(e).imageRendering")
    assert rendering == "pixelated"


def test_a_trained_model_on_many_large_masked_colour_pages(report, monkeypatch):
    monkeypatch.setattr(worst_images, "SHADED_SIDE", 64)
    rng = np.random.default_rng(0)
    for role in ("input", "ideal", "mask"):
        Path(role).mkdir()
        for number in range(9):
            colours = rng.integers(0, 256, (100, 150, 3), np.uint8)
            pixels = colours if role == "input" else colours[..., 0] > 60
            Image.fromarray(pixels).save(f"{role}/{number}.png")
    page = report(two_stages(grey=True), "--input", "input", "--ideal", "ideal", "--mask", "mask")
    assert "Stage 2" not in page.inner_text("main")
    page.click("details summary")
    for part in ("Learning curve", "Stage 2", "not counted", "Cropped to", "6 worst of 9"):
        assert part in page.inner_text("main")
    assert page.locator("#scores tbody tr").count() == 9
    assert picture(page, "Input").size == (64, 64)
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_without_pairs_the_page_shows_the_model(report, designed):
    page = report(designed)
    headings = ["How good it is", "What it looks at", "Its rules", "How it was made"]
    assert page.locator("h2").all_inner_texts() == headings
    assert page.locator("img").count() == 0
