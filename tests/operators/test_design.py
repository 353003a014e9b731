import numpy as np
import pytest
from scipy import ndimage

import naive
import woperator
from made_up import noisy_blobs, speckle, stained_page
from woperator import InputError, InputWarning
from woperator.image.canonical import canonical
from woperator.io.pairs.pair import as_pairs

SQUARE = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1)]


def life(image):
    neighbours = sum(naive.shifted(image, *point).astype(int) for point in SQUARE) - image
    return (neighbours == 3) | (image & (neighbours == 2))


def hit_or_miss(image):
    hits = naive.shifted(image, 0, 0) & naive.shifted(image, -2, 1)
    return hits & ~naive.shifted(image, 1, 0) & ~naive.shifted(image, 0, -2)


KNOWN = {
    "erosion": (ndimage.binary_erosion, [(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)]),
    "hit-or-miss": (hit_or_miss, [(-2, 1), (0, -2), (0, 0), (1, 0)]),
    "median": (lambda a: ndimage.median_filter(a, 3, mode="constant"), SQUARE),
    "life": (life, SQUARE),
    "parity": (lambda a: naive.shifted(a, -1, 0) ^ naive.shifted(a, 1, 1), [(-1, 0), (1, 1)]),
    "identity": (np.copy, [(0, 0)]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("operator", "window"), KNOWN.values(), ids=KNOWN)
def test_a_known_operator_is_recovered(operator, window, seed):
    images = [speckle(10 * seed + i, (80, 80), 0.46) for i in range(3)]
    op = woperator.design([(image, operator(image)) for image in images], "5x5")
    assert op.window == window
    assert (op.info["cost"], op.info["guarantee"], op.info["training_error"]) == (0, "proven", 0)
    for density in (0.2, 0.5, 0.8):
        unseen = speckle(99, (70, 90), density)
        assert np.array_equal(op.apply(unseen), operator(unseen))


@pytest.mark.parametrize("solver", ["ucs", "ubb", "sffs", "exhaustive", "exact"])
def test_design_searches_what_sample_writes(tmp_path, solver):
    pairs = [noisy_blobs(0, (40, 40))]
    op = woperator.design(pairs, "3x4", solver=solver)
    woperator.sample(pairs, "3x4", tmp_path / "a.dat")
    assert op.info["cost"] == woperator.select(tmp_path / "a.dat", solver=solver).cost
    assert op.info["training_error"] == woperator.evaluate(op, pairs).error
    assert op.info["input_error"] == np.mean(pairs[0][0] != pairs[0][1])


def test_of_equal_windows_the_most_compact_is_chosen():
    stripes = np.repeat(speckle(0, (200, 1)), 30, axis=1)
    op = woperator.design([(stripes, naive.shifted(stripes, 1, 0, "nearest"))], border="nearest")
    assert op.window == [(1, 0)]


def test_an_unseen_pattern_backs_off_to_the_most_informative_points():
    noisy, clean = noisy_blobs(0, (40, 40), 0.02)
    everything = list(range(15))
    op = woperator.design([(noisy, clean)], "3x5", include=everything)
    table = op._model.only_table
    unseen = np.delete(table.scores, table.seen[:, 0])
    assert len(unseen) > 30_000 and 0.3 < np.mean(unseen > 0) < 0.7
    assert woperator.evaluate(op, [noisy_blobs(1, noise=0.15)]).error < 0.11


@pytest.mark.parametrize("window", ["3x3", np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])])
def test_a_colour_that_never_changes_passes_through(window):
    noisy, clean = noisy_blobs(0)
    salted = noisy | clean
    for pair in [(salted, clean), (noisy, clean & noisy, noisy)]:
        op, image = woperator.design([pair], window), speckle(1, density=0.6)
        assert 0 < op.apply(image).sum() < image.sum() and not (op.apply(image) & ~image).any()


def test_inverting_the_examples_inverts_the_operator():
    noisy, clean = noisy_blobs(0)
    light, dark = (woperator.design([pair], "3x3") for pair in [(noisy, clean), (~noisy, ~clean)])
    assert (light.foreground, dark.foreground) == ("white", "black")
    test = noisy_blobs(1)
    assert np.array_equal(light.apply(test[0]), ~dark.apply(~test[0]))
    assert (
        woperator.evaluate(light, [test]).f1 == woperator.evaluate(dark, [(~test[0], ~test[1])]).f1
    )


