import os

import numpy as np
import pytest

from encodings_of import picture
from woperator.io.foreign.featsel import read_samples, write_samples
from woperator.io.foreign.window_files import load_window
from woperator.io.images.reading import Page, write_pages
from woperator.io.pairs.pair import read_pair_list
from woperator.support.errors import InputError, InputWarning

NAMES = [["in/a é.png", "gt/a é.png", "in/a é.png"], ["in/b[1].png", "gt/b[1].png"]]
CSV = "input,ideal,mask\nin/a é.png,gt/a é.png,in/a é.png\nin/b[1].png,gt/b[1].png,\n"
SET = (
    f"IMGSET  {'#' * 56}\n.n 2\n.f 3\n.d\nin/\ngt/\n./\n\n"
    'a é.png\na é.png\nin/a é.png\n\nb[1].png\nb[1].png\n""\n'
)
GRID = "0 1 1\n1 1 0\n"
WINSPEC = f"WINSPEC {'#' * 56}\n.h 2\n.w 3\n.d\n{GRID}"
POINTS = [[-1, 0], [-1, 1], [0, -1], [0, 0]]
DAT = "0 1 1  12 0\n1 0 1  003 4\n"
SAMPLES = [[[0, 1, 1], [1, 0, 1]], [[12, 0], [3, 4]]]

SPELLINGS = {
    **{
        encoding + mark: lambda text, e=encoding, m=mark: ("\ufeff" * bool(m) + text).encode(e)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be")
        for mark in ("", "-bom")
    },
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "title": lambda text: ("Pages of 2024\n\n" + text).encode(),
    "upper case": lambda text: text.upper().encode(),
    "backslashes": lambda text: text.replace("/", "\\").encode(),
    "empty cells": lambda text: text.replace("\n", ";;\n").replace(",", ";").encode(),
}


@pytest.fixture
def read(tmp_path):
    """Read a text as the kind of file that its suffix says, to plain lists."""
    for row in NAMES:
        for name in row:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).touch()

    def read(suffix, text):
        path = tmp_path / f"file.{suffix}"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        if suffix == "dat":
            return [array.tolist() for array in read_samples(path)]
        if suffix == "win":
            return load_window(str(path)).tolist()
        pairs = read_pair_list(path)
        # Where file names ignore case, a path keeps the spelling of the list.
        spelled = str.lower if os.name == "nt" else str
        return [[spelled(p.relative_to(tmp_path).as_posix()) for p in pair.paths] for pair in pairs]

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same(read, spelling):
    spell = SPELLINGS[spelling]
    assert read("csv", spell(CSV)) == read("set", spell(SET)) == NAMES
    assert read("win", spell(GRID)) == read("win", spell(WINSPEC)) == POINTS
    assert read("dat", spell(DAT)) == SAMPLES


@pytest.mark.parametrize(
    "text",
    [
        CSV.split("\n", 1)[1],
        CSV.replace(",", "\t"),
        CSV.replace(",", " , "),
        "sep=;\n" + CSV.replace(",", ";"),
        "# made by a script\n" + CSV + "# in/c.png,gt/c.png\n",
        CSV.replace("input,ideal,mask", "Noisy image,Ground truth,ROI"),
        CSV.replace("input,ideal,mask", "left,middle,right"),
        'id,mask,GT,input\n1,in/a é.png,gt/a é.png,"in/a é.png"\n2,,gt/b[1].png,in/b[1].png',
        '"in/a é.png" "gt/a é.png" "in/a é.png"\nin/b[1].png  gt/b[1].png',
    ],
)
def test_csv_layouts(read, text):
    assert read("csv", text) == NAMES


def test_paths_from_another_machine(read):
    with pytest.warns(InputWarning, match="another machine"):
        assert read("csv", CSV.replace("in/", "C:\\me\\in\\").replace("gt/", "D:/gt/")) == NAMES


def test_a_mask_left_out_of_a_set(read):
    assert read("set", SET.replace('""', "")) == NAMES


