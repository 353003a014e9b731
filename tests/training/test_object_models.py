"""Learning to number objects, and what the commands do with such a model."""

import json
import re
import zipfile
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage.measure import regionprops

import woperator
from woperator.image.arrays import as_raster
from woperator.image.raster import Raster
from woperator.objects.matching import ObjectScores, match
from woperator.objects.object_labels import ObjectEncoder
from woperator.objects.splitting import Splitting, renumbered, split_layers
from woperator.report.object_colours import FATES, fates_of
from woperator.support.progress import silent
from woperator.training.objects.depth_layers import layers_of, radii_of
from woperator.training.objects.split_tuning import (
    _READY_CUT_PENALTY_FOR_MARKS,
    ScoredImage,
    ScoredSplitting,
    _cautious_merit,
    _merit,
    choose_splitting,
)


def cells(seed, side=96, radius=7.5):
    """Discs, many of which touch; their picture is a little darker along every outline."""
    rng = np.random.default_rng(seed)
    grid = np.mgrid[7:side:14, 7:side:14].reshape(2, -1).T
    centres = rng.permutation(grid + rng.uniform(-2, 2, grid.shape))[: len(grid) * 2 // 3]
    distances = np.linalg.norm(
        np.moveaxis(np.indices((side, side)), 0, -1)[:, :, None] - centres, axis=3
    )
    labels = (distances.argmin(axis=2) + 1) * (distances.min(axis=2) < radius)
    inner = ndimage.minimum_filter(labels, 2) == ndimage.maximum_filter(labels, 2)
    image = 40 + (labels > 0) * (90 + 50 * inner) + rng.normal(0, 8, labels.shape)
    return image.clip(0, 255).astype(np.uint8), labels.astype(np.uint16) * 1000


def read(array, **options):
    labels, labelled = ObjectEncoder(**options).encode(as_raster(array), "the ideal")
    return labels if labelled is None else np.where(labelled, labels, -1)


@pytest.fixture(scope="module")
def op():
    return woperator.train([cells(seed) for seed in range(3)], objects=True, symmetry="none")


@pytest.fixture
def files(op, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    op.save("cells.wop")
    for name, array in zip(("image.png", "ideal.png"), cells(9), strict=True):
        Image.fromarray(array).save(name)
    return ["--input", "image.png", "--ideal", "ideal.png"]


def test_touching_objects_are_told_apart(op):
    image, ideal = cells(9)
    labels = op.apply(image)
    assert op.objects and op.classes is None and labels.dtype == np.int32
    assert np.unique(labels).tolist() == list(range(labels.max() + 1))
    assert match(ideal, ndimage.label(ideal)[0]).scores.ap50 < 0.5
    scores = woperator.evaluate(op, [(image, ideal), (0 * image + 40, 0 * ideal)])
    assert scores.objects == match(ideal, labels).scores and scores.objects.ap50 > 0.9
    assert scores.error == np.mean((labels > 0) != (ideal > 0)) / 2
    assert (op.apply(da.from_array(image, 40)).compute() == labels).all()
    areas = np.bincount(labels.ravel())[1:]
    assert woperator.measure(op, image)["area"].tolist() == areas.tolist()
    assert woperator.measure(op, image, min_size=150)["area"].tolist() == [*areas[areas >= 150]]


def test_the_commands_agree_with_the_library(op, files, command, tmp_path):
    image, ideal = cells(9)
    for name in ("out.png", "folder"):
        assert command("apply", "cells.wop", "image.png", "-o", name)[0] == 0
    assert (np.asarray(Image.open("out.png")) == op.apply(image)).all()
    assert (tifffile.imread("folder/image.tif") == op.apply(image)).all()
    expected = match(ideal, op.apply(image)).scores
    result = json.loads(command("evaluate", "cells.wop", *files, "--json")[1])
    assert result["objects"] == result["per_image"][0]["objects"] == expected.as_dict()
    status, out, _ = command("inspect", "cells.wop", *files, "--report", "page.html")
    assert status == 0 and f"ap50 {expected.ap50:.3f}" in out and "numbered objects" in out
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(f"</i>{fate}</span>" in page for fate in FATES)
    assert f"<dt>Matched</dt><dd>{expected.matched}</dd>" in page


def test_the_report_colours_objects_by_their_fates():
    true = np.array([[1, 1, 0, 2, 2, 0, 3, 3, 0, 4, 4, 0, 0, 5, 0, 0]])
    found = np.array([[1, 1, 0, 2, 2, 2, 2, 2, 0, 3, 4, 0, 0, 0, 0, 5]])
    fates = fates_of(match(true, found), true, found)[0, [0, 3, 5, 7, 9, 13, 15]]
    expected = ["matched", "merged", "", "merged", "split", "missed", "extra"]
    assert [["", *FATES][fate] for fate in fates] == expected


def test_an_extra_object_is_drawn_even_within_a_true_one_and_hides_none():
    true = np.array([[1, 1, 1, 1, 0, 0, 2, 0, 0]])
    found = np.array([[1, 1, 1, 2, 0, 3, 3, 3, 0]])
    fates = fates_of(match(true, found), true, found)[0, [0, 3, 5, 6]]
    assert [["", *FATES][fate] for fate in fates] == ["matched", "extra", "extra", "missed"]


def test_extra_objects_are_counted_everywhere(op, files, command, tmp_path):
    image, _ = cells(9)
    ideal = op.apply(image)
    ideal[ideal <= 3] = 0
    Image.fromarray(ideal.astype(np.uint16)).save("ideal.png")
    assert woperator.evaluate(op, [(image, ideal)]).objects.extra == 3
    assert "0 missed, 0 merged, 0 split, 3 extra" in command("evaluate", "cells.wop", *files)[1]
    result = json.loads(command("evaluate", "cells.wop", *files, "--json")[1])
    assert result["objects"]["extra"] == result["per_image"][0]["objects"]["extra"] == 3
    assert command("inspect", "cells.wop", *files, "--report", "page.html")[0] == 0
    assert "<dt>Extra</dt><dd>3</dd>" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    "change",
    [{"neck": 2}, {"smoothing": 1e9}, {"shape": "1"}, {"min_size": -1}, {"threshold": None}],
)
def test_a_damaged_splitting_is_refused(files, change):
    with zipfile.ZipFile("cells.wop") as good, zipfile.ZipFile("bad.wop", "w") as bad:
        description = json.loads(good.read("model.json"))
        description["objects"] |= change
        for name in good.namelist():
            bad.writestr(name, json.dumps(description) if name == "model.json" else good.read(name))
    with pytest.raises(woperator.InputError, match="damaged"):
        woperator.load("bad.wop")


def test_a_record_may_hold_anything(op, command, tmp_path):
    for value in ([], "x", {"true": "x"}, dict.fromkeys(match(*cells(0)).scores.as_dict())):
        model = replace(op._model, info={"held_out_objects": value, "ideal_foreground": value})
        woperator.Operator(model).save(tmp_path / "odd.wop")
        assert command("inspect", tmp_path / "odd.wop")[0] == 0


def test_the_command_learns_from_a_partly_labelled_image(files, command):
    image, ideal = cells(9)
    ideal[:, 70:] = 7
    Image.fromarray(ideal).save("ideal.png")
    options = ["--objects", "--unlabelled", 7, "--symmetry", "none", "-o", "part.wop"]
    status, out, _ = command("train", *files, *options)
    assert status == 0 and re.search(r"Splitting .* at least \d+ pixel", out)
    scores = woperator.evaluate(woperator.load("part.wop"), [(image, ideal)], unlabelled=7)
    assert scores.objects.true == len(np.unique(ideal[:, :70])) - 1 and scores.pixels == 96 * 70
    assert woperator.evaluate(woperator.load("part.wop"), [cells(9)]).objects.ap50 > 0.8


@pytest.mark.parametrize(
    ("ideal", "options", "message"),
    [
        (np.zeros((96, 96)), {}, "have no objects"),
        (cells(0)[1].astype(int) - 1, {}, "has the value -1"),
        (cells(0)[1], {"classes": True}, "not both"),
        (cells(0)[0], {}, "does not show numbered objects"),
    ],
)
def test_what_has_no_objects_is_refused(ideal, options, message):
    with pytest.raises(woperator.InputError, match=message):
        woperator.train([(cells(0)[0], ideal)], objects=True, **options)


def test_numbers_colours_and_palettes_are_read_alike():
    labels = renumbered(cells(0)[1])
    labels[0, 0] = labels[-1, -1] = labels.max() + 1  # one object, in two parts
    labels = renumbered(labels)
    colours = np.random.default_rng(0).integers(1, 256, (256, 4), np.uint8)
    colours[0], colours[:, 3] = 0, 255
    few = Raster(labels.astype(np.uint8), palette=colours[np.arange(256) % 5])
    for ideal in (labels * 100_003, labels.astype(np.float32), colours[labels, :3], few):
        assert (read(ideal) == labels).all()
    assert (read(labels, unlabelled=0) == np.where(labels, labels, -1)).all()


def test_the_blobs_of_a_binary_ideal_are_its_objects():
    grains, fibre = ~np.eye(12, dtype=bool), np.eye(12, dtype=bool)
    assert (read(grains) == np.triu(grains) + 2 * np.tril(grains)).all()
    assert (read(fibre * 255) == fibre).all()
    dots = np.tile(np.pad(np.ones((3, 3), bool), 2), (3, 3))
    assert (read(~dots, foreground="black") == ndimage.label(dots)[0]).all()
    with pytest.warns(woperator.InputWarning, match="black blobs on white"):
        assert read(~dots).max() == 1
    with pytest.warns(woperator.InputWarning, match="each part"):
        assert read(dots * (1 + (np.arange(21) > 6))).max() == 9
    smudged = (dots * 240 + np.random.default_rng(0).integers(0, 9, dots.shape)).astype(np.uint8)
    with pytest.warns(woperator.InputWarning, match="not purely black and white"):
        assert (read(smudged) == ndimage.label(dots)[0]).all()


def test_layers_run_from_the_rim_to_the_core_but_not_from_where_an_object_is_cut():
    labels = np.array([[0, *[1] * 12, *[2] * 6]])
    expected = [0, 1, 2, 2, 3, 3, 3, 3, 3, 3, 2, 2, 1, 1, 2, 2, 3, 3, 3]
    assert layers_of(labels, None).tolist() == [expected]
    mask = np.arange(19)[None] < 7
    assert layers_of(labels * mask, mask)[mask].tolist() == expected[:7]
    volume = np.pad(
        np.ones((3, 40, 40), int), 1
    )  # thick slices put even the outer ones deep inside
    assert layers_of(volume, None, (10, 1, 1))[:, 20, 20].tolist() == [0, 2, 3, 2, 0]


@pytest.mark.slow
def test_most_stages_work_at_the_size_that_suits_the_objects(op):
    assert op._model.stage_levels.count(1) >= 6 and op._model.stage_levels[-1] == 1
    assert radii_of(np.array([[0, *[3] * 5, 0, 1, 0, 2, 2]]), np.arange(11)[None] < 9).tolist() == [
        0.5,
        2.5,
    ]


def test_the_splitting_is_chosen_to_drop_doubtful_objects_of_any_size():
    disc = np.hypot(*(np.indices((30, 30)) - 14.5)) < 9
    found, labels = (np.kron(own, disc) for own in ([[1, 2, 3, 4, 5]], [[1, 2, 3, 0, 0]]))
    scores = np.eye(4, dtype=np.float32)[layers_of(found, None)]
    scores[found > 3] = 0.68 * scores[found > 3] + np.float32([0.32, 0, 0, 0])
    images = [ScoredImage(scores, labels, np.ones(labels.shape, bool))]
    splitting, (outcome,) = choose_splitting(images, 4, 1, silent, lambda: False)
    assert outcome.ap50 == 1 and splitting.min_confidence > 0.68
    assert (split_layers(scores, splitting) == labels).all()


def test_the_splitting_is_chosen_to_drop_specks_and_keep_waisted_objects():
    y, x = np.indices((30, 44))
    waisted = (np.hypot(y - 14, x - 13) < 9) | (np.hypot(y - 14, x - 28) < 9)
    labels = np.kron(np.arange(1, 7).reshape(2, 3), waisted)
    found = labels.copy()
    found[:5, :5] = 9
    scores = np.eye(4, dtype=np.float32)[layers_of(found, None)]
    images = [ScoredImage(scores, labels, np.ones(labels.shape, bool))]
    splitting, (outcome,) = choose_splitting(images, 4, 1, silent, lambda: False)
    assert outcome.ap50 == 1 and splitting.min_size > 25
    assert (split_layers(scores, splitting) == labels).all()


def test_a_nearly_right_count_is_not_mended_with_wrong_cuts():
    def merit(found, matched):
        scores = ObjectScores(1000, found, matched, total_iou=0.9 * matched)
        return _merit(ScoredSplitting(Splitting(), [scores]))

    assert merit(980, 900) > merit(1000, 905)
    assert merit(900, 870) < merit(1000, 905)


def test_with_marks_only_a_clear_gain_makes_the_splitting_cut_readily():
    def merit(merge_ratio, matched):
        scores = ObjectScores(100, 100, matched, total_iou=0.9 * matched)
        choice = ScoredSplitting(Splitting(merge_ratio=merge_ratio), [scores])
        return _cautious_merit(choice, penalty=_READY_CUT_PENALTY_FOR_MARKS)

    assert merit(0.92, 91) < merit(0.7, 90) == merit(0.5, 90) < merit(0.92, 99)


def test_outlines_come_out_smooth_and_without_pinholes():
    labels = (np.hypot(*(np.indices((90, 90)) - 44.5)) < 24).astype(np.int32)
    scores = ndimage.gaussian_filter(
        np.eye(4, dtype=np.float32)[layers_of(labels, None)], (4, 4, 0)
    )
    scores[..., 0] += np.random.default_rng(0).normal(0, 0.2, labels.shape)
    images = [ScoredImage(scores, labels, np.ones(labels.shape, bool))]
    splitting, _ = choose_splitting(images, 24, 1, silent, lambda: False)
    (true,) = regionprops(labels)
    (found,) = regionprops(split_layers(scores, splitting))
    assert found.euler_number == 1 and found.perimeter == pytest.approx(true.perimeter, rel=0.1)
    unsmoothed = regionprops(split_layers(scores, replace(splitting, outline_smoothing=0)))
    assert unsmoothed[0].perimeter > 1.5 * true.perimeter
