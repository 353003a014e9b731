import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from encodings_of import picture
from woperator.image.canonical import canonical
from woperator.io.images.finding import find_images
from woperator.io.images.reading import Page, write_pages
from woperator.io.pairs.pair import Pair, as_pairs, match_pairs
from woperator.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")
BRIGHT = picture()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def matched(*arguments):
    return [" ".join(path.as_posix() for path in pair.paths) for pair in match_pairs(*arguments)]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("in", "gt"), ["in/a.png gt/A.TIF", "in/b.png gt/b_gt.tif"]),
        (("in", "gt"), ["in/x_observed.png gt/x_ideal.png", "in/y_observed.png gt/y_ideal.png"]),
        (("in", "gt"), ["in/noisy_1.png gt/clean_1.png", "in/noisy_10.png gt/clean_10.png"]),
        (("in", "gt"), ["in/a.png gt/a.png", "in/a.tif gt/a.tif"]),
        (("in", "gt"), ["in/a_after.png gt/a_after_gt.png", "in/a_raw.png gt/a_raw_gt.png"]),
        (("in", "gt"), ["in/caf\u00e9.png gt/cafe\u0301.png"]),
        (("d", "d"), ["d/a.png d/a_gt.png", "d/b.png d/b_gt.png"]),
        (("d", "d"), ["d/a.png d/a_mask.png"]),
        (("d", "d/*_gt.png"), ["d/a.png d/a_gt.png", "d/b.png d/b_gt.png"]),
        (("d", "d", "d"), ["d/a.png d/a_gt.png d/a_mask.png", "d/b.png d/b_gt.png d/b_mask.png"]),
        (("in", "gt", "in"), ["in/a.png gt/a.png in/a.png", "in/b.png gt/b.png in/b.png"]),
        (("in", "gt", "m.png"), ["in/a.png gt/a.png m.png", "in/b.png gt/b.png m.png"]),
        (("*/input.png", "*/gt.png"), ["p/input.png p/gt.png", "q/input.png q/gt.png"]),
        (("s[1]/*.png", "gt"), ["s[1]/a.png gt/a.png"]),
        (("a[1].png", "other.png"), ["a[1].png other.png"]),
        ((["a.png", "b.png"], ["b_gt.png", "a_gt.png"]), ["a.png a_gt.png", "b.png b_gt.png"]),
    ],
)
def test_pairing_by_name(arguments, expected):
    make(*" ".join(expected).split(), "a1.png", "in/.a.png", "in/Thumbs.db", "gt/notes.txt")
    assert matched(*arguments) == expected


@pytest.mark.parametrize(
    ("files", "arguments", "cause"),
    [
        ("in/a.png in/b.png gt/a.png gt/c.png", ("in", "gt"), r"b\.png; no input for gt.c\.png"),
        ("in/a.png gt/a.png gt/a_gt.png", ("in", "gt"), "cannot tell"),
        ("in/a.png in/a.tif gt/a.bmp", ("in", "gt"), "cannot tell"),
        ("in/a.png in/b.png gt/c.png gt/d.png", ("in", "gt"), "no ideal"),
        ("in/a.png in/b.png gt/a.png gt/b.png m/a.png", ("in", "gt", "m/a.png"), "no mask"),
        ("d/a.png d/b.png", ("d", "d"), "no suffix"),
        ("p1.png p2.png q1.png q2.png", (["p1.png", "p2.png"], ["q2.png", "q1.png"]), "no ideal"),
        ("a.png b.png ax.png bx.png", (["a.png", "b.png"], ["bx.png", "ax.png"]), "no ideal"),
        ("a.png", ("a.png", "gone.png"), "gone.png: no such file"),
        ("a.png", ("a.png", "*.tif"), "no image matches"),
        ("a.png d/a.psd", ("a.png", "d"), "no images; in a format that is not read"),
    ],
)
def test_nothing_is_paired_by_guess(files, arguments, cause):
    make(*files.split())
    with pytest.raises(InputError, match=cause):
        match_pairs(*arguments)


def test_what_is_assumed_is_said():
    make("p1.png", "p2.png", "gt/q1.png", "gt/q2.png", "q1.png")
    with pytest.warns(InputWarning, match="order given"):
        found = matched(["p1.png", "p2.png"], ["gt/q1.png", "gt/q2.png"])
    assert found == ["p1.png gt/q1.png", "p2.png gt/q2.png"]
    with pytest.warns(InputWarning, match=r"q2\.png; left out"):
        assert matched(["q1.png"], ["gt"]) == ["q1.png gt/q1.png"]


