"""``--summary``, ``--overlays`` and ``--report``: checking a batch without the right answers."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from hand_made import one_table
from slides_made import phase_operator, small_blocks, write_ngff
from woperator.operators.running import rated_pages

STORED = Path(__file__).parents[1] / "stored_models"
PAGE_MODEL = STORED / "v3-grey.wop"
OBJECT_MODEL = STORED / "v3-objects.wop"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name):
    return np.asarray(Image.open(STORED / f"{name}.png"))


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def naive_confidence(probabilities, is_found):
    """Both have the foreground's classes along their last axis."""
    return 2 * probabilities[is_found].sum() / (is_found.sum() + probabilities.sum())


def test_confidence_is_the_dice_that_the_probabilities_expect(command):
    operator, image = woperator.load(PAGE_MODEL), read("grey")
    noisy = np.random.default_rng(0).normal(image, 25).clip(0, 255).astype(np.uint8)
    tifffile.imwrite(
        "book.tif", np.stack([image, noisy, np.full_like(image, 200)]), photometric="minisblack"
    )
    assert command("apply", PAGE_MODEL, "book.tif", "-o", "out.tif", "--summary", "s.csv")[0] == 0
    rows = rows_of("s.csv")
    assert list(rows[0]) == ["image", "page", "confidence", "share-black", "share-white"]
    assert [(row["image"], row["page"]) for row in rows] == [("book.tif", page) for page in "123"]
    for row, page, written in zip(rows, (image, noisy), tifffile.imread("out.tif"), strict=False):
        white, output = operator.scores(page), operator.apply(page)
        assert np.array_equal(written > 0, output) or np.array_equal(written == 0, output)
        foreground = (white, output) if operator.foreground == "white" else (1 - white, ~output)
        assert float(row["confidence"]) == pytest.approx(naive_confidence(*foreground), abs=0.04)
        assert float(row["share-white"]) == pytest.approx(output.mean())
    assert float(rows[1]["confidence"]) < float(rows[0]["confidence"])


def test_classes_are_pooled_and_each_has_its_share(command):
    operator, image = phase_operator(), read("colour")
    operator.save("m.wop")
    arguments = "m.wop", STORED / "colour.png", "-o", "t.csv", "--summary", "s.csv"
    assert command("measure", *arguments)[0] == 0
    (row,) = rows_of("s.csv")
    output = operator.apply(image)
    expected = naive_confidence(operator.scores(image)[..., 1:], output[..., None] == (1, 2))
    assert float(row["confidence"]) == pytest.approx(expected, abs=0.02)
    shares = [float(row[f"share-{value}"]) for value in range(3)]
    assert shares == pytest.approx(np.bincount(output.ravel()) / output.size)
    assert int(row["objects"]) == len(rows_of("t.csv"))


def test_an_image_without_objects_has_its_row(command):
    Image.new("L", (64, 64), int(np.median(read("blobs")[read("v3-objects") == 0]))).save(
        "empty.png"
    )
    arguments = "empty.png", STORED / "blobs.png", "-o", "t.csv", "--summary", "s.csv"
    assert command("measure", OBJECT_MODEL, *arguments)[0] == 0
    empty, full = rows_of("s.csv")
    assert (empty["objects"], empty["share-objects"]) == ("0", "0.0")
    assert int(full["objects"]) == read("v3-objects").max() and float(full["confidence"]) > 0.8


def test_an_overlay_is_the_image_with_a_line_round_the_foreground(command):
    woperator.Operator(one_table([(0, 0)], [False, True], version=2)).save("m.wop")
    image = np.zeros((7, 7), bool)
    image[3, 3] = True
    tifffile.imwrite("a.tif", np.stack([image, np.zeros_like(image)]), photometric="minisblack")
    assert command("apply", "m.wop", "a.tif", "-o", "out", "--overlays", "lines")[0] == 0
    assert sorted(path.name for path in Path("lines").iterdir()) == ["a.page2.png", "a.png"]
    overlay = np.asarray(Image.open("lines/a.png").convert("RGB"))
    is_coloured = np.ptp(overlay, axis=2) > 0
    assert np.argwhere(is_coloured).tolist() == [[2, 3], [3, 2], [3, 4], [4, 3]]
    assert np.array_equal(overlay[~is_coloured, 0], 255 * image[~is_coloured])


