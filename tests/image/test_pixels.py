import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data, filters

from encodings_of import picture
from woperator.image import raster
from woperator.image.binary_labels import as_binary
from woperator.image.canonical import canonical
from woperator.image.levels import luminance
from woperator.image.thresholds import (
    binarize,
    check_threshold,
    cut_level,
    histogram,
    is_nearly_binary,
)
from woperator.support.errors import InputError, InputWarning

BRIGHT = picture()
GREY = data.page()
COLOUR = data.astronaut()[:60, :70]


@pytest.fixture(autouse=True)
def small_bands(monkeypatch):
    monkeypatch.setattr(raster, "_BAND_PIXELS", 400)


def through_jpeg(array, quality=75):
    buffer = io.BytesIO()
    Image.fromarray(array).save(buffer, "JPEG", quality=quality)
    return canonical(Image.open(buffer))


def assert_same(found, expected):
    assert found.dtype == expected.dtype
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i4", "u8", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("tones", [(0, 1), (3, 120)])
def test_any_two_values_are_binary(dtype, tones):
    array = np.array(tones, dtype)[BRIGHT.astype(int)]
    array.flags.writeable = False
    spaced = array.repeat(2, axis=1)[:, ::2]
    for form in (array, spaced, np.asfortranarray(array), array[..., None], np.dstack([array] * 3)):
        assert_same(canonical(form), BRIGHT)
    assert_same(canonical(array.tolist()), BRIGHT)


def test_floats_that_differ_by_rounding_alone_are_binary():
    assert_same(canonical(BRIGHT + np.random.default_rng(0).normal(0, 1e-9, BRIGHT.shape)), BRIGHT)


def test_a_third_value_in_the_last_row_is_seen():
    array = BRIGHT * np.uint8(255)
    array[-1, -1] = 7
    assert_same(canonical(array), array)


def test_bool_arrays_pass_untouched_and_pillow_images_give_clean_bytes():
    assert canonical(BRIGHT) is BRIGHT
    assert_same(canonical(Image.fromarray(BRIGHT)).view(np.uint8), BRIGHT.view(np.uint8))
    odd = (BRIGHT * np.uint8(255)).view(bool)
    assert_same(luminance(odd), BRIGHT * np.uint16(65535))
    assert histogram(odd)[65535] == BRIGHT.sum()


@pytest.mark.parametrize(
    ("value", "bright"),
    [
        (0, 0),
        (1, 1),
        (127, 0),
        (128, 1),
        (255, 1),
        (300, 0),
        (65535, 1),
        (0.4, 0),
        (0.6, 1),
        (-1, 0),
    ],
)
def test_one_value(value, bright):
    assert_same(canonical(np.full((1, 2), value)), np.full((1, 2), bright, bool))


@pytest.mark.parametrize("image", [GREY, COLOUR])
def test_the_same_shades_in_any_type_are_equal(image):
    forms = [image.astype(np.uint16) * 257, image.astype(np.int64), image.astype(float)]
    forms += [(image / 255).astype(dtype) for dtype in ("f2", "f4", "f8")]
    forms += [np.dstack([image, np.full(image.shape[:2], 255, np.uint8)]), Image.fromarray(image)]
    for form in forms:
        assert_same(canonical(form), image)


def test_deep_and_unusual_ranges_keep_their_order():
    assert_same(canonical([[0, 1000, 4095]]), np.array([[0, 1000, 4095]], np.uint16))
    assert_same(canonical([[-1e308, 0, 1e308]]), np.array([[0, 32768, 65535]], np.uint16))


def test_alpha_is_laid_on_white():
    assert canonical(np.array([[[0, 255], [0, 51], [0, 0]]], np.uint8)).tolist() == [[0, 204, 255]]
    assert canonical(np.zeros((2, 2, 4), np.uint8)).all()
    assert_same(canonical(np.dstack([GREY, np.zeros_like(GREY)])), GREY)
    assert_same(canonical(np.dstack([np.ones(BRIGHT.shape)] * 3 + [BRIGHT])), BRIGHT)


@pytest.mark.parametrize(
    "bad",
    [
        *([[np.nan, np.nan]], [[np.inf, 1]], [1, 0], np.zeros((0, 3), bool), np.zeros((2, 2, 9))),
        *([[1j]], [[None]], [[0], [0, 1]], "text", None, Image.new("L", (0, 0))),
    ],
)
def test_what_is_not_an_image_is_refused_by_name(bad):
    with pytest.raises(InputError, match="the thing"):
        canonical(bad, "the thing")


@pytest.mark.parametrize("image", [BRIGHT, GREY, COLOUR, COLOUR * np.uint16(250)])
def test_histograms_of_parts_add_up(image):
    whole = histogram(image)
    assert_same(histogram(image[:9]) + histogram(image[9:]), whole)
    assert_same(binarize(image), luminance(image) > cut_level(whole, "otsu"))


def test_luminance_agrees_with_pillow():
    expected = np.asarray(Image.fromarray(COLOUR).convert("L"))
    assert np.abs(luminance(COLOUR) / 257 - expected).max() <= 0.51
    assert luminance(np.full((1, 1, 3), 255, np.uint8)) == 65535


def test_thresholds():
    assert_same(binarize(GREY), filters.threshold_otsu(GREY) < GREY)
    assert_same(binarize(GREY, 0.5), GREY > 127)
    ramp = np.arange(256, dtype=np.uint8)[None]
    for level in range(1, 256):
        rule = check_threshold(str(level))
        assert check_threshold(rule) == rule
        assert_same(binarize(ramp, rule), ramp > min(level, 254))


@pytest.mark.parametrize("bad", [0, -1, 256, "dark", "nan", True, [0.5], 10**400])
def test_bad_thresholds(bad):
    with pytest.raises(InputError, match="threshold must be"):
        check_threshold(bad)


def test_jpeg_and_smoothing_leave_a_picture_nearly_binary():
    large = BRIGHT.repeat(3, 0).repeat(3, 1)
    for pixels in (
        through_jpeg(large * np.uint8(255), 50),
        through_jpeg(np.where(large, 220, 40).astype(np.uint8)),
        canonical(ndimage.gaussian_filter(large * 1.0, 0.6)),
    ):
        assert pixels.dtype != bool and is_nearly_binary(pixels)
        assert_same(binarize(pixels), large)
        with pytest.warns(InputWarning, match="thresholded midway"):
            assert_same(as_binary(pixels, "ideal"), large)


def test_a_blank_page_with_noise_stays_blank():
    page = through_jpeg(np.random.default_rng(0).integers(248, 256, (40, 40), np.uint8), 95)
    assert is_nearly_binary(page) and binarize(page).all()


def test_grey_pictures_are_not_nearly_binary():
    for image in (GREY, COLOUR, data.text(), GREY.astype(np.uint16) * 4):
        assert not is_nearly_binary(canonical(image))


def test_degraded_scans_are_not_nearly_binary(shared, monkeypatch):
    monkeypatch.undo()
    for path in shared.glob("dibco/*/input/*.png"):
        with Image.open(path) as image:
            assert not is_nearly_binary(canonical(image)), path


def test_labels_and_grey_ideals_are_explained():
    with pytest.warns(InputWarning, match="every label but 0"):
        assert as_binary([[0, 1, 2, 3]], "mask").tolist() == [[False, True, True, True]]
    with pytest.warns(InputWarning, match="should be black and white"):
        as_binary(GREY, "ideal")
