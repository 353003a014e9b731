"""One table on a window of three dimensions, against SciPy."""

from collections import Counter

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import woperator
from woperator.api.operator import Operator
from woperator.image.conventions import BORDERS
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.sampling.window import window_points, with_plane_index

seeds = st.integers(0, 10**6)
CROSS = ndimage.generate_binary_structure(3, 1)


def speckle(seed, density=0.5, shape=(20, 24, 28)):
    return np.random.default_rng(seed).random(shape) < density


def patterns_of(volume, points, border):
    """Point i is bit i."""
    weights = np.zeros((2 * np.abs(points).max() + 1,) * 3)
    weights[*(points + len(weights) // 2).T] = 2.0 ** np.arange(len(points))
    mode = "constant" if border == "background" else border
    return ndimage.correlate(volume.astype(np.int64), weights, mode=mode)


def test_an_erosion_is_recovered_with_a_proof(tmp_path):
    volume, other = speckle(0, 0.7), speckle(1, 0.7)
    op = woperator.design([(volume, ndimage.binary_erosion(volume, CROSS))], "3x3x3")
    op.save(tmp_path / "m.wop")
    op = woperator.load(tmp_path / "m.wop")
    assert op.ndim == 3 and op.reach == 1 and op.info["guarantee"] == "proven"
    assert op.window == list(map(tuple, np.argwhere(CROSS) - 1))
    assert np.array_equal(op.apply(other), ndimage.binary_erosion(other, CROSS))


def test_the_commands_recover_and_show_a_hit_or_miss(command, tmp_path):
    hits, misses = np.zeros((2, 3, 3, 3), bool)
    hits[1, 1, 1] = hits[0, 1, 2] = misses[2, 0, 1] = misses[1, 1, 0] = True

    def ideal(volume):
        return ndimage.binary_hit_or_miss(np.pad(volume, 1), hits, misses)[1:-1, 1:-1, 1:-1]

    for name, volume in (("a", speckle(0)), ("a_gt", ideal(speckle(0))), ("b", speckle(1))):
        tifffile.imwrite(tmp_path / f"{name}.tif", volume * np.uint8(255))
    pair, model = ("--input", tmp_path / "a.tif", "--ideal", tmp_path / "a_gt.tif"), tmp_path / "m"
    told = command("design", *pair, "--window", "3x3x3", "--include", "0,0,0", "-o", model)[1]
    assert ". . #   #[#].   . . ." in told
    assert command("apply", model, tmp_path / "b.tif", "-o", tmp_path / "out.tif")[0] == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), ideal(speckle(1)))
    shown = command("inspect", model, *pair, "--report", tmp_path / "r.html")[1]
    assert "Slice -1" in shown and "1 rule" in shown and "o[#]" in shown
    assert "of 20, which has the most errors" in (tmp_path / "r.html").read_text()
    assert (
        "of volumes" in command("export", model, "--format", "imagemagick", "-o", f"{model}.k")[2]
    )


@settings(max_examples=30)
@given(seeds, st.sampled_from(BORDERS), st.sampled_from([1, 8, 10, 13, 17, 21]))
def test_a_table_equals_correlation_and_a_look_up(seed, border, size):
    rng = np.random.default_rng(seed)
    points = rng.permutation(window_points(rng.choice(["3x3x3", "5x3x5", "1x5x5"])))[:size]
    scores = rng.integers(-100, 100, 1 << size, np.int8)
    stages = (TableStage(0, (Table(with_plane_index(points), scores),)),)
    op = Operator(TableModel(stages, border=border, version=3, ndim=3))
    volume = speckle(seed, shape=rng.choice([2, 5, 19, 40], 3))
    wanted = scores[patterns_of(volume, points, border)] > 0
    assert np.array_equal(op.apply(volume), wanted)
    assert np.array_equal(op.scores(volume) > 0.5, wanted)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("most", [None, 100])
def test_samples_are_the_patterns_in_the_mask(tmp_path, border, most):
    volume, ideal, mask = (speckle(seed, 0.4, (5, 6, 9)) for seed in range(3))
    mask[2] = False
    options = {"border": border, "foreground": "white", "max_samples": most}
    woperator.sample([(volume, ideal, mask)], "ball:1", tmp_path / "s.dat", **options)
    rows = np.loadtxt(tmp_path / "s.dat", int)
    codes = rows[:, :7] @ (1 << np.arange(7))
    found = Counter(
        {(c, v): row[7 + v] for c, row in zip(codes, rows, strict=True) for v in (0, 1)}
    )
    patterns = patterns_of(volume, np.argwhere(CROSS) - 1, border)
    wanted = Counter(zip(patterns[mask].tolist(), ideal[mask].astype(int).tolist(), strict=True))
    assert found <= wanted and found.total() == min(most or mask.sum(), mask.sum())
