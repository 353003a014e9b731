"""Splitting and matching objects, against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label
from skimage.morphology import local_maxima

from woperator.objects.distances import distance_map
from woperator.objects.matching import ObjectScores, Overlaps, match, match_overlaps, overlaps_of
from woperator.objects.splitting import Splitting, renumbered, split_by_shape, split_layers
from woperator.objects.watershed import find_basins

seeds, axes = st.integers(0, 9999), st.sampled_from([1, 2, 2, 3])


def field(rng, ndim, *more):
    shape = ((60,), (16, 14), (6, 7, 8))[ndim - 1]
    return ndimage.gaussian_filter(rng.normal(size=(*shape, *more)), 1, axes=range(ndim))


def balls(shape, centres, radius, spacing=1):
    places = np.moveaxis(np.indices(shape), 0, -1)
    return np.any([np.linalg.norm((places - c) * spacing, axis=-1) < radius for c in centres], 0)


@given(seeds, axes, st.booleans())
def test_matching_equals_brute_force(seed, ndim, masked):
    rng = np.random.default_rng(seed)
    fields = field(rng, ndim, 7)
    true = np.array([0, 1, 2, 3, 9, 70_000, 2**31 - 1])[fields.argmax(-1)]
    found = rng.permutation(7)[(fields + rng.random() * field(rng, ndim, 7)).argmax(-1)]
    mask = field(rng, ndim) > -0.1 if masked else np.ones(true.shape, bool)
    trues, founds = (set(labels[mask].tolist()) - {0} for labels in (true, found))
    ious = {
        (t, f): np.sum((true == t) & (found == f) & mask)
        / np.sum(((true == t) | (found == f))[mask])
        for t, f in product(trues, founds)
    }
    ious = {pair: iou for pair, iou in ious.items() if iou > 0.5}
    counted = {f for f in founds if mask[found == f].mean() >= 0.5} | {f for _, f in ious}

    matching = match(true, found, mask if masked else None)
    scores = matching.scores
    assert (scores.true, scores.found) == (len(trues), len(counted))
    assert matching.matched.tolist() == sorted(t for t, _ in ious)

    def lies_in(inner, outer):
        return 2 * np.sum(inner & outer & mask) > np.sum(inner & mask)

    mergers = {f for f in founds if sum(lies_in(true == t, found == f) for t in trues) > 1}
    pieces = {f for f in founds for t in matching.split if lies_in(found == f, true == t)}
    extra = counted - {f for _, f in ious} - mergers - pieces
    assert matching.extra.tolist() == sorted(extra) and (scores + scores).extra == 2 * len(extra)
    either, both = len(trues) + len(counted) - len(ious), len(trues) + len(counted)
    assert scores.ap50 == (len(ious) / either if either else 1)
    assert scores.panoptic_quality == pytest.approx(2 * sum(ious.values()) / both if both else 1)
    blocks = (overlaps_of(true[part], found[part], mask[part]) for part in (np.s_[:3], np.s_[3:]))
    assert (
        match_overlaps(Overlaps(*map(np.concatenate, zip(*blocks, strict=True)))).scores == scores
    )


def test_each_true_object_has_one_fate():
    true = np.array([1, 1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 5, 5, 0, 0, 6, 6])
    found = np.array([1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 4, 0, 0, 5, 5, 6, 0])
    *fates, _ = match(true, found)
    assert [fate.tolist() for fate in fates] == [[1], [2, 3], [4], [5, 6], [2, 3, 4, 5, 6], [5, 6]]
    total = match(true, found).scores + ObjectScores(1, 1, 1, total_iou=0.75)
    assert (total.true, total.missed, total.ap50, total.panoptic_quality) == (7, 2, 2 / 12, 0.25)


@given(seeds, axes, st.floats(0.1, 1), st.booleans())
def test_a_peak_stays_unless_a_high_pass_leads_to_a_higher_one(seed, ndim, neck, terraced):
    relief = field(np.random.default_rng(seed), ndim).astype(np.float32) + np.float32(0.1)
    relief = np.ceil(8 * relief) if terraced else relief
    expected = set()
    for peak in map(tuple, np.argwhere(local_maxima(relief) & (relief > 0))):
        parts = label(relief.astype(float) >= neck * float(relief[peak]))
        if relief[parts == parts[peak]].max() == relief[peak]:
            expected.add((float(relief[peak]), parts[peak]))
    hills = find_basins(relief)
    labels = renumbered(hills.merged_labels(neck)[hills.labels])
    assert ((labels > 0) == (relief > 0)).all() and label(labels).max() == labels.max()
    tops = [relief[labels == number].max() for number in range(1, labels.max() + 1)]
    assert sorted(tops) == sorted(height for height, _ in expected)


@given(seeds, axes, st.floats(0, 1), st.sampled_from([(1, 1, 1), (10.3, 1, 1), (1, 2.5, 1.2)]))
def test_the_distance_map_is_scipys(seed, ndim, share, spacing):
    values, spacing = field(np.random.default_rng(seed), ndim).T, spacing[:ndim]
    foreground = values > np.quantile(values, share**4)
    expected = ndimage.distance_transform_edt(foreground, spacing) / min(spacing)
    np.testing.assert_allclose(distance_map(foreground, spacing), expected, rtol=1e-5)


@pytest.mark.parametrize("radius", [4, 10, 60])
def test_touching_discs_of_any_size_are_cut_at_the_neck(radius):
    step = round(1.7 * radius) | 1
    centres = [(radius + 2, radius + 2 + step * n) for n in range(3)]
    shape = 2 * radius + 5, 2 * radius + 2 * step + 5
    discs = balls(shape, centres, radius + 0.1)
    nearest = np.argmin([np.abs(np.arange(shape[1]) - x) for _, x in centres], axis=0)
    assert label(discs).max() == 1 and (split_by_shape(discs) == discs * (nearest + 1)).all()


@pytest.mark.parametrize("width", [2, 5, 14])
def test_a_rod_at_any_angle_stays_whole(width):
    y, x = np.indices((90, 90)) - 44.7
    for angle in np.radians(np.arange(0, 90, 4)):
        along, across = (np.abs(x * np.cos(a) + y * np.sin(a)) for a in (angle, angle + np.pi / 2))
        assert split_by_shape(np.hypot((along - 30).clip(0), across) < width / 2).max() == 1


def test_balls_are_split_in_physical_distance():
    spacing = (4, 1, 1)
    volume = balls((14, 30, 30), [(4, 15, 15), (9, 15, 15)], 12, spacing)
    labels = split_by_shape(volume, spacing)
    assert (labels == volume * (1 + (np.arange(14) > 6))[:, None, None]).all()


def test_objects_without_a_background_are_split_by_their_cores():
    core = np.tile(np.pad(np.full((6, 6), 0.9, np.float32), 2), (3, 4))
    scores = np.dstack([0 * core, 1 - core, core])
    expected = np.kron(np.arange(1, 13).reshape(3, 4), np.ones((10, 10), int))
    assert (split_layers(scores, Splitting(distance_weight=0.5)) == expected).all()
    assert not split_layers(scores, Splitting(min_size=101, distance_weight=0)).any()