@pytest.mark.parametrize("name", ["apply", "measure"])
@pytest.mark.parametrize(("model", "image"), [(PAGE_MODEL, "grey"), (OBJECT_MODEL, "blobs")])
def test_blocks_give_the_same_summary_and_overlay(monkeypatch, command, name, model, image):
    monkeypatch.setattr(rated_pages, "MAX_SAMPLE_SIDE", 50)
    Image.fromarray(read(image)).save("whole.png")
    write_ngff(Path("blocks.zarr"), read(image))
    for source, output in (("whole.png", "out.tif"), ("blocks.zarr", "out.zarr")):
        options = "--summary", f"{source}.csv", "--overlays", "lines"
        assert (
            command(name, model, source, "-o", output if name == "apply" else "t.csv", *options)[0]
            == 0
        )
        small_blocks(monkeypatch.setattr)
    (whole,), (blocks,) = rows_of("whole.png.csv"), rows_of("blocks.zarr.csv")
    for column in whole.keys() - {"image"}:
        assert float(blocks[column]) == pytest.approx(float(whole[column]))
    assert Path("lines/whole.png").read_bytes() == Path("lines/blocks.png").read_bytes()


def test_a_resumed_batch_reviews_every_file(command):
    for name in "abc":
        Image.fromarray(np.roll(read("grey"), ord(name))).save(f"{name}.png")

    def run(names, *options):
        images = [f"{name}.png" for name in names]
        arguments = "-o", "out", "--summary", "s.csv", "--report", "r.html", *options
        _, output, _ = command("apply", PAGE_MODEL, *images, *arguments)
        return output, Path("s.csv").read_bytes(), Path("r.html").read_bytes()

    command("apply", PAGE_MODEL, "c.png", "-o", "out")  # its output is there, but not its review
    run("ab")
    output, *resumed = run("abc", "--skip-existing")
    assert "1 image to out, 2 skipped" in output
    assert resumed == list(run("abc")[1:])
    assert "3 images" in run("abc", "--skip-existing", "--cutoff", 0.3)[0]


def test_a_resumed_table_comes_with_its_whole_review(command):
    for name in "abc":
        Image.fromarray(np.roll(read("grey"), ord(name))).save(f"{name}.png")
    outputs = "-o", "t.csv", "--summary", "s.csv", "--report", "r.html", "--overlays", "seen"

    def run(names, *options):
        images = [f"{name}.png" for name in names]
        _, printed, _ = command("measure", PAGE_MODEL, *images, *outputs, *options)
        written = ["t.csv", "s.csv", "r.html", *(f"seen/{image}" for image in images)]
        return printed, [Path(path).read_bytes() for path in written]

    run("bc")
    Path("seen/c.png").unlink()
    printed, resumed = run("abc", "--skip-existing")
    assert "3 images to t.csv, 1 skipped" in printed
    assert resumed == run("abc")[1]
    assert "skipped" not in run("abc", "--skip-existing", "--channels", 0)[0]


def test_a_failed_file_is_named_in_the_report(command):
    Path("bad&1.png").write_text("no picture")
    arguments = "bad&1.png", STORED / "grey.png", "-o", "out", "--report", "r.html"
    assert command("apply", PAGE_MODEL, *arguments, "--summary", "s.csv")[0] == 2
    assert "cannot read bad&amp;1.png" in Path("r.html").read_text("utf-8")
    assert len(rows_of("s.csv")) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--overlays", "."], "would overwrite the input"),
        (["--overlays", "out"], "would both be written"),
        (["--overlays", "lines.csv"], "would be a folder"),
        (["--summary", "s.xlsx"], "the table is CSV"),
        (["--report", "r.pdf"], "the report is HTML"),
        (["--summary", "x", "--report", "x"], "would both be written"),
    ],
)
def test_outputs_that_cannot_be_are_refused_before_any_work(command, options, message):
    Image.fromarray(read("grey")).save("a.png")
    status, _, errors = command("apply", PAGE_MODEL, "a.png", "-o", "out", *options)
    assert status == 2 and message in errors
    assert [path.name for path in Path().iterdir()] == ["a.png"]


def test_inspect_says_which_channel_a_model_relies_on(command):
    rng = np.random.default_rng(0)
    blobs = np.kron(rng.random((12, 12)) < 0.4, np.ones((8, 8), bool))
    image = rng.normal(100, 20, (*blobs.shape, 4)).astype(np.float32)
    image[..., 2] += 60 * blobs
    woperator.train([(image, blobs)], channel_axis=-1).save("m.wop")
    (line,) = (line for line in command("inspect", "m.wop")[1].splitlines() if "Relies on" in line)
    shares = [int(part.split()[-1].rstrip("%")) for part in line.split(",")]
    assert len(shares) == 5 and shares[2] > 2 * max(shares[0], shares[1], shares[3])
