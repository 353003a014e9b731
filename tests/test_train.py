import os
import signal

import numpy as np
import pytest
from scipy import ndimage

import naive
import woperator
from made_up import noisy_blobs, speckle, stained_page
from test_design import KNOWN
from woperator.applying.engine import Engine
from woperator.compiled import bitsets
from woperator.learning.train import pieces
from woperator.learning.train.boosting import Booster, Pace
from woperator.learning.train.gain import Gain
from woperator.learning.train.rows import Rows
from woperator.model.tables import Model
from woperator.patterns.sampling import gather_patterns
from woperator.patterns.window import on_plane, window_points
from woperator.planes.recipes import Calibration


def marks(seed, shape=(150, 150)):
    """Noisy bars, of which those with a dot some way to their left are to be kept."""
    rng = np.random.default_rng(seed)
    dots = rng.random(shape) < 0.0015
    kept = ndimage.binary_dilation(naive.shifted(dots, 0, -12), np.ones((3, 15)))
    others = ndimage.binary_dilation(rng.random(shape) < 0.0015, np.ones((3, 15)))
    image = kept | others | ndimage.binary_dilation(dots, np.ones((3, 3)))
    return image ^ (rng.random(shape) < 0.02), kept


@pytest.fixture(scope="module")
def trained():
    return woperator.train([marks(seed) for seed in range(6)])


def test_many_tables_beat_one(trained):
    designed = woperator.design([marks(seed) for seed in range(6)], "7x7")
    test = [marks(seed) for seed in range(50, 54)]
    error = woperator.evaluate(trained, test).error
    assert error < 0.4 * woperator.evaluate(designed, test).error
    assert 0.5 * error < trained.info["held_out_error"] < 3 * error
    assert len(trained._model.stages) > 1


def test_a_trained_model_is_the_same_after_saving(trained, tmp_path):
    trained.save(tmp_path / "a.wop")
    loaded, image = woperator.load(tmp_path / "a.wop"), marks(9)[0]
    assert np.array_equal(loaded.scores(image), trained.scores(image))
    assert np.array_equal(loaded.apply(image), naive.sums(trained._model, [image]) > 0)
    assert loaded.info == trained.info


def test_threads_do_not_change_the_file(tmp_path):
    for name, threads, seed in (("a", 1, 0), ("b", 3, 0), ("c", 3, 1)):
        woperator.train([marks(0), marks(1)], threads=threads, seed=seed).save(tmp_path / name)
    assert (
        (tmp_path / "a").read_bytes()
        == (tmp_path / "b").read_bytes()
        != (tmp_path / "c").read_bytes()
    )


@pytest.mark.parametrize("name", [*KNOWN, "long line"])
def test_a_small_exact_operator_is_learned_exactly(name):
    operator = (
        KNOWN[name][0] if name in KNOWN else lambda a: ndimage.binary_dilation(a, np.ones((1, 9)))
    )
    image, unseen = (speckle(seed, (128, 128), 0.46 if name in KNOWN else 0.3) for seed in (0, 1))
    op = woperator.train([(image, operator(image))], foreground="white")
    assert np.array_equal(op.apply(unseen), operator(unseen))


@pytest.mark.parametrize("side", [16, 40, 100])
@pytest.mark.parametrize("seed", range(3))
def test_one_small_pair_is_no_worse_than_by_design(side, seed):
    pair, test = [noisy_blobs(seed, (side, side))], [noisy_blobs(77, (200, 200))]
    errors = [
        woperator.evaluate(op, test).error
        for op in (woperator.train(pair), woperator.design(pair, solver="sffs"))
    ]
    assert errors[0] <= 1.15 * errors[1]


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (3, 2)])
def test_tiny_pairs(shape):
    image = speckle(3, shape)
    assert np.array_equal(woperator.train([(image, ~image)]).apply(image), ~image)


def test_a_far_reaching_window_sees_real_pixels():
    image, window = speckle(0, (300, 300), 0.3), np.zeros((1, 121))
    window[0, [0, 60, 61]] = 1
    op = woperator.train([(image, naive.shifted(image, 0, -60))], window)
    assert (op.window, op.info["held_out_error"]) == ([(0, -60)], 0)


def test_pixels_outside_the_mask_teach_nothing():
    noisy, clean = noisy_blobs(0, (200, 200))
    mask = np.zeros_like(clean)
    mask[20:120, 30:130] = True
    ops = [
        woperator.train([(noisy, np.where(mask, clean, junk), mask)], foreground="white")
        for junk in (False, ~clean)
    ]
    test = noisy_blobs(1)
    assert np.array_equal(ops[0].scores(test[0]), ops[1].scores(test[0]))
    assert woperator.evaluate(ops[0], [test]).error < 0.05


