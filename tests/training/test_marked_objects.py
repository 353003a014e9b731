"""Learning objects from dots and a few outlines."""

import json
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import woperator
from woperator.io.pairs.pair import as_pairs
from woperator.io.pairs.sets import in_objects
from woperator.objects.matching import match
from woperator.objects.splitting import renumbered
from woperator.operators.design.survey import Conventions
from woperator.support.progress import silent
from woperator.training.fitting import TrainOptions
from woperator.training.objects.depth_layers import layers_of
from woperator.training.objects.marked_examples import with_marks_grown
from woperator.training.objects.object_model import train_objects

from .test_object_models import cells


def marked(seed):
    """Return a picture, its objects, and marks: numbered dots, 0 on strokes, and -1 elsewhere."""
    image, true = cells(seed)
    true = renumbered(true)
    rng = np.random.default_rng(seed)
    marks = np.full(true.shape, -1)
    marks[::24][~ndimage.binary_dilation(true > 0, iterations=2)[::24]] = 0
    for number in range(1, true.max() + 1):
        inner = ndimage.binary_erosion(true == number, iterations=3)
        marks[tuple(rng.choice(np.argwhere(inner)))] = number
    return image, true, marks


def grown(pairs, unlabelled=None, background=None):
    sources = in_objects(as_pairs(pairs), unlabelled, None, background)
    result = with_marks_grown(sources, Conventions(), TrainOptions(threads=1), map, silent)
    return [example for source in result.sources for example in source()], result.record


def test_the_command_learns_whole_objects_from_dots(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image, true, marks = marked(0)
    Image.fromarray(image).save("image.png")
    Image.fromarray((np.sign(marks) + 1).astype(np.uint8)).save("marks.png")
    pair = ["--input", "image.png", "--ideal", "marks.png"]
    options = ["--objects", "--background", 1, "--symmetry", "none", "--json"]
    status, out, _ = command("train", *pair, *options, "-o", "dots.wop")
    assert status == 0
    assert json.loads(out)["marks"] == {"images": 1, "dots": true.max(), "outlines": 0}
    op = woperator.load("dots.wop")
    assert woperator.evaluate(op, [cells(9)]).objects.ap50 > 0.8
    assert op.info["plan"]["augmentations"]["zoom"][1] > 0.5
    facts = command("inspect", "dots.wop")[1]
    assert f"{true.max()} dots in 1 image" in facts and "grown from the marks" in facts


def test_a_preview_is_learned_from_a_few_outlines():
    image, true, marks = marked(0)
    marks = np.where((true > 0) & (true % 3 == 0), true, np.minimum(marks, 0) - (marks > 0))
    sources = in_objects(as_pairs([(image, marks)]), -1, None)
    model = train_objects(sources, Conventions(), TrainOptions(quick=True), map, silent)
    assert model.info["marks"] == {"images": 1, "dots": 0, "outlines": true.max() // 3}
    assert woperator.evaluate(woperator.Operator(model), [cells(9)]).objects.ap50 > 0.7


def test_every_way_to_write_dots_gives_the_same_objects():
    image, true, marks = marked(1)
    (numbered,), _ = grown([(image, marks)], unlabelled=-1)
    assert match(true, numbered.ideal).scores.ap50 > 0.9
    one_value = np.choose(np.sign(marks) + 1, [255, 0, 7]).astype(np.uint8)
    clear = np.dstack([one_value, 255 * (marks >= 0)]).astype(np.uint8)
    for pair, options in [
        ((image, one_value), {"unlabelled": 255}),
        ((image, clear), {}),
        ((image, marks + 1), {"background": 1}),
        ((image, marks > 0, marks >= 0), {}),
    ]:
        (example,), _ = grown([pair], **options)
        assert (renumbered(example.ideal) == renumbered(numbered.ideal)).all()


def test_dots_outlines_and_full_labels_mix():
    image, true, marks = marked(2)
    is_outlined = (true > 0) & (true <= 12)
    marks = np.where(is_outlined, true + 1, np.where(marks > 0, 1, -1))  # and no background
    full_image, full_labels = cells(3)
    (mixed, full), record = grown([(image, marks), (full_image, full_labels)], unlabelled=-1)
    assert record == {"images": 1, "dots": true.max() - 12, "outlines": 12}
    assert match(true, mixed.ideal).scores.ap50 > 0.9
    assert full.mask is None and (full.ideal == renumbered(full_labels)).all()


def test_an_outline_has_a_rim_where_it_meets_an_object_that_does_not_count():
    labels = np.array([[0, *[1] * 8, 2, 2, 2]])
    assert layers_of(labels, labels < 2)[0, 1:9].tolist() == [1, 2, 3, 3, 3, 3, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objects": True, "unlabelled": 0}, "no background is marked"),
        ({"objects": True, "background": 200}, "no background is marked"),
        ({"objects": True, "background": 1, "unlabelled": 1}, "must differ"),
        ({"objects": True, "background": "1"}, "whole number"),
        ({"background": 1}, "add objects"),
    ],
)
def test_marks_without_a_background_are_refused(options, message):
    image, _, marks = marked(0)
    with pytest.raises(woperator.InputError, match=message):
        woperator.train([(image, np.maximum(marks, 0))], **options)


def test_dots_without_unlabelled_pixels_get_a_warning_but_real_spots_none():
    image, _, marks = marked(0)
    discs = ndimage.binary_dilation(marks > 0)
    for dots in (np.maximum(marks, 0), discs):
        with pytest.warns(woperator.InputWarning, match="look like dots.*unlabelled"):
            grown([(image, dots)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert grown([(ndimage.gaussian_filter(200.0 * discs, 1), discs)])[1] is None


def test_unmarked_pixels_that_are_taken_for_an_object_get_a_warning():
    image, _, marks = marked(0)
    (source,) = in_objects(as_pairs([(image, marks.astype(np.uint8))]), None, None)
    with pytest.warns(woperator.InputWarning, match="has one value.*unlabelled"):
        list(source())