@pytest.mark.parametrize("separator", [",", ";", "\t", ", ", "\xa0"])
def test_separators_and_headers(read, separator):
    rows = "\n".join(
        separator.join(line.split()) for line in ("x0 x1 x2 no yes\n" + DAT).split("\n")
    )
    assert read("dat", rows) == SAMPLES
    assert read("win", GRID.replace(" ", separator)) == POINTS


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        ("csv", "", "lists no pairs"),
        ("csv", CSV + "in/c.png,gt/c.png", r"line 4: no such file: .*c\.png"),
        ("csv", CSV + "in/b[1].png", "line 4: the ideal image is missing"),
        ("csv", "in/b[1].png\ngt/b[1].png", "line 1: expected the columns"),
        ("csv", CSV.replace("mask", "target"), "could both be the ideal"),
        ("csv", b"PK\x03\x04", "spreadsheet"),
        ("set", SET.replace(".n 2", ".n 3"), "declares 3 examples"),
        ("set", SET[:70], "no .d line"),
        ("set", WINSPEC, "not an image set"),
        ("win", WINSPEC[:-3], "declares 2 rows of 3"),
        ("win", WINSPEC.replace(GRID, "0 1\n1 1\n1 0"), "declares 2 rows of 3"),
        ("win", WINSPEC.replace(".d", ".b 2\n.d"), "2 bands"),
        ("win", "0 1\n1 2", "line 2: a window holds only 0 and 1"),
        ("win", ". 1 .\n1 1 1", "line 1: a window holds only 0 and 1"),
        ("win", ",1,\n1,1,1", "line 1: an empty cell"),
        ("win", "0 1\n1", "line 2: 1 values"),
        ("win", "0 0", "no points"),
        ("dat", "", "no rows"),
        ("dat", "O 1 1 2 3\n" + DAT, "line 1: 'O' is not a number"),
        ("dat", DAT + "\n0 1 2 3", "line 4: 4 numbers"),
        ("dat", DAT + "0 0.5 1 1 1", "line 3: features and counts must be whole"),
        ("dat", DAT + "0 1 1 -1 1", "line 3: a count must be"),
        ("dat", DAT + "0 1 1 1.5 1", "line 3: features and counts must be whole"),
        ("dat", "0 1 1 1,234 1", "line 1: '1,234' is not a number"),
        ("dat", DAT + "0 1 1 1.000 1", "line 3: 1.000 is ambiguous"),
        ("dat", "0 1  0 0", "counts 0 samples"),
        ("dat", "0 1 4294967295 1", "counts 4,294,967,296 samples"),
    ],
)
def test_messages_name_the_cause(read, suffix, text, cause):
    with pytest.raises(InputError, match=cause):
        read(suffix, text)


@pytest.mark.parametrize("width", [0, 1, 70])
def test_samples_survive_writing(tmp_path, width):
    rng = np.random.default_rng(0)
    features = rng.integers(0, 2, (300, width), np.uint8)
    counts = rng.integers(0, 10 ** rng.integers(0, 7, (300, 2)))
    blocks = [(features[part], counts[part]) for part in (slice(0), slice(7), slice(7, None))]
    write_samples(tmp_path / "a.dat", blocks)
    found = read_samples(tmp_path / "a.dat")
    assert (found[0].dtype, found[1].dtype) == (np.uint8, np.int64)
    assert np.array_equal(found[0], features) and np.array_equal(found[1], counts)


def test_other_windows(tmp_path, read):
    grid = np.array([[0, 1, 1], [1, 1, 0]], bool)
    write_pages(tmp_path / "w.png", [Page(grid)])
    assert load_window(tmp_path / "w.png").tolist() == load_window(grid).tolist() == POINTS
    assert read("win", "011\n110") == POINTS
    assert len(load_window("3x5")) == 15
    with pytest.raises(InputError, match="ROWSxCOLUMNS"):
        load_window("5by5")
    with pytest.raises(InputError, match="max_window_points"):
        load_window(tmp_path / "w.png", max_points=3)
    write_pages(tmp_path / "w.png", [Page(picture(shape=(600, 600)))])
    with pytest.raises(InputError, match="too large for a window"):
        load_window(tmp_path / "w.png")


def test_public_files(shared):
    for name in ("training.set", "test.set"):
        assert [len(pair.paths) for pair in read_pair_list(shared / "jung" / name)] == [3] * 10
    assert np.array_equal(load_window(shared / "jung" / "win9x7"), load_window("9x7"))
    for path in shared.glob("instances/*.dat"):
        assert np.array_equal(np.hstack(read_samples(path)), np.loadtxt(path))
