"""The four public steps: samples, the entropy, a search, and an operator."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import naive
import woperator
from made_up import noisy_blobs, random_chain, sample_set, speckle
from woperator import ConditionalEntropy, InputError, InputWarning, Operator, Samples
from woperator.image.conventions import BORDERS

pytestmark = pytest.mark.filterwarnings("ignore:the counted pixels hold one class")
seeds = st.integers(0, 10**6)
offsets = st.integers(-3, 3)
windows = st.sets(st.tuples(offsets, offsets), min_size=1, max_size=9)
PAIRS = [noisy_blobs(0, (48, 48))]


def random_pair(seed):
    """Noise that adds, removes or flips pixels, so that either colour may pass through."""
    noisy, clean = noisy_blobs(seed, (24, 31))
    image = [noisy, noisy | clean, noisy & clean][seed % 3]
    return image, clean, speckle(seed + 1, image.shape, 0.8) if seed % 2 else None


@given(seeds, windows, st.sampled_from(BORDERS))
def test_samples_are_what_the_window_sees(seed, window, border):
    pair = random_pair(seed)
    samples = woperator.sample([pair], window, border=border, foreground="white")
    assert samples.points == sorted(window)
    found = Counter()
    for pattern, counts in zip(samples.patterns.tolist(), samples.counts.tolist(), strict=True):
        found += Counter({(*pattern, label): count for label, count in enumerate(counts)})
    assert found == naive.pattern_counts(*pair, samples.points, border, False)
    assert len(samples) == len({row[:-1] for row in found})


@given(seeds, st.integers(1, 70), st.data())
def test_the_entropy_is_equation_1(seed, n, data):
    patterns, counts = sample_set(np.random.default_rng(seed), n, 40)
    cost = ConditionalEntropy(Samples([(0, dx) for dx in range(n)], patterns, counts))
    subset = data.draw(st.lists(st.integers(0, n - 1), unique=True, max_size=12))
    assert cost(subset) == pytest.approx(naive.entropy(patterns, counts, subset), abs=1e-12)
    assert sum(cost.parts(subset)) == pytest.approx(cost(subset))


@given(
    seeds,
    windows,
    st.sampled_from(["auto", "ucs", "ubb", "sffs", "exact"]),
    st.sampled_from(["paper", "mdl"]),
    st.sampled_from(BORDERS),
    st.sampled_from([None, 200]),
)
def test_the_four_steps_give_what_design_gives(seed, window, solver, penalty, border, most):
    pairs, reading = [random_pair(seed)], {"border": border, "max_samples": most, "seed": seed}
    designed = woperator.design(pairs, window, solver=solver, cost=penalty, **reading)

    samples = woperator.sample(pairs, window, **reading)
    result = woperator.minimize(ConditionalEntropy(samples, penalty), solver=solver, seed=seed)
    op = Operator.from_samples(samples, result.subset)

    assert (op.window, result.cost) == (designed.window, designed.info["cost"])
    assert result.evaluations == designed.info["evaluations"]
    assert op.info["training_error"] == designed.info["training_error"]
    assert np.array_equal(op.scores(speckle(seed)), designed.scores(speckle(seed)))


@given(seeds)
def test_samples_made_by_hand_give_the_same_operator(tmp_path, seed):
    image, ideal, _ = random_pair(seed)
    sampled = woperator.sample([(image, ideal)], "3x3")
    by_hand = Samples(sampled.points, sampled.patterns[::-1], sampled.counts[::-1])
    Operator.from_samples(by_hand, (1, 3, 8)).save(tmp_path / "op.wop")
    expected = Operator.from_samples(sampled, (1, 3, 8)).apply(speckle(seed))
    assert np.array_equal(woperator.load(tmp_path / "op.wop").apply(speckle(seed)), expected)


def test_samples_without_the_origin_make_a_plain_table():
    op = Operator.from_samples(Samples([(0, 1)], [[0], [1]], [[9, 1], [0, 3]]), [0])
    assert op.apply([[0, 1, 1, 0]]).tolist() == [[True, True, False, False]]
    assert (op.info["input_error"], op.info["training_error"]) == (None, 1 / 13)


def test_the_trace_is_the_best_cost_as_it_fell():
    entropy, asked = ConditionalEntropy(woperator.sample(PAIRS, "3x3")), []

    def cost(subset):
        asked.append(entropy(subset))
        return asked[-1]

    result = woperator.minimize(cost, 9, solver="ucs")
    records = [(i, c) for i, c in enumerate(asked, 1) if c < min(asked[: i - 1], default=np.inf)]
    assert result.trace == records
    assert woperator.minimize(entropy, solver="ucs").trace == records


def test_the_entropy_is_searched_without_python_unless_it_is_overridden(monkeypatch):
    class Taxed(ConditionalEntropy):
        def __call__(self, subset):
            return super().__call__(subset) + len(subset)

    samples = woperator.sample(PAIRS, "3x3")
    assert woperator.minimize(Taxed(samples)).subset == ()
    monkeypatch.setattr("woperator.entropy.conditional.checked_subset", None)  # a call would fail
    assert len(woperator.minimize(ConditionalEntropy(samples), solver="ucs").subset) > 3


@pytest.mark.parametrize("passes", [1, 2])
def test_design_takes_a_cost_of_ones_own(tmp_path, passes):
    def two_points(samples):
        entropy = ConditionalEntropy(samples)
        return lambda subset: entropy(subset) if len(subset) == 2 else float("inf")

    op = woperator.design(PAIRS, "3x3", cost=two_points, passes=passes, max_size=3)
    best = woperator.minimize(two_points(woperator.sample(PAIRS, "3x3")), 9)
    assert op.info.get("passes", [op.info])[0]["cost"] == best.cost
    assert {len(table.points) for table in op.tables} == {2}
    op.save(tmp_path / "op.wop")


def test_samples_and_costs_can_be_pickled():
    cost = ConditionalEntropy(woperator.sample(PAIRS, "3x3"), "mdl")
    woperator.minimize(cost, solver="ucs")
    assert pickle.loads(pickle.dumps(cost))((1, 4)) == cost((1, 4))


@given(seeds, st.booleans())
def test_the_tables_and_their_bases_are_the_whole_operator(seed, by_basis):
    model = random_chain(np.random.default_rng(seed), sizes=(0, 1, 4, 7))
    op, images = Operator(model), [speckle(seed, (20, 23))]
    for table in op.tables:
        seen = np.zeros((*images[0].shape, len(table.points)), bool)
        for i, (source, point) in enumerate(zip(table.sources, table.points, strict=True)):
            seen[..., i] = naive.shifted(images[source], *point, model.border, model.background)
        if by_basis:
            is_against = table.basis == np.where(seen, -1, 1)[..., None, :]
            images.append((~is_against.any(axis=-1)).any(axis=-1))
        else:
            images.append(table.lookup[seen @ (1 << np.arange(len(table.points)))])
    assert np.array_equal(images[-1], op.apply(images[0]))


@pytest.mark.parametrize(
    ("window", "points"),
    [
        ([(0, 1), (-1, 0)], [(-1, 0), (0, 1)]),
        ([[0, 1], [-1, 0]], [(-1, 0), (0, 1)]),
        (np.array([[0, 1], [-1, 0]]), [(-1, 0), (0, 1)]),
        ([(2, 0), (0, 0)], [(0, 0), (2, 0)]),
        ([(0, 0), (0, 1), (1, 0)], [(0, 0), (0, 1), (1, 0)]),
        ({(1, 0), (0, 1)}, [(0, 1), (1, 0)]),
        ([[0, 1], [1, 1]], [(-1, 0), (0, -1), (0, 0)]),
        ([(1, 1), (1, 1)], list(itertools.product((-1, 0), repeat=2))),
    ],
)
def test_a_window_is_points_or_a_grid(window, points):
    assert woperator.sample(PAIRS, window).points == points


def test_a_window_that_could_be_either_is_a_grid_as_ever_with_a_warning():
    with pytest.warns(InputWarning, match="write them as a set"):
        assert woperator.sample(PAIRS, [(1, 0), (0, 1)]).points == [(-1, -1), (0, 0)]


ONE = Samples([(0, 0)], [[1]], [[1, 1]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Samples([(0, 0), (0, 0)], [[0, 0]], [[1, 1]]), r"\(0, 0\) twice"),
        (lambda: Samples([(0.5, 0)], [[0]], [[1, 1]]), "whole numbers"),
        (lambda: Samples([(0, 0)], [[0, 1]], [[1, 1]]), "2 columns"),
        (lambda: Samples([(0, 0)], [[255]], [[1, 1]]), "only 0 and 1"),
        (lambda: Samples([(0, 0)], [[1]], [[1, -1]]), "0 or more"),
        (lambda: Samples([(0, 0)], [[1]], [[0, 0]]), "add up"),
        (lambda: Samples([(0, 0)], [[1]], [[1, 1, 1]]), "shape"),
        (lambda: woperator.sample(PAIRS, [(0, -999)]), "pixels across"),
        (lambda: ConditionalEntropy(3), "must be Samples"),
        (lambda: ConditionalEntropy(ONE)((1,)), "0 to 0; got 1"),
        (lambda: ConditionalEntropy(ONE)((-1,)), "got -1"),
        (lambda: ConditionalEntropy(ONE)([True]), "got True"),
        (lambda: Operator.from_samples(ONE, 0), "sequence of indices"),
        (lambda: Operator.from_samples(woperator.sample(PAIRS, "7x7"), range(27)), "at most 26"),
        (lambda: woperator.minimize(ConditionalEntropy(ONE), 2), "n is 2"),
        (lambda: woperator.minimize(len), "n must be"),
        (lambda: woperator.design(PAIRS, cost="gini"), "paper or mdl"),
        (lambda: woperator.design(PAIRS, cost=ConditionalEntropy(ONE)), "not an instance"),
        (lambda: woperator.design(PAIRS, cost=len), "must return a function"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
