"""A short tour of the commands, for every system that the package runs on.

Under an emulator each kernel takes minutes to compile, so the tour asks for few of them.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from made_up import noisy_blobs

STORED = Path(__file__).parent / "stored_models"
PAIR = ("--input", "é 入力.png", "--ideal", "ideal.png")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)


def pixels_of(path):
    with Image.open(path) as image:
        return np.asarray(image)


def grey_blobs(seed):
    ideal = noisy_blobs(seed)[1]
    grey = 100 + 40 * ideal + np.random.default_rng(seed).normal(0, 20, ideal.shape)
    return grey.astype(np.uint8), ideal


def error_after_learning(command, make_pair, *learning):
    """Learn from one pair, and return the share of wrong pixels in the output for another."""
    for name, image in zip(PAIR[1::2], make_pair(0), strict=True):
        Image.fromarray(image).save(name)
    status, _, said = command(*learning, *PAIR, "-o", "model.wop")
    assert status == 0, said
    unseen, ideal = make_pair(1)
    Image.fromarray(unseen).save("unseen.png")
    status, _, said = command("apply", "model.wop", "unseen.png", "-o", "output.tif")
    assert status == 0, said
    return np.mean(pixels_of("output.tif") != ideal)


@pytest.mark.parametrize(
    ("model", "image"),
    [
        ("v1-designed", "binary"),
        ("v1-stages", "binary"),
        ("v3-grey", "grey"),
        ("v3-classes", "colour"),
        ("v3-objects", "blobs"),
        ("v4-designed", "binary"),
    ],
)
def test_apply_gives_the_stored_output(command, model, image):
    status, _, said = command(
        "apply", STORED / f"{model}.wop", STORED / f"{image}.png", "-o", "output.png"
    )
    assert status == 0, said
    assert np.array_equal(pixels_of("output.png"), pixels_of(STORED / f"{model}.png"))


def test_measure_gives_the_stored_table(command):
    status, _, said = command(
        "measure", STORED / "v3-objects.wop", STORED / "blobs.png", "-o", "objects.csv"
    )
    assert status == 0, said
    rows = list(csv.DictReader(Path("objects.csv").read_text("utf-8-sig").splitlines()))
    with np.load(STORED / "v3-objects.npz") as stored:
        for column in ("label", "area", "centroid-0", "centroid-1", "perimeter", "intensity_mean"):
            measured = [float(row[column]) for row in rows]
            assert measured == pytest.approx(stored[column], rel=1e-4, abs=1e-3), column


def test_design_in_passes_removes_noise(command):
    design = ("design", "--window", "3x3", "--passes", 2)
    assert error_after_learning(command, noisy_blobs, *design) < 0.03  # the input has 0.1


def test_train_beats_any_threshold(command):
    train = ("train", "--time-limit", 20)
    assert error_after_learning(command, grey_blobs, *train) < 0.08  # a threshold has 0.16