def test_limits_on_the_window():
    pairs = [noisy_blobs(0)]
    op = woperator.design(pairs, "5x5", include=["origin", (-2, 2), 0], max_size=4)
    assert len(op.window) == 4 and {(0, 0), (-2, 2), (-2, -2)} < set(op.window)
    assert op.info["guarantee"] == "proven"
    for include in ([(3, 0)], [25], ["centre"], [(0, 0, 0)], (0, 1)):
        with pytest.raises(InputError, match="include"):
            woperator.design(pairs, "5x5", include=include)


@pytest.mark.parametrize("solver", ["ucs", "ubb", "exact", "auto"])
@pytest.mark.parametrize("window", ["7x7", "9x11"])
def test_large_windows_under_a_budget(solver, window):
    op = woperator.design([noisy_blobs(0, (50, 50))], window, solver=solver, max_evaluations=500)
    assert op.info["evaluations"] <= 500 and op.info["guarantee"] == "none"


@pytest.mark.parametrize("solver", ["auto", "exact"])
def test_a_parity_of_the_corners(solver):
    image, corners = speckle(1, (200, 200)), [(-2, -2), (-2, 2), (2, -2), (2, 2)]
    ideal = sum(naive.shifted(image, *point, "nearest").astype(int) for point in corners) % 2
    op = woperator.design([(image, ideal)], "5x5", solver=solver, border="nearest")
    assert (op.window, op.info["guarantee"], op.info["stopped"]) == (corners, "proven", None)


def test_a_window_too_large_for_a_table_costs_one_search():
    specks = speckle(0, (200, 200), 0.0005)
    pair = specks, ndimage.binary_dilation(specks, np.ones((7, 7)))
    with pytest.warns(InputWarning, match="at most 26 points"):
        op = woperator.design([pair], "7x7", solver="sffs")
    assert len(op.window) == op.info["max_size"] == 26


def test_threads_do_not_change_the_file(tmp_path):
    pairs = [noisy_blobs(seed, (40, 40)) for seed in range(3)]
    for threads in (1, 3):
        woperator.design(pairs, "4x5", threads=threads, max_samples=2000).save(
            tmp_path / f"{threads}"
        )
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


def test_the_threshold_of_a_grey_input_is_stored():
    grey = stained_page(0)[0]
    with pytest.warns(InputWarning, match="Otsu"):
        woperator.design([(grey, grey > 100)], "3x3")
    op, other = woperator.design([(grey, grey > 100)], "3x3", threshold=100), stained_page(1)[0]
    assert np.array_equal(op.apply(other), other > 100)


def test_reversed_polarity_is_pointed_out():
    pages = [speckle(seed, density=0.1) for seed in range(3)]
    op = woperator.design([(page, page) for page in pages], "1x1")
    with pytest.warns(InputWarning, match="90% white.*polarity"):
        op.apply(~pages[0])
    for odd in [(~pages[2], ~pages[2]), (pages[2], ~pages[2])]:
        with pytest.warns(InputWarning, match="polarity of pair 3"):
            woperator.design([(pages[0], pages[0]), (pages[1], pages[1]), odd], "1x1")


def test_scores_by_hand():
    op = woperator.design([(speckle(0, density=0.4),) * 2], "1x1")
    image, ideal, mask = np.array(
        [[[1, 1, 1, 0, 0, 0, 1]], [[1, 1, 0, 1, 1, 0, 0]], [[1] * 6 + [0]]]
    )
    scores = woperator.evaluate(op, [(image, ideal, mask), (0 * image, 0 * ideal)])
    assert (scores.error, scores.precision, scores.recall) == (3 / 13, 2 / 3, 2 / 4)
    assert (scores.f1, scores.iou, scores.pixels, scores.images) == (4 / 7, 2 / 5, 13, 2)
    assert [(name, own.f1) for name, own in scores.per_image] == [("pair 1", 4 / 7), ("pair 2", 1)]


@pytest.mark.slow
def test_recorded_accuracy(shared):
    noise = {
        part: [
            (path, shared / "noise" / part / "ideal" / path.name)
            for path in sorted((shared / "noise" / part / "input").iterdir())
        ]
        for part in ("train", "test")
    }
    assert woperator.evaluate(woperator.design(noise["train"], "7x7"), noise["test"]).error <= 0.040

    op = woperator.design(shared / "jung" / "training.set", shared / "jung" / "win9x7")
    pages = [next(pair()) for pair in as_pairs(shared / "jung" / "test.set")]
    inner = [
        (p.raster, p.ideal, np.pad(canonical(p.raster)[4:-4, 3:-3], ((4, 4), (3, 3))))
        for p in pages
    ]
    scores = woperator.evaluate(op, inner)
    assert scores.pixels == 197_973 and scores.error <= 0.017
