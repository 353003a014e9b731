import itertools
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from woperator.image.raster import Channels, Raster, stacked
from woperator.io.images.converting import convert_file
from woperator.io.images.reading import Page, read_pages, write_pages
from woperator.io.images.tiff import libtiff
from woperator.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::woperator.InputWarning")

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f2", "f4", "f8"]
COMPRESSIONS = [None, "lzw", "zlib", "packbits", "lzma", "zstd"]
EXTRAS = [(), ("unspecified",), ("unassalpha",), ("unspecified", "unassalpha", "unspecified")]


def noise(shape, dtype="u1", seed=0):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(size=shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def values_of(path):
    return np.array([page.raster.values for page in read_pages(path)])


def raster_of(path):
    (page,) = read_pages(path)
    return page.raster


def bright(raster, dpi, name):
    return raster.on_grid(np.atleast_3d(raster.values)[..., 0] > 127)


def scores(raster, dpi, name):
    return Channels(np.dstack([raster.values // n for n in (1, 2, 3)]), slices=raster.slices)


@pytest.mark.parametrize("dtype", TYPES)
def test_what_was_written_is_read_back(tmp_path, dtype):
    path = tmp_path / "a.tif"
    for seed, (order, compression, extras) in enumerate(
        itertools.product("<>", COMPRESSIONS, EXTRAS)
    ):
        rng = np.random.default_rng([seed, TYPES.index(dtype)])
        rgb, planar, tiled, big, predicted = (rng.random(5) < 0.5).tolist()
        samples = noise((2, 21, 35, (3 if rgb else 1) + len(extras)), dtype, seed)
        planar = planar and samples.shape[3] > 1
        options = {
            "byteorder": order,
            "bigtiff": big,
            "compression": compression,
            "predictor": predicted and compression in ("lzw", "zlib") and dtype != "u8",
            "photometric": "rgb" if rgb else "minisblack",
            "planarconfig": "separate" if planar else "contig",
            "extrasamples": extras,
            **({"tile": (16, 16)} if tiled else {"rowsperstrip": 8}),
        }
        stored = np.moveaxis(samples, 3, 1) if planar else samples
        if samples.shape[3] == 1:
            stored, options["planarconfig"] = samples[..., 0], None
        tifffile.imwrite(path, stored, **options)

        roles = ["colour"] * (3 if rgb else 1) + list(extras)
        kept = [role == "colour" or (role == "unspecified" and not rgb) for role in roles]
        for page, expected in zip(read_pages(path), samples, strict=True):
            values, alpha = page.raster.values, page.raster.alpha
            assert values.dtype == np.dtype(dtype) and page.dpi is None, options
            assert np.array_equal(values, expected[..., kept].squeeze()), options
            assert isinstance(page.raster, Channels) == (not rgb and sum(kept) > 1)
            if "unassalpha" in roles:
                assert np.array_equal(alpha, expected[..., roles.index("unassalpha")]), options
            else:
                assert alpha is None, options


@pytest.mark.parametrize(("bits", "dtype", "step"), [(2, "u1", 85), (4, "u1", 17), (12, "u2", 1)])
def test_odd_depths(tmp_path, bits, dtype, step):
    values = noise((9, 11), dtype) % 2**bits
    for photometric, expected in (("minisblack", values), ("miniswhite", 2**bits - 1 - values)):
        tifffile.imwrite(tmp_path / "a.tif", values, bitspersample=bits, photometric=photometric)
        assert np.array_equal(raster_of(tmp_path / "a.tif").values, expected * step)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_premultiplied_alpha_is_made_straight(tmp_path, dtype):
    white = np.iinfo(dtype).max
    colour, alpha = noise((9, 11, 3), dtype), noise((9, 11, 1), dtype, 1) // 2 + white // 2
    stored = np.dstack([np.rint(colour * (alpha / white)).astype(dtype), alpha])
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    assert np.abs(raster_of(tmp_path / "a.tif").values - colour.astype(int)).max() <= 2


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("CMYK", "tiff_adobe_deflate"), ("YCbCr", "jpeg"), ("RGB", "jpeg"), ("P", "tiff_lzw")],
)
def test_other_colours_are_as_pillow_shows_them(tmp_path, mode, compression):
    Image.fromarray(noise((24, 40, 3))).convert(mode).save(
        tmp_path / "a.tif", compression=compression
    )
    with Image.open(tmp_path / "a.tif") as image:
        assert np.array_equal(next(read_pages(tmp_path / "a.tif")).pixels, image.convert("RGB"))


@pytest.mark.skipif(not libtiff.is_available(), reason="libtiff is out of reach")
@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits"])
def test_a_padded_last_strip_or_a_missing_length_is_forgiven(tmp_path, compression):
    image, path = noise((20, 11, 3), "u2"), tmp_path / "a.tif"
    for tag, value, rows, step in (("ImageLength", 15, 15, 10), ("StripByteCounts", 0, 20, 20)):
        tifffile.imwrite(path, image, byteorder=">", compression=compression, rowsperstrip=step)
        with tifffile.TiffFile(path, mode="r+b") as tiff:
            tiff.pages[0].tags[tag].overwrite(value)
        assert np.array_equal(raster_of(path).values, image[:rows])


def test_tiles_that_were_left_out_are_blank(tmp_path):
    tile = noise((16, 16))
    tiles = iter([tile, None])
    tifffile.imwrite(tmp_path / "a.tif", tiles, shape=(16, 32), dtype="u1", tile=(16, 16))
    assert np.array_equal(raster_of(tmp_path / "a.tif").values, np.hstack([tile, 0 * tile]))


@pytest.mark.parametrize("image", [noise((9, 11)), noise((9, 11)) > 99, noise((9, 11), "u2")])
def test_xmp_turns_every_depth(tmp_path, image):
    xmp = b'<rdf:Description tiff:Orientation="6"/>'
    tags = [(700, "B", len(xmp), xmp)]
    options = {"resolution": (200, 100), "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", image, extratags=tags, **options)
    (page,) = read_pages(tmp_path / "a.tif")
    assert np.array_equal(page.raster.values, np.rot90(image, -1)) and page.dpi == (100, 200)


def test_valid_but_unread_kinds_are_not_called_damaged(tmp_path):
    tifffile.imwrite(tmp_path / "complex.tif", np.ones((5, 6), np.complex64))
    tifffile.imwrite(
        tmp_path / "bands.tif", noise((5, 6, 66)), planarconfig="contig", photometric=1
    )
    tifffile.imwrite(tmp_path / "jbig.tif", noise((5, 6)) > 99)
    with tifffile.TiffFile(tmp_path / "jbig.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(34661)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unsupported") as raised:
            raster_of(path)
        assert "damaged" not in str(raised.value)


@pytest.mark.parametrize("dialect", ["imagej", "ome", "shaped"])
@pytest.mark.parametrize("axes", ["TZCYX", "CYX", "ZYX", "TYX", "TZYX", "YX"])
def test_a_stack_keeps_its_shape(tmp_path, dialect, axes):
    stack = noise([{"T": 2, "Z": 5, "C": 3, "Y": 9, "X": 11}[axis] for axis in axes])
    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    tifffile.imwrite(source, stack, photometric=1, metadata={"axes": axes}, **{dialect: True})
    pages = np.moveaxis(stack, -3, -1) if "C" in axes else stack
    assert np.array_equal(
        values_of(source), pages.reshape(-1, *pages.shape[axes.index("Y") - ("C" in axes) :])
    )

    convert_file(source, target, bright)
    expected = (pages[..., 0] if "C" in axes else pages) > 127
    assert np.array_equal(values_of(target), expected.reshape(-1, 9, 11))
    with tifffile.TiffFile(target) as tiff:
        assert (tiff.series[0].shape, tiff.series[0].axes) == (
            expected.shape,
            axes.replace("C", ""),
        )
    if "C" not in axes:
        convert_file(source, target, scores)
        with tifffile.TiffFile(target) as tiff:
            assert tiff.series[0].axes == axes.replace("Y", "CY")
            assert tiff.is_ome if dialect == "ome" else tiff.imagej_metadata["channels"] == 3
            assert np.array_equal(tiff.asarray()[..., 2, :, :], stack // 3)


def test_channels_may_come_before_slices_and_files_hold_several_stacks(tmp_path):
    first, second = noise((2, 3, 9, 11)), noise((4, 7, 5), seed=1)
    with tifffile.TiffWriter(tmp_path / "in.tif", ome=True) as tiff:
        tiff.write(first, photometric=1, metadata={"axes": "CZYX"})
        tiff.write(second, photometric=1, metadata={"axes": "TYX", "PhysicalSizeX": 2.0})
    expected = [*np.moveaxis(first, 0, -1), *second]
    for page, values in zip(read_pages(tmp_path / "in.tif"), expected, strict=True):
        assert np.array_equal(page.raster.values, values)
    convert_file(tmp_path / "in.tif", tmp_path / "out.tif", bright)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert [series.axes for series in tiff.series] == ["ZYX", "TYX"]
        assert np.array_equal(tiff.series[1].asarray(), second > 127)


@pytest.mark.parametrize(
    "image",
    [
        noise((9, 11), "u2"),
        noise((9, 11, 3)),
        Raster(noise((9, 11)) % 4, palette=noise((4, 4)) | np.uint8([0, 0, 0, 255])),
        Channels(noise((9, 11, 2))),
    ],
)
@pytest.mark.parametrize("dialect", ["imagej", "ome", "shaped"])
def test_every_kind_of_output_goes_into_a_stack(tmp_path, dialect, image):
    options = {"photometric": 1, "metadata": {"axes": "TZYX"}, dialect: True}
    tifffile.imwrite(tmp_path / "in.tif", noise((2, 3, 9, 11)), **options)
    expected = Page(image).raster
    convert_file(
        tmp_path / "in.tif", tmp_path / "out.tif", lambda own, *_: stacked([expected] * own.slices)
    )
    pages = list(read_pages(tmp_path / "out.tif"))
    assert [(page.stack.axes, page.stack.shape) for page in pages] == [("TZ", (2, 3))] * 6
    assert np.array_equal(pages[-1].raster.values, expected.values)
    shown = pages[-1].raster.palette if dialect == "shaped" else pages[-1].lut
    assert expected.palette is None or np.array_equal(shown[:4], expected.palette)


def test_one_picture_of_several_channels_is_the_first(tmp_path):
    stack = noise((9, 11, 2))
    tifffile.imwrite(tmp_path / "a.tif", stack, planarconfig="contig", extrasamples=["unspecified"])
    with pytest.warns(InputWarning, match="2 channels; only the first"):
        assert np.array_equal(next(read_pages(tmp_path / "a.tif")).pixels, stack[..., 0])
    tifffile.imwrite(tmp_path / "a.tif", noise((2, 9, 11, 3)), imagej=True)  # its axes are CYXS
    assert np.array_equal(values_of(tmp_path / "a.tif"), noise((2, 9, 11, 3)))


def test_sixteen_channels_on_plain_pages(tmp_path):
    stack = noise((2, 9, 3, 16))
    write_pages(tmp_path / "a.tif", map(Page, stack))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.is_imagej and tiff.series[0].axes == "ZCYX"
        assert np.array_equal(tiff.asarray(), np.moveaxis(stack, 3, 1))
    assert np.array_equal(values_of(tmp_path / "a.tif"), stack)
    with pytest.raises(InputError, match="of one size"):
        write_pages(tmp_path / "b.tif", [Page(stack[0]), Page(stack[1, :5])])


def test_the_size_of_a_pixel_is_kept(tmp_path):
    stack, source, target = noise((5, 9, 11)), tmp_path / "in.tif", tmp_path / "out.tif"
    stated = {"axes": "ZYX", "unit": "um", "spacing": 1.5}
    tifffile.imwrite(source, stack, imagej=True, resolution=(1 / 0.325, 2), metadata=stated)
    assert next(read_pages(source)).dpi == pytest.approx((25400 / 0.325, 50800))
    convert_file(source, target, bright)
    with tifffile.TiffFile(target) as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("um", 1.5)
        assert tiff.pages[0].resolution == pytest.approx((1 / 0.325, 2))

    sizes = {
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.25,
        "PhysicalSizeYUnit": "µm",
        "PhysicalSizeZ": 3,
    }
    tifffile.imwrite(source, stack, ome=True, metadata={"axes": "ZYX", **sizes})
    convert_file(source, target, bright)
    with tifffile.TiffFile(target) as tiff:
        assert (
            tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"].items() >= sizes.items()
        )
        assert tiff.pages[0].resolution == pytest.approx((50800, 101600))


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"truncate": True},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"},
    ],
)
def test_no_layout_loses_a_slice_even_when_cut_short(tmp_path, options):
    stack, path = noise((5, 9, 11), "u2"), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, photometric="minisblack", **options)
    assert np.array_equal(values_of(path), stack)
    whole = path.read_bytes()
    for length in range(9, len(whole), 53):
        path.write_bytes(whole[:length])
        try:
            assert np.array_equal(values_of(path), stack), length
        except (InputError, InputWarning) as error:
            assert "a.tif" in str(error)


