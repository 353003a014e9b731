import signal
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import logit

import naive
import woperator
from made_up import (
    noisy_blobs,
    phases,
    random_cascade,
    random_input,
    speckle,
    stained_page,
    strokes_of,
)
from operators.test_design import KNOWN
from woperator.api.operator import Operator
from woperator.training import settings
from woperator.training.early_exit import choose_early_exit_margin
from woperator.training.growing import _with_bias
from woperator.training.holding_out import held_out_images, held_out_regions
from woperator.training.loss import ScoredPixels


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


@pytest.mark.slow
def test_many_tables_beat_one(trained):
    designed = woperator.design([marks(seed) for seed in range(6)], "7x7")
    test = [marks(seed) for seed in range(50, 54)]
    error = woperator.evaluate(trained, test).error
    assert error < 0.4 * woperator.evaluate(designed, test).error
    assert 0.5 * error < trained.info["held_out_error"] < 3 * error
    errors = [stage["held_out_error"] for stage in trained.info["stages"]]
    assert errors[-1] == pytest.approx(trained.info["held_out_error"], rel=0.2)
    assert trained.info["held_out"] == "images"


@pytest.mark.slow
def test_a_trained_model_is_the_same_after_saving(trained, tmp_path):
    trained.save(tmp_path / "a.wop")
    loaded, image = woperator.load(tmp_path / "a.wop"), marks(9)[0]
    assert np.array_equal(loaded.scores(image), trained.scores(image))
    assert loaded.info == trained.info


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_symmetry_teaches_directions_that_were_never_shown():
    def lines(seed):
        clean = ndimage.binary_dilation(speckle(seed, (120, 120), 0.004), np.ones((1, 25)))
        return clean ^ speckle(seed + 1, (120, 120), 0.06), clean

    turned = [tuple(image.T for image in lines(9))]
    plain, symmetric = (
        woperator.train([lines(0)], symmetry=kind) for kind in ("none", "rotations")
    )
    assert woperator.evaluate(symmetric, turned).error < woperator.evaluate(plain, turned).error / 3


@pytest.mark.slow
def test_only_true_symmetries_are_confirmed(trained):
    assert trained.info["turns"] == [0, 2]  # the dot is on the left, but neither above nor below
    assert len(woperator.train([noisy_blobs(seed) for seed in range(3)]).info["turns"]) == 8


@pytest.mark.slow
def test_grey_training_does_not_depend_on_threads(tmp_path):
    for threads in (1, 3):
        woperator.train([stained_page(0)], threads=threads).save(tmp_path / str(threads))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


@pytest.mark.parametrize("shape", [(1, 3), (3, 2), (9, 70)])
def test_tiny_grey_pairs(shape):
    image = np.linspace(10, 240, np.prod(shape)).reshape(shape).astype(np.uint8)
    assert woperator.train([(image, image > 130)]).apply(image).shape == shape


def test_a_window_holds_for_every_stage():
    op = woperator.train([stained_page(0)], "cross:2")
    assert op.window and all(dy * dx == 0 and abs(dy + dx) <= 2 for dy, dx in op.window)


@pytest.mark.parametrize(
    "moment", ["Trying one table", "Choosing a plan", "Validating", "Learning"]
)
@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far(tmp_path, moment):
    pressed = []

    def press(task, share, remark):
        if moment in task + remark and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    with pytest.warns(woperator.InputWarning, match="interrupted"):
        op = woperator.train([marks(seed) for seed in range(4)], progress=press)
    op.save(tmp_path / "a.wop")
    assert op.info["stopped"] == "interrupt"
    assert woperator.evaluate(woperator.load(tmp_path / "a.wop"), [marks(9)]).error < 0.08


@pytest.mark.parametrize("pair", [noisy_blobs(0), stained_page(0)])
def test_a_time_limit_still_gives_an_operator(pair):
    op = woperator.train([pair], time_limit=1e-6)
    assert op.info["stopped"] == "time" and woperator.evaluate(op, [pair]).error < 0.07


