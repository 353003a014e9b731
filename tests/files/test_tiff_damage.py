"""A TIFF that holds less than it claims gives the right pixels or an error, and never a crash."""

import io
import re
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from woperator.io.images.reading import open_in_parts, read_pages
from woperator.io.images.tiff import libtiff
from woperator.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::woperator.InputWarning")

SHAPE = (32, 48)
LAYOUTS = {"strips": {"rowsperstrip": 16}, "tiles": {"tile": (16, 32)}}
BYTE_COMPRESSIONS = [None, "lzw", "zlib", "deflate", "packbits", "lzma", "zstd"]
PICTURE_COMPRESSIONS = ["jpeg", "jpeg2000", "jpegxr", "jpegxl", "png", "webp", "lerc"]


def picture(*samples):
    """Noise above and flat below, so that a codec has both to deal with."""
    values = np.random.default_rng(0).integers(0, 256, (*SHAPE, *samples), np.uint8)
    values[24:, :20] = 200
    return values


def whole(path):
    (page,) = read_pages(path)
    return page.raster.values


def by_blocks(path):
    image = open_in_parts(path)
    if image is None:
        return whole(path)
    return image.read(0, np.s_[0:1, 0 : SHAPE[0], 0 : SHAPE[1]])[0].values


def lengths_below(length, rng):
    """Some at random, and all those near either end, where headers and end markers are."""
    chosen = {*range(3), *range(length - 8, length), *rng.integers(length, size=12).tolist()}
    return sorted(chosen & set(range(length)))


def byte_counts_tag(page):
    return page.tags["TileByteCounts" if page.is_tiled else "StripByteCounts"]


def cuts_of(data):
    """Yield a name and the bytes of a TIFF, with the file or a segment cut short in many ways."""
    rng = np.random.default_rng(len(data))
    for length in lengths_below(len(data), rng):
        yield f"the file at {length}", data[:length]
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        offsets, counts = tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts
    for index in (0, len(counts) - 1):
        for length in lengths_below(counts[index], rng):
            file = io.BytesIO(data)
            with tifffile.TiffFile(file) as tiff:
                shorter = (*counts[:index], length, *counts[index + 1 :])
                byte_counts_tag(tiff.pages.first).overwrite(shorter)
            file.seek(offsets[index] + length)
            file.write(rng.bytes(counts[index] - length))
            yield f"segment {index} at {length} of {counts[index]}", file.getvalue()


def assert_right_or_refused(path):
    expected = whole(path)
    assert np.array_equal(by_blocks(path), expected)
    wrong = []
    for name, data in cuts_of(path.read_bytes()):
        path.write_bytes(data)
        for read in (whole, by_blocks):
            try:
                if not np.array_equal(read(path), expected):
                    wrong.append(f"{read.__name__}: {name}")
            except InputError as error:
                assert path.name in str(error)
    assert wrong == []


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("samples", [(), (3,)], ids=["grey", "colour"])
@pytest.mark.parametrize("compression", BYTE_COMPRESSIONS + PICTURE_COMPRESSIONS)
def test_each_compression_cut_short(tmp_path, compression, samples, layout):
    if compression == "webp" and not samples:
        samples = (4,)  # it has no grey
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, picture(*samples), compression=compression, **LAYOUTS[layout])
    assert_right_or_refused(path)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("compression", [None, "lzw", "packbits"])
def test_cut_short_without_libtiff(tmp_path, monkeypatch, compression, layout):
    monkeypatch.setattr(libtiff, "is_available", lambda: False)
    tifffile.imwrite(tmp_path / "a.tif", picture(), compression=compression, **LAYOUTS[layout])
    assert_right_or_refused(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *[("1", name) for name in ("tiff_ccitt", "group3", "group4", "tiff_lzw", "packbits")],
        *[("CMYK", name) for name in ("raw", "jpeg", "tiff_lzw", "tiff_adobe_deflate")],
        ("YCbCr", "jpeg"),
    ],
)
def test_faxes_and_other_colours_cut_short(tmp_path, mode, compression):
    if compression in ("tiff_ccitt", "group3", "group4") and not libtiff.is_available():
        pytest.skip("only libtiff finds damage in a fax")
    image = Image.fromarray(picture(3)).convert(mode)
    image.save(tmp_path / "a.tif", compression=compression, tiffinfo={278: 16})
    assert_right_or_refused(tmp_path / "a.tif")


@pytest.mark.parametrize("has_libtiff", [True, False])
@pytest.mark.parametrize(
    ("compression", "tags"),
    [
        ("tiff_ccitt", {}),
        *[("group3", {292: options}) for options in (0, 1, 4, 5)],
        *[(name, {266: 2}) for name in ("group3", "group4")],
    ],
)
def test_a_whole_fax_is_not_taken_for_a_cut_one(
    tmp_path, monkeypatch, compression, tags, has_libtiff
):
    if not has_libtiff:
        monkeypatch.setattr(libtiff, "is_available", lambda: False)
    image = np.random.default_rng(0).random((400, 37)) < np.linspace(0, 1, 400)[:, None]
    Image.fromarray(image).save(
        tmp_path / "a.tif", compression=compression, tiffinfo={278: 2} | tags
    )
    assert np.array_equal(whole(tmp_path / "a.tif"), image)


def test_a_jpeg_may_be_padded(tmp_path):
    data = imagecodecs.jpeg_encode(picture())
    options = {"shape": SHAPE, "dtype": "u1", "compression": "jpeg", "tile": SHAPE}
    tifffile.imwrite(tmp_path / "a.tif", iter([data + bytes(9)]), **options)
    for read in (whole, by_blocks):
        assert np.array_equal(read(tmp_path / "a.tif"), imagecodecs.jpeg_decode(data))


@pytest.mark.parametrize("compression", BYTE_COMPRESSIONS[1:])
def test_a_blank_page_is_not_taken_for_a_false_claim(tmp_path, compression):
    blank = np.zeros((2048, 4096), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", blank, compression=compression, rowsperstrip=len(blank))
    assert np.array_equal(whole(tmp_path / "a.tif"), blank)


def claim_much(path, compression, layout):
    tifffile.imwrite(path, picture(), compression=compression, metadata=None, **layout)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            if name in tiff.pages.first.tags:
                tiff.pages.first.tags[name].overwrite(40_000)


def assert_refused_in_little_memory(path):
    tracemalloc.start()
    try:
        for read in (whole, by_blocks):
            with pytest.raises(InputError, match=rf"{re.escape(path.name)}: it is truncated"):
                read(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize("layout", [{}, LAYOUTS["tiles"]], ids=["strip", "tiles"])
@pytest.mark.parametrize("compression", [*BYTE_COMPRESSIONS, "jpeg"])
def test_a_claim_of_far_more_pixels_is_refused(tmp_path, compression, layout):
    claim_much(tmp_path / "a.tif", compression, layout)
    assert_refused_in_little_memory(tmp_path / "a.tif")


def test_a_claim_of_far_more_planes_is_refused(tmp_path):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, picture())
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeZ="1"', 'SizeZ="20000000"'))
    assert_refused_in_little_memory(path)
