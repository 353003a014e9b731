"""Examples from which little or the wrong thing is learned, and what the user is told."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import woperator
from woperator import InputWarning
from woperator.image.thresholds import is_nearly_binary
from woperator.io.pairs.pair import Pair
from woperator.operators.design.survey import Conventions, survey
from woperator.support.progress import silent

BALL = np.square(np.indices((24, 24, 24)) - 12).sum(axis=0) < 100


def surveyed(*images, ndim=2):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        return survey([Pair(*images, ndim=ndim)], Conventions(), map, silent)


@pytest.mark.parametrize("axis", range(3))
def test_undrawn_slices_are_noticed_unless_they_do_not_count(axis):
    is_drawn = np.indices(BALL.shape)[axis] % 4 == 0
    with pytest.raises(InputWarning, match=r"only 5 of 24 slices.*unlabelled"):
        surveyed(BALL, BALL & is_drawn, ndim=3)
    surveyed(BALL, BALL & is_drawn, is_drawn, ndim=3)


def test_whole_shapes_and_specks_are_not_undrawn_slices():
    specks = np.zeros_like(BALL)
    specks[2::6, 5, 5:9] = True
    for ideal in (BALL, ~BALL, specks):
        surveyed(BALL, ideal, ndim=3)


def test_a_volume_that_is_its_own_ideal_gives_the_identity(tmp_path):
    woperator.train([(BALL, BALL)], ndim=3).save(tmp_path / "m.wop")
    other = np.random.default_rng(0).random((5, 9, 7)) < 0.5
    operator = woperator.load(tmp_path / "m.wop")
    assert operator.ndim == 3
    assert np.array_equal(operator.apply(other), other)


def page():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 8)
    return np.where(np.abs(field) < 0.004, 0, 255).astype(np.uint8)


def test_a_scan_of_bright_paper_is_grey():
    stain = np.random.default_rng(1).integers(120, 180, size=(200, 200), dtype=np.uint8)
    scan = page()
    scan[:30] = np.minimum(scan, stain)[:30]
    assert is_nearly_binary(scan)  # by its histogram, which is how models threshold it
    assert surveyed(scan, page()).is_grey


@pytest.mark.parametrize("quality", [10, 50, 90])
@pytest.mark.parametrize("blur", [0, 0.7])
def test_copies_of_a_binary_page_are_not_grey(quality, blur):
    file = io.BytesIO()
    Image.fromarray(ndimage.gaussian_filter(page(), blur)).save(file, "JPEG", quality=quality)
    assert not surveyed(np.array(Image.open(file)), page()).is_grey


def test_a_time_limit_that_leaves_nothing_learned_is_named():
    ideal = np.kron(np.random.default_rng(0).random((24, 24)) < 0.1, np.ones((4, 4), bool))
    featureless = np.random.default_rng(1).integers(100, 103, size=ideal.shape, dtype=np.uint8)
    with pytest.warns(InputWarning, match=r"nothing was learned.*raise time_limit"):
        woperator.train([(featureless, ideal)], time_limit=1e-6)


@pytest.mark.slow
def test_training_objects_prints_the_cautions_of_inspect(command, tmp_path):
    labels, _ = ndimage.label(np.tile(BALL[12], (3, 3)))
    Image.fromarray(np.uint8(200) * (labels > 0)).save(tmp_path / "a.png")
    Image.fromarray(labels.astype(np.uint8)).save(tmp_path / "b.png")
    model = tmp_path / "m.wop"
    examples = ("--input", tmp_path / "a.png", "--ideal", tmp_path / "b.png")
    printed = command("train", *examples, "--objects", "--time-limit", "1e-6", "-o", model)[1]
    (caution,) = [line for line in printed.splitlines() if line.startswith("Caution")]
    assert " ".join(caution.split()) in " ".join(command("inspect", model)[1].split())


@pytest.mark.parametrize("threads", [1, 2])
def test_warnings_point_at_the_callers_line(threads):
    shades = np.random.default_rng(0).integers(256, size=(20, 20), dtype=np.uint8)
    with pytest.warns(InputWarning) as said:
        woperator.design([(shades, shades)] * 2, "1x3", threads=threads).apply(shades)
    files = {warning.filename for warning in said if warning.category is InputWarning}
    assert files == {__file__}