def test_a_description_that_no_longer_fits_is_not_followed(tmp_path):
    stack, stale = noise((2, 9, 11)), "ImageJ=1.53t\nimages=6\nchannels=2\nslices=3\n"
    for count in (1, 2):
        tifffile.imwrite(tmp_path / "a.tif", stack[:count], description=stale, metadata=None)
        with pytest.warns(InputWarning, match=f"holds {count} of the 6 images"):
            assert np.array_equal(values_of(tmp_path / "a.tif"), stack[:count])
    tifffile.imwrite(tmp_path / "b.tif", stack[0], imagej=True)
    tifffile.imwrite(tmp_path / "b.tif", stack[1, :5], append="force", metadata=None)
    assert [page.raster.shape for page in read_pages(tmp_path / "b.tif")] == [(9, 11), (5, 11)]


def test_a_pyramid_is_one_page_and_a_preview_none(tmp_path):
    image = noise((32, 48))
    for first, second in ((image, image[::2, ::2]), (image[::2, ::2], image)):
        with tifffile.TiffWriter(tmp_path / "a.tif", shaped=False) as tiff:
            tiff.write(first, subifds=1, subfiletype=int(first is not image))
            tiff.write(second)
        assert np.array_equal(raster_of(tmp_path / "a.tif").values, image)


def test_a_chain_of_directories_that_runs_in_a_circle(tmp_path):
    stack, path = noise((2, 9, 11)), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, byteorder="<")
    with tifffile.TiffFile(path) as tiff:
        place, first = tiff.pages.next_page_offset, tiff.pages[0].offset
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, place, first)
    path.write_bytes(data)
    assert np.array_equal(values_of(path), stack)
