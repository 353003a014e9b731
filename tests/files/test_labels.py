"""Label images and masks, as people save them."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from made_up import cells, phases, random_cascade, with_classes
from woperator import InputError, InputWarning
from woperator.io.pairs.pair import as_pairs
from woperator.io.pairs.sets import encoded_for_model, in_black_and_white, in_classes
from woperator.operators.design.survey import Conventions

LABELS = phases(0)[1]
COLOURS = np.array([(0, 0, 0), (0, 0, 255), (255, 0, 0)], np.uint8)
OBJECTS = cells(0)[1]


def pairs_of(ideals, mask=None):
    return as_pairs([(np.zeros(np.asarray(ideal).shape[:2]), ideal, mask) for ideal in ideals])


def black_and_white(*ideals):
    return [
        next(pair()).ideal for pair in in_black_and_white(pairs_of(ideals), Conventions(), map)[0]
    ]


def classes(*ideals, unlabelled=None, known=None):
    if known is None:
        pairs, labelling = in_classes(pairs_of(ideals), map, unlabelled)
    else:
        model = with_classes(random_cascade(np.random.default_rng(0)), known)
        pairs = encoded_for_model(model, pairs_of(ideals), map, unlabelled)
        labelling = pairs[0].encoder
    return labelling.classes, [next(pair()) for pair in pairs]


def with_palette(indices, colours):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(np.ravel(colours).tolist())
    return image


def through_jpeg(pixels):
    stored = io.BytesIO()
    Image.fromarray(pixels).save(stored, "JPEG", quality=90)
    return np.asarray(Image.open(stored))


@pytest.mark.parametrize("values", [(1, 2), (200, 201), (0.25, 0.5)])
def test_a_value_means_the_same_in_an_empty_field(values):
    fields = OBJECTS, np.zeros_like(OBJECTS), np.ones_like(OBJECTS)
    assert np.array_equal(black_and_white(*(np.take(values, f * 1) for f in fields)), fields)


def test_a_label_means_the_same_in_an_image_that_lacks_others():
    with pytest.warns(InputWarning, match="--classes"):
        found = black_and_white(LABELS, LABELS.clip(1), LABELS.clip(0, 1))
    assert np.array_equal(found, [LABELS > 0, LABELS >= 0, LABELS > 0])


def test_a_set_may_mix_encodings():
    ideals = OBJECTS, OBJECTS * 1, OBJECTS * 255, np.where(OBJECTS, 253, 3), OBJECTS * 65535
    assert all(np.array_equal(found, OBJECTS) for found in black_and_white(*ideals))


@pytest.mark.parametrize(("step", "kind"), [(1, np.uint8), (17, np.uint16), (9000, np.int32)])
def test_numbered_objects_are_all_foreground(step, kind):
    numbers = np.kron(np.arange(64).reshape(8, 8), np.pad(np.ones((5, 5)), 2)) * step
    with pytest.warns(InputWarning, match="every label but 0.*--classes"):
        assert np.array_equal(black_and_white(numbers.astype(kind))[0], numbers > 0)


@pytest.mark.parametrize("paint", [(255, 0, 0), (0, 0, 255), (255, 255, 255), (90, 90, 90)])
@pytest.mark.parametrize("beneath", [0, 255])
def test_paint_on_transparency_is_what_counts(paint, beneath):
    mask = np.where(OBJECTS[..., None], (*paint, 255), (beneath,) * 3 + (0,)).astype(np.uint8)
    assert np.array_equal(next(pairs_of([OBJECTS], mask)[0]()).mask, OBJECTS)


@pytest.mark.parametrize(
    ("image", "values", "style"),
    [
        (LABELS, (0, 1, 2), "grey"),
        (LABELS - 1.0, (-1, 0, 1), "grey"),
        (np.take([0, 127, 255], LABELS), (0, 127, 255), "grey"),
        (np.take([7, 300, 60000], LABELS), (7, 300, 60000), "grey"),
        (np.dstack([LABELS * 100] * 3), (0, 100, 200), "grey"),
        (COLOURS[LABELS], (0, 0x0000FF, 0xFF0000), "colour"),
        (with_palette(LABELS, COLOURS[::-1]), (0, 1, 2), "palette"),
    ],
)
def test_classes_in_any_encoding(image, values, style):
    found, (example,) = classes(image)
    assert (found.values, found.style, example.mask) == (values, style, None)
    assert np.array_equal(example.ideal, LABELS)
    assert np.array_equal(classes(image, known=found)[1][0].ideal, LABELS)


def test_palettes_that_disagree_are_read_by_colour():
    first, second = with_palette(LABELS, COLOURS), with_palette(2 - LABELS, COLOURS[::-1])
    found, examples = classes(first, second)
    assert found.style == "colour" and all(np.array_equal(e.ideal, LABELS) for e in examples)
    for other in (second, COLOURS[LABELS]):
        assert np.array_equal(classes(other, known=classes(first)[0])[1][0].ideal, LABELS)


def test_an_image_may_lack_a_class():
    assert np.array_equal(classes(LABELS, LABELS.clip(1))[1][1].ideal, LABELS.clip(1))


def test_unlabelled_and_transparent_pixels_do_not_count():
    painted = np.indices(LABELS.shape)[0] % 9 == 0
    clear = np.dstack([COLOURS[LABELS], painted * np.uint8(255)])
    for found, (example,) in (classes((LABELS + 1) * painted, unlabelled=0), classes(clear)):
        assert len(found.values) == 3 and np.array_equal(example.mask, painted)
        assert np.array_equal(example.ideal[painted], LABELS[painted])
    with pytest.raises(InputError, match="no labelled pixel"):
        classes(0 * LABELS, unlabelled=0)


@pytest.mark.parametrize(
    "spoil",
    [through_jpeg, lambda a: ndimage.gaussian_filter(a, (0.6, 0.6, 0)[: a.ndim])],
    ids=["jpeg", "smoothed"],
)
@pytest.mark.parametrize(
    "shades", [COLOURS, np.array([0, 127, 255], np.uint8)], ids=["rgb", "grey"]
)
def test_stray_values_are_mapped_or_left_out(spoil, shades):
    with pytest.warns(InputWarning, match="stray values"):
        found, (example,) = classes(spoil(shades[LABELS]))
    kept = np.ones(LABELS.shape, bool) if example.mask is None else example.mask
    assert len(found.values) == 3 and kept.mean() > 0.75
    assert np.mean((example.ideal != LABELS)[kept]) < 0.002


def test_a_thin_rare_class_is_no_stray():
    labels = np.where(LABELS > 0, 255, 0)
    labels[np.arange(60), np.arange(60)] = 127
    assert classes(labels)[0].values == (0, 127, 255)


@pytest.mark.parametrize(
    "image",
    [data.camera(), data.astronaut(), data.camera() / 255, np.kron(np.arange(40), np.ones((9, 9)))],
    ids=["grey", "colour", "float", "numbered"],
)
def test_a_photograph_is_refused(image):
    with pytest.raises(InputError, match="ideal image of pair 1 is not a label image"):
        classes(image)


def test_a_value_that_the_model_does_not_know_is_named():
    with pytest.raises(InputError, match=r"value 3, which is not one of .*\(0, 1, 2\).*unlabelled"):
        classes(LABELS + 1, known=classes(LABELS)[0])