@pytest.mark.slow
def test_every_image_is_learned_from_in_a_set_ten_times_the_memory_bound(monkeypatch):
    def picture(own, seed):
        """Blobs of a colour and a class that no other image has."""
        blobs = noisy_blobs(seed, (64, 64))[1]
        colour = 30 + 180 * (own >> np.arange(3) & 1)
        noise = np.random.default_rng(seed).integers(20, size=(64, 64, 3))
        return (blobs[..., None] * colour + noise).astype(np.uint8), blobs * own

    pairs = [picture(own, own) for own in range(1, 8)]
    stored = sum(2 * image.size + labels.size for image, labels in pairs)
    monkeypatch.setattr(settings, "MAX_BYTES", stored // 10)
    op = woperator.train(pairs, classes=True)
    for own in range(1, 8):
        image, labels = picture(own, 100 + own)
        assert np.mean(op.apply(image)[labels > 0] == own) > 0.9, own


def test_examples_that_wait_on_disk_give_the_same_model(monkeypatch, tmp_path):
    pairs = [stained_page(seed, (50, 60)) for seed in range(3)]
    woperator.train(pairs).save(tmp_path / "a")
    monkeypatch.setattr(settings, "MAX_BYTES", 10_000)
    woperator.train(pairs).save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(
        woperator.InputError, match=r"do not fit in memory, nor in .*absent.*TMPDIR"
    ):
        woperator.train(pairs)


@pytest.mark.parametrize("seed", range(4))
def test_strokes_are_held_out_whole(seed):
    strokes = strokes_of(phases(seed, 192)[1])[None]
    held = held_out_regions((strokes - 1).astype(np.uint8), np.random.default_rng(seed))
    parts, count = ndimage.label(strokes)
    assert set(ndimage.mean(held, parts, range(1, count + 1))) == {0, 1}
    assert all(held[strokes == value].mean() < 0.5 for value in (1, 2, 3))


def test_a_stage_looks_at_sure_pixels_if_they_hide_a_rare_class():
    """Class 1 is mostly found. Class 0 leads narrowly in many of its pixels, and once by 5.5."""
    leads = np.array([[-8.0] * 60 + [1.0] * 30 + [5.5, 20]])
    labels = np.array([[1] * 90 + [2, 0]])
    sums = (np.stack([0 * leads, -leads, -np.abs(leads)]) * 64).astype(np.int16)

    def early_exit_margin(labels):
        targets = np.uint8(255) * (labels == np.arange(3)[:, None, None])
        return choose_early_exit_margin(
            ScoredPixels(sums, targets, np.ones(labels.shape, np.float32)), 0.5
        )

    assert early_exit_margin(labels) == 6 and early_exit_margin(np.minimum(labels, 1)) == 3


def test_the_only_image_with_a_class_is_not_held_out():
    assert held_out_images(np.array([[9, 9, 0], [9, 9, 5], [9, 9, 0]])) == {0}
    assert held_out_images(np.array([[9, 9], [9, 9]])) == set()


@pytest.mark.parametrize("seed", range(8))
def test_a_bias_in_the_tables_shifts_the_log_odds_by_as_much(seed):
    rng = np.random.default_rng(seed)
    model = random_cascade(rng, channels=1)
    stages = tuple(replace(s, scores=s.scores // 8, early_exit_margin=32.0) for s in model.stages)
    plain, image = replace(model.network, stages=stages), random_input(rng, model, (40, 50))
    bias = rng.uniform(-0.5, 0.5, stages[0].scores.shape[1])

    def log_odds(network):
        chances = Operator(replace(model, network=network)).scores(image)
        return logit(chances)[..., None] if len(bias) == 1 else np.log(chances / chances[..., :1])

    shifts = log_odds(_with_bias(plain, tuple(bias))) - log_odds(plain)
    assert np.allclose(shifts, bias if len(bias) == 1 else bias - bias[0], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("has_specks", [False, True])
def test_a_full_size_stage_is_kept_only_where_single_pixels_matter(has_specks):
    def pair(seed):
        rng = np.random.default_rng(seed)
        labels = (ndimage.gaussian_filter(rng.normal(size=(192, 192)), 10) > 0).astype(np.uint8)
        grey = rng.normal(80 + 15 * labels, 20)
        if has_specks:  # too rare to show in the loss
            specks = rng.random(labels.shape) < 0.003
            grey[specks], labels[specks] = 220, 2
        return grey.clip(0, 255).astype(np.uint8), labels

    op = woperator.train([pair(seed) for seed in range(4)], symmetry="all", classes=True)
    assert (op._model.stage_levels[-1] == 0) == has_specks
    image, labels = pair(9)
    found = op.apply(image)
    assert np.mean(found != labels) < 0.08
    assert np.sum((found == 2) != (labels == 2)) <= 0.1 * np.sum(labels == 2)