def test_symmetry_teaches_directions_that_were_never_shown():
    def lines(seed):
        clean = ndimage.binary_dilation(speckle(seed, (120, 120), 0.004), np.ones((1, 25)))
        return clean ^ speckle(seed + 1, (120, 120), 0.06), clean

    turned = [tuple(image.T for image in lines(9))]
    plain, symmetric = (
        woperator.train([lines(0)], symmetry=kind) for kind in ("none", "rotations")
    )
    assert woperator.evaluate(symmetric, turned).error < woperator.evaluate(plain, turned).error / 3


@pytest.mark.parametrize("negative", [False, True])
def test_grey_pages(tmp_path, negative):
    def page(seed):
        grey, ideal = stained_page(seed)
        return (~grey, ~ideal) if negative else (grey, ideal)

    woperator.train([page(0), page(1)]).save(tmp_path / "a.wop")
    op = woperator.load(tmp_path / "a.wop")
    assert woperator.evaluate(op, [page(2)]).f1 > 0.95
    grey = page(2)[0]
    assert np.array_equal(op.apply(grey), op.apply(grey.astype(np.uint16) * 257))
    blank = np.random.default_rng(0).normal(200, 2, (99, 99)).astype(np.uint8)
    if not negative:
        assert op.apply(blank).mean() > 0.999


def test_large_grey_shapes_and_colours():
    def picture(seed):
        rng = np.random.default_rng(seed)
        shapes = ndimage.gaussian_filter(rng.normal(size=(160, 160)), 25)
        shapes = shapes > np.median(shapes)
        colours = np.where(shapes[..., None], (170, 90, 110), (70, 140, 110))
        return (colours + rng.normal(0, 25, colours.shape)).clip(0, 255).astype(np.uint8), shapes

    op = woperator.train([picture(0), picture(1)])
    assert woperator.evaluate(op, [picture(2)]).error < 0.01


@pytest.mark.parametrize("moment", ["Trying one table", "held-out error", "fitting", "Stage 2"])
def test_ctrl_c_keeps_the_best_so_far(tmp_path, moment):
    pressed = []

    def press(task, share, remark):
        if moment in task + remark and not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    with pytest.warns(woperator.InputWarning, match="interrupted"):
        op = woperator.train([marks(seed) for seed in range(4)], progress=press)
    op.save(tmp_path / "a.wop")
    assert op.info["stopped"] == "interrupt"
    assert woperator.evaluate(woperator.load(tmp_path / "a.wop"), [marks(9)]).error < 0.08


@pytest.mark.parametrize("pair", [noisy_blobs(0), stained_page(0)])
def test_a_time_limit_still_gives_an_operator(pair):
    op = woperator.train([pair], time_limit=1e-6)
    assert op.info["stopped"] == "time" and woperator.evaluate(op, [pair]).error < 0.07


def test_only_so_many_pieces_are_held(monkeypatch):
    held, cut = [], pieces.cut_pieces
    monkeypatch.setattr(pieces, "MAX_BYTES", 500_000)
    monkeypatch.setattr(
        "woperator.learning.train.stages.cut_pieces", lambda *a: held.extend(cut(*a)) or held
    )
    op = woperator.train([noisy_blobs(seed) for seed in range(30)], "5x5")
    assert len(held) == 3 and {piece.fold for piece in held} == {0, 1}
    assert woperator.evaluate(op, [noisy_blobs(99)]).error < 0.04


def test_boosting_sees_the_sums_that_the_engine_gives():
    (noisy, clean), points = noisy_blobs(0), on_plane(window_points("9x9"))
    patterns = gather_patterns(
        noisy[None], np.arange(noisy.size), points, border="reflect", background=False
    )
    rows = [Rows.from_patterns(patterns, clean.ravel(), np.ones(clean.size))]
    booster = Booster(rows, rows, points, Pace(0.5, 4), np.random.default_rng(0))
    for _ in range(6):
        booster.grow()
    sums = Engine(Model((booster.stage(6),), border="reflect")).run(noisy, Calibration(), sums=True)
    assert booster.errors[-1] == np.sum((sums > 0) != clean)
    assert booster.losses[-1] == pytest.approx(
        np.logaddexp(0, np.where(clean, -sums, sums) / 32).sum(), rel=1e-4
    )
    assert booster.losses == sorted(booster.losses, reverse=True)


def test_gains_equal_naive_ones():
    rng = np.random.default_rng(0)
    bits, gradients, hessians = (
        rng.integers(0, 2, (500, 128)),
        rng.integers(-999, 999, 500),
        rng.integers(0, 999, 500),
    )
    cost = Gain(bitsets.pack(bits), (gradients << 32) + hessians, 50.0)
    for feature, value in zip((0, 77), cost.additions([3, 100], [0, 77]), strict=True):
        cells = bits[:, [3, 100, feature]] @ (1, 2, 4)
        expected = -np.sum(np.bincount(cells, gradients) ** 2 / (np.bincount(cells, hessians) + 50))
        assert value == pytest.approx(expected, rel=1e-5) == cost.value([3, 100, feature])
