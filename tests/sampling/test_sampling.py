from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import naive
import woperator
from made_up import noisy_blobs, speckle
from woperator.image.conventions import BORDERS
from woperator.io.foreign.featsel import read_samples
from woperator.kernels import bitsets
from woperator.sampling import patterns as sampling
from woperator.sampling.window import window_points


def as_counter(features, by_label):
    counter = Counter()
    for row, counts in zip(features.tolist(), by_label.tolist(), strict=True):
        assert (*row, 0) not in counter and (*row, 1) not in counter, "a pattern is listed twice"
        counter.update({(*row, label): count for label, count in enumerate(counts) if count})
    return counter


@given(
    st.integers(0, 999),
    st.tuples(st.integers(1, 45), st.sampled_from([1, 3, 63, 64, 65, 140])),
    st.sampled_from(["1x1", "2x2", "4x4", "3x6", "1x19", "disk:3", "cross:9", "8x8", "9x15"]),
    st.sampled_from(BORDERS),
    st.booleans(),
    st.booleans(),
)
def test_counts_equal_naive_ones(monkeypatch, seed, shape, window, border, background, masked):
    monkeypatch.setattr(sampling, "_BAND_BYTES", 20_000)
    image, ideal = speckle(seed, shape, 0.15), speckle(seed + 1, shape)
    mask, points = speckle(seed + 2, shape) if masked else None, window_points(window)
    counts = sampling.count_patterns(
        image, ideal, mask, points, border=border, background=background
    )
    expected = naive.pattern_counts(image, ideal, mask, points, border, background)
    assert as_counter(bitsets.unpack(counts.patterns, counts.n), counts.by_label) == expected


def test_an_image_wider_than_a_tile():
    image, ideal, points = speckle(0, (3, 9000)), speckle(1, (3, 9000)), window_points("3x3")
    counts = sampling.count_patterns(image, ideal, None, points, border="reflect", background=False)
    expected = naive.pattern_counts(image, ideal, None, points, "reflect", False)
    assert as_counter(bitsets.unpack(counts.patterns, 9), counts.by_label) == expected


@pytest.mark.parametrize("max_samples", [None, 1, 500, 10**9])
def test_a_subsample_is_a_seeded_part_of_the_counted_pixels(tmp_path, max_samples):
    pairs = [(*noisy_blobs(0, (30, 40)), speckle(5, (30, 40))), (*noisy_blobs(1, (20, 25)), None)]
    points = window_points("5x5")
    everything = sum((naive.pattern_counts(*p, points, "nearest", False) for p in pairs), Counter())

    def drawn(seed):
        options = {"max_samples": max_samples, "seed": seed, "border": "nearest"}
        woperator.sample(pairs, "5x5", tmp_path / "a.dat", **options)
        return as_counter(*read_samples(tmp_path / "a.dat"))

    assert drawn(0) == drawn(0) <= everything
    assert drawn(0).total() == min(max_samples or 10**9, everything.total())
    assert (drawn(0) != drawn(1)) == (max_samples in (1, 500))


def test_named_windows():
    assert window_points("3x2").tolist() == [[-1, -1], [-1, 0], [0, -1], [0, 0], [1, -1], [1, 0]]
    assert [len(window_points(f"{name}:2")) for name in ("disk", "diamond", "cross")] == [13, 13, 9]


@pytest.mark.parametrize(
    "window", ["0x3", "5", "disk:x", "999x999", "99x99", [[0]], [[2]], [1, 1], None]
)
def test_a_bad_window_is_refused(window):
    with pytest.raises(woperator.InputError, match="window"):
        woperator.sample([noisy_blobs(0)], window)
