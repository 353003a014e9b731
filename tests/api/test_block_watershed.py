"""Touching objects are split by blocks as in memory, in bounded windows, and only once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from hand_made import one_table
from slides_made import read_level, small_blocks, tables_by_blocks, write_ngff
from woperator import Operator
from woperator.api.large_images import BlockRunner
from woperator.image.raster import Raster
from woperator.io.chunked import pyramid_output
from woperator.operators.running.blocks import block_objects, block_watershed, stitching
from woperator.operators.tasks.finders import Selection

COPY = Operator(one_table([(0, 0)], [False, True], version=2))
SPLIT = Selection(indices=(1,), split=True)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    small_blocks(monkeypatch.setattr)
    monkeypatch.setitem(block_watershed._FIRST_MARGINS, 2, 3)


def touching_discs(side):
    y, x = np.indices((side, side))
    return np.hypot(y % 11 - 5, x % 11 - 5) < 5.8


def shapes(rng):
    """Clumps of any thickness, with bars and a block whose ridges and saddles tie."""
    field = ndimage.gaussian_filter(rng.normal(size=rng.integers(40, 130, 2)), rng.uniform(1, 9))
    image = field > np.quantile(field, rng.uniform(0.02, 0.7))
    if rng.random() < 0.5:
        image[rng.integers(30) :: 17] = image[:, 5 :: rng.integers(9, 40)] = True
    if rng.random() < 0.3:
        image[5:75, 10:] = True
    return image


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([None, 12]))
def test_blocks_split_as_the_whole_does(tmp_path, seed, min_size):
    image = shapes(np.random.default_rng(seed))
    selection = Selection(indices=(1,), split=True, min_size=min_size)
    source = write_ngff(tmp_path / "in.zarr", image)
    tables_by_blocks(BlockRunner(COPY._model), source, tmp_path / "out.zarr", selection)
    expected = COPY._runner.find_objects(Raster(image), selection=selection).labels
    assert np.array_equal(read_level(tmp_path / "out.zarr"), expected)


def test_windows_do_not_grow_with_a_cluster(tmp_path, monkeypatch):
    sizes, read = [], stitching.BlockFinder.prediction

    def noting_size(*arguments):
        sizes.append((prediction := read(*arguments)).size)
        return prediction

    monkeypatch.setattr(stitching.BlockFinder, "prediction", noting_size)
    largest = []
    for side in (132, 264):
        image = touching_discs(side)
        assert ndimage.label(image)[1] == 1
        source = write_ngff(tmp_path / "in.zarr", image)
        (table,) = tables_by_blocks(BlockRunner(COPY._model), source, None, SPLIT)
        assert len(table["label"]) == (side // 11) ** 2
        largest.append(max(sizes))
    assert largest[0] == largest[1] < 132**2 / 2


@pytest.mark.parametrize("selection", [SPLIT, Selection(indices=(1,))], ids=["split", "parts"])
def test_a_resumed_run_repeats_no_finished_pass(tmp_path, monkeypatch, selection):
    source, target = write_ngff(tmp_path / "in.zarr", touching_discs(90)), tmp_path / "out.zarr"
    (expected,) = tables_by_blocks(
        BlockRunner(COPY._model), source, tmp_path / "whole.zarr", selection
    )

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pyramid_output.Output, "finish", stop)
        tables_by_blocks(BlockRunner(COPY._model), source, target, selection)

    monkeypatch.setattr(stitching.BlockFinder, "prediction", stop)
    monkeypatch.setattr(block_objects, "sums_within", stop)
    (table,) = tables_by_blocks(BlockRunner(COPY._model, resume=True), source, target, selection)
    assert all(np.array_equal(table[column], expected[column]) for column in expected)
    assert np.array_equal(read_level(target), read_level(tmp_path / "whole.zarr"))
