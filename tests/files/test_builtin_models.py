"""The models that come with the package: what they find, and that their outputs never change."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import made_up
import woperator
from woperator.io.models import builtin

STORED = Path(__file__).parents[1] / "stored_models"
INPUTS = {"page": data.page, "nuclei": lambda: read(STORED / "builtin-nuclei-input.png")}


def read(path):
    return np.asarray(Image.open(path))


@pytest.mark.filterwarnings("ignore::woperator.InputWarning")
@pytest.mark.parametrize("name", builtin.NAMES)
def test_a_name_keeps_its_outputs(name):
    """If this fails after a model was made again, restore its file and give the new one a name."""
    output = woperator.load(f"builtin:{name}").apply(INPUTS[name]())
    assert np.array_equal(output, read(STORED / f"builtin-{name}.png"))


@pytest.mark.parametrize("name", builtin.NAMES)
def test_each_is_under_a_megabyte(name):
    assert builtin.model_file(f"builtin:{name}").stat().st_size < 1e6


@pytest.mark.parametrize("seed", range(3))
def test_the_page_model_finds_ink_on_unevenly_lit_paper(seed):
    """Like the ideal pages that it learned from, it takes a stroke's blurred edge for ink."""
    scan, paper = made_up.printed_page(seed)
    found = ~woperator.load("builtin:page").apply(scan)
    assert found[~paper].mean() > 0.97
    assert found[ndimage.distance_transform_edt(paper) > 1.5].mean() < 1e-4


def test_the_page_model_leaves_a_blank_page_white():
    rng = np.random.default_rng(0)
    blank = rng.normal(np.linspace(170, 220, 400), 3, (300, 400)).astype(np.uint8)
    assert woperator.load("builtin:page").apply(blank).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_nuclei_model_counts_scattered_discs(seed):
    image, discs = made_up.cells(seed, side=320, count=12)
    labels = woperator.load("builtin:nuclei").apply(image)
    assert abs(labels.max() - ndimage.label(discs)[1]) <= 1
    assert np.mean((labels > 0) != discs) < 0.2 * discs.mean()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(woperator.InputError, match="builtin:page and builtin:nuclei"):
        woperator.load("builtin:cells")