def test_find_images_gives_each_once():
    make("d/b é.PNG", "d/a.tif", "d/._a.tif", "d/Thumbs.db", "d/deeper/c.png")
    found = find_images(["d", "d/a.tif", "d/*.tif", "d/Thumbs.db"])
    assert [path.name for path in found] == ["a.tif", "b é.PNG"]


def test_a_pair_yields_each_page_and_can_be_sent_and_called_again():
    write_pages("in.tif", [Page(BRIGHT, (300, 300)), Page(BRIGHT.T)])
    write_pages("gt.tif", [Page(~BRIGHT), Page(~BRIGHT.T)])
    pair = pickle.loads(pickle.dumps(Pair("in.tif", "gt.tif")))
    for _ in range(2):
        first, second = pair()
        assert (first.name, first.dpi, second.name) == ("in.tif", (300, 300), "in.tif (page 2)")
        assert np.array_equal(second.ideal, ~canonical(second.raster))
    with pytest.raises(InputError, match=r"ideal image of in\.tif has 1, but in\.tif has more"):
        list(Pair("in.tif", BRIGHT)())


def test_mismatches_name_the_files():
    for name, image in (("a.png", BRIGHT), ("b.png", BRIGHT.T), ("m.png", BRIGHT & False)):
        write_pages(name, [Page(image)])
    with pytest.raises(InputError, match=r"a\.png is 53 wide and 37 high, but b\.png is 37 wide"):
        list(Pair("a.png", "b.png")())
    with pytest.raises(InputError, match=r"m\.png is an empty mask"):
        list(Pair("a.png", "a.png", "m.png")())


def test_arrays_images_and_paths_mix():
    write_pages("a.png", [Page(BRIGHT)])
    Path("list.csv").write_text("a.png,a.png")
    items = [(BRIGHT * 1.0, "a.png"), [Path("a.png"), Image.fromarray(BRIGHT), None]]
    pairs = as_pairs(iter([*items, (BRIGHT, BRIGHT, BRIGHT), Pair(BRIGHT, BRIGHT)]))
    for pair in pairs + as_pairs("list.csv"):
        (example,) = pair()
        assert np.array_equal(canonical(example.raster), BRIGHT) and np.array_equal(
            example.ideal, BRIGHT
        )
    (tiny,) = as_pairs([([[1]], [[0]])])[0]()
    assert tiny.raster.shape == (1, 1)


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ((BRIGHT, BRIGHT), "write a single pair as"),
        (("a.png", "b.png"), "write a single pair as"),
        ([], "no pairs"),
        (None, "got NoneType"),
        ([(BRIGHT,)], "has 1 parts"),
        ([(BRIGHT, None)], "has None"),
        ([(BRIGHT, "gone.png")], "no such file"),
    ],
)
def test_misshapen_pairs(pairs, cause):
    with pytest.raises(InputError, match=cause):
        as_pairs(pairs)


@pytest.mark.parametrize(
    "prefixes", [("in/scan_", "gt/"), ("IN\\scan_", "gt"), ("./in/scan_", "gt")]
)
def test_a_set_prefix_may_end_in_part_of_a_name(tmp_path, prefixes):
    for name in ("in/scan_a.png", "gt/a.png"):
        write_pages(tmp_path / name, [Page(np.eye(3, dtype=bool))])
    lines = ["IMGSET  " + "#" * 56, ".n 1", ".f 2", ".d", *prefixes, "", "a.png", "a.png"]
    (tmp_path / "a.set").write_text("\n".join(lines))
    (pair,) = as_pairs(tmp_path / "a.set")
    assert pair.paths == [tmp_path / "in/scan_a.png", tmp_path / "gt/a.png"]


def test_masters_and_notes_are_examples_only_where_they_pair_up(tmp_path):
    for name in ("in/a.png", "in/b.jp2", "gt/a.png", "gt/b.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert len(match_pairs(tmp_path / "in", tmp_path / "gt")) == 2
    (tmp_path / "in/b.png").touch()
    with pytest.warns(InputWarning, match=r"passed over.*b\.jp2"):
        pairs = match_pairs(tmp_path / "in", tmp_path / "gt")
    assert [pair.input.name for pair in pairs] == ["a.png", "b.png"]
