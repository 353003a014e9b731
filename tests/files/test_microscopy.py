"""Microscopes' TIFFs: their axes, scales, display colours, pyramids and data sets."""

import io
import itertools

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from woperator.image.raster import Channels
from woperator.image.scale import Scale
from woperator.io.images.converting import convert_file
from woperator.io.images.reading import Page, read_pages, write_pages
from woperator.io.images.tiff import libtiff
from woperator.io.images.tiff.tiff_writer import write_tiff
from woperator.io.pairs.pair import Pair
from woperator.io.pairs.sets import in_classes
from woperator.support.errors import InputError

pytestmark = [
    pytest.mark.filterwarnings("error::woperator.InputWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # of tifffile's guess at RGB
]


def noise(*shape, dtype="u1"):
    return np.random.default_rng(shape).integers(0, 256, shape).astype(dtype)


def same(raster, dpi, name):
    return raster


def bright(raster, dpi, name):
    return raster.on_grid(np.atleast_3d(raster.values)[..., 0] > 127)


def scores(raster, dpi, name):
    return Channels(np.dstack([(raster.values > 127).astype("u1")] * 2), slices=raster.slices)


def as_array(path):
    """A file's one series, its axes with the channels last, and its scale."""
    pages = list(read_pages(path))
    stack, values = pages[0].stack, np.array([page.raster.values for page in pages])
    assert {page.scale for page in pages} == {pages[0].scale}
    axes = stack.axes + "YXC"[: values.ndim - 1]
    return values.reshape(*stack.shape, *values.shape[1:]), axes, pages[0].scale


def in_order(array, axes, order):
    """Axes of length one may be there or not."""
    return array.transpose([axes.index(axis) for axis in order if axis in axes]).squeeze()


SCALES = {
    "imagej": {"resolution": (4, 2), "metadata": {"unit": "um", "spacing": 1.5}},
    "shaped": {"resolution": (4, 2), "metadata": {"unit": "micron", "spacing": 1.5}},
    "ome": {"metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1.5}},
}
STORAGE = [
    {},
    {"photometric": "minisblack"},
    {"compression": "zlib"},
    {"tile": (16, 16), "photometric": "minisblack"},
    {"planarconfig": "contig", "photometric": "minisblack"},
    {"planarconfig": "separate", "photometric": "minisblack"},
    {"volumetric": True, "tile": (2, 16, 16)},
    {"truncate": True},
]


@pytest.mark.parametrize("dialect", SCALES)
def test_every_order_of_axes_gives_the_same_array_and_scale(tmp_path, dialect):
    source, target, rng = tmp_path / "in.tif", tmp_path / "out.tif", np.random.default_rng(0)
    sets = ("YX" + "".join(more) for n in range(4) for more in itertools.combinations("TZC", n))
    orders = ["".join(order) for axes in sets for order in itertools.permutations(axes)]
    written = set()
    for axes in orders:
        for storage in (*STORAGE[:2], STORAGE[rng.integers(2, len(STORAGE))]):
            stack = noise(*(rng.integers(*((2, 8) if a in "YX" else (1, 5))) for a in axes))
            options = SCALES[dialect] | storage | {dialect: True}
            options["metadata"] = options["metadata"] | {"axes": axes}
            try:
                tifffile.imwrite(source, stack, **options)
                with tifffile.TiffFile(source) as tiff:
                    assert tiff.series[0].kind == dialect and "S" not in tiff.series[0].axes
                    assert np.array_equal(tiff.asarray().squeeze(), stack.squeeze())
            except Exception:  # tifffile itself cannot write it, or cannot read it back
                continue
            written.add(axes)
            paths = [source] if storage else [source, target]
            if target in paths:
                convert_file(source, target, same)
            for path in paths:
                array, found, scale = as_array(path)
                expected = in_order(stack, axes, "TZYXC")
                assert np.array_equal(in_order(array, found, "TZYXC"), expected), (axes, storage)
                assert scale == Scale("µm", (0.25, 0.5), 1.5), (axes, storage)
    assert len(written) >= {"shaped": len(orders), "ome": 16, "imagej": 8}[dialect]


def described(description):
    return {"description": description, "metadata": None}


FEI = "[Scan]\r\nPixelWidth=2e-09\r\nPixelHeight=4e-09\r\n"
SPELLINGS = [
    ({"resolution": (5e6, 2.5e6), "resolutionunit": 3}, Scale("nm", (2, 4))),
    ({"resolution": (1e9, 1e9), "resolutionunit": 3, "metadata": None}, Scale("nm", (0.01, 0.01))),
    ({"resolution": (101600, 50800), "resolutionunit": 2}, Scale("µm", (0.25, 0.5))),
    ({"resolution": (4000, 2000), "resolutionunit": 4}, Scale("mm", (0.00025, 0.0005))),
    ({"resolution": (4, 2), "resolutionunit": 5}, Scale("µm", (0.25, 0.5))),
    ({"resolution": (4, 2), "resolutionunit": 1}, Scale("", (0.25, 0.5))),
    ({"resolution": (0.01, 0.01), "resolutionunit": 3}, Scale("cm", (100, 100))),
    ({"metadata": {"unit": "um", "spacing": 2.5}}, Scale("µm", (1, 1), 2.5)),
    ({"metadata": {"spacing": 2.5}}, Scale("", (1, 1), 2.5)),
    ({"metadata": {"axes": "ZYX", "spacing": [3, 2, 1], "unit": "mm"}}, Scale("mm", (1, 2), 3)),
    ({"metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeZ": 2}}, Scale("µm", (0.5, 0.5), 2)),
    (
        {"resolution": (4e4, 2e4), "resolutionunit": 3, "metadata": {"unit": "um", "spacing": 2}},
        Scale("µm", (0.25, 0.5), 2),
    ),
    (
        {"resolution": (4, 2), **described("ImageJ=1.53t\nunit=\\u00B5m\nzunit=nm\nspacing=-50\n")},
        Scale("µm", (0.25, 0.5), 0.05),
    ),
    (
        {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX", "unit": "furlong"}},
        Scale("furlong", (0.25, 0.25)),
    ),
    (
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                **{"PhysicalSizeX": 4, "PhysicalSizeXUnit": "Å"},
                **{"PhysicalSizeY": 0.5, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 0.001},
            },
        },
        Scale("Å", (4, 5), 10),
    ),
    (
        {"extratags": [(34682, "s", 0, FEI, False)], "metadata": None},
        Scale("µm", (0.002, 0.004)),
    ),
]


@pytest.mark.parametrize(("options", "scale"), SPELLINGS)
def test_a_scale_survives_in_every_spelling(tmp_path, options, scale):
    def in_metres(scale):
        factor = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2}.get(scale.unit, 1)
        return [factor * length for length in (*scale.pixel, scale.spacing or 0)]

    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    tifffile.imwrite(source, noise(5, 9, 11), **options)
    assert {page.scale for page in read_pages(source)} == {scale}
    for transform in (same, bright, scores):
        convert_file(source, target, transform)
        for page in read_pages(target):
            assert in_metres(page.scale) == pytest.approx(in_metres(scale), rel=1e-6, abs=0)
    for suffix in (".png", ".bmp"):  # which hold less
        write_pages(tmp_path / f"out{suffix}", [next(read_pages(source))])


def test_a_fine_resolution_is_written_in_tiffs_own_units(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise(9, 11), resolution=(4, 2), resolutionunit=5)
    convert_file(tmp_path / "in.tif", tmp_path / "out.tif", bright)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        page = tiff.pages.first
        assert (page.resolution, page.resolutionunit) == ((40_000, 20_000), 3)


RAMP = np.arange(256, dtype="u2") * 257
LUTS = {
    "blue": {"colormap": [0 * RAMP, 0 * RAMP, RAMP]},
    "inverted": {"colormap": [RAMP[::-1]] * 3},
    "random": {"colormap": noise(3, 256, dtype="u2") * 257},
}


@pytest.mark.parametrize("lut", [*LUTS, "miniswhite"])
@pytest.mark.parametrize("description", ["ImageJ=1.53t\n", None])
def test_a_measurement_is_its_stored_values(tmp_path, lut, description):
    values, options = noise(9, 11), LUTS.get(lut, {"photometric": lut})
    tifffile.imwrite(tmp_path / "a.tif", values, **described(description), **options)
    (page,) = read_pages(tmp_path / "a.tif")
    if description or lut == "blue":
        assert page.raster.palette is None and np.array_equal(page.pixels, values)
    else:  # a picture, which is what it shows
        with Image.open(tmp_path / "a.tif") as image:
            assert (np.atleast_3d(page.pixels) == np.asarray(image.convert("RGB"))).all()


def test_labels_are_their_stored_values_and_keep_their_colours(tmp_path):
    labels, colours = noise(9, 11) % 3, LUTS["random"]["colormap"]
    tifffile.imwrite(tmp_path / "a.tif", labels, imagej=True, colormap=colours)
    tifffile.imwrite(tmp_path / "b.tif", labels, imagej=True)
    pairs, labelling = in_classes([Pair(labels, tmp_path / f"{n}.tif") for n in "ab"], map, None)
    assert all(np.array_equal(next(pair()).ideal, labels) for pair in pairs)
    assert np.array_equal(labelling.classes.picture(labels).palette[:, :3], colours.T[:3] // 257)


def data_set(folder, images, *, has_uuid=True):
    """Each image has a pixel size, and for each of its 3 × 2 planes the file that holds it."""
    stacks, files, text = noise(len(images), 3, 2, 9, 11), {}, ""
    for number, (size, places) in enumerate(images):
        text += (
            f'<Image ID="Image:{number}"><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="11" '
            f'SizeY="9" SizeC="2" SizeZ="3" SizeT="1" PhysicalSizeX="{size}" '
            f'PhysicalSizeY="{size}"><Channel Name="DAPI"/><Channel Name="GFP"/>'
        )
        for (z, c), name in zip(np.ndindex(3, 2), places, strict=True):
            planes = files.setdefault(name, [])
            text += (
                f'<TiffData FirstZ="{z}" FirstC="{c}" IFD="{len(planes)}" PlaneCount="1">'
                f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
            )
            planes.append(stacks[number, z, c])
        text += "</Pixels></Image>"
    for name, planes in files.items():
        own = f' UUID="urn:uuid:{name}"' * has_uuid
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"{own}>{text}</OME>'
        tifffile.imwrite(folder / f"{name}.ome.tif", planes, photometric=1, **described(xml))
    return stacks


@pytest.mark.parametrize("has_uuid", [True, False])
def test_each_file_of_a_data_set_is_its_own_part(tmp_path, has_uuid):
    stacks = data_set(tmp_path, [(1, "aaaaaa"), (2, "bcbcbc"), (3, "ddeeff")], has_uuid=has_uuid)
    if has_uuid:
        (tmp_path / "e.ome.tif").rename(tmp_path / "renamed.ome.tif")
    for name, expected, axes, size, names in (
        ("a", np.moveaxis(stacks[0], 1, -1), "ZYXC", 1, ("DAPI", "GFP")),
        ("c", stacks[1, :, 1], "ZYX", 2, ("GFP",)),
        ("renamed" if has_uuid else "e", np.dstack(stacks[2, 1]), "YXC", 3, ("DAPI", "GFP")),
    ):
        array, *rest = as_array(tmp_path / f"{name}.ome.tif")
        assert np.array_equal(array, expected) and rest == [axes, Scale("µm", (size, size))]
        assert next(read_pages(tmp_path / f"{name}.ome.tif")).raster.names == names


def test_a_slide_is_one_page(tmp_path):
    image, tiled = noise(128, 96, 3), {"tile": (16, 16)}
    head = "Aperio Image Library v11\n"
    with tifffile.TiffWriter(tmp_path / "aperio.tif") as tiff:
        tiff.write(image, **tiled, **described(head + "96x128|AppMag = 20|MPP = 0.5"))
        tiff.write(image[::8, ::8], **described(head + "96x128 -> 12x16"))
        tiff.write(image[::4, ::4], **tiled, **described(head + "96x128 -> 24x32"))
        tiff.write(image[:20, :20], **described(head + "label 20x20"))
        tiff.write(image[:20, :50], **described(head + "macro 50x20"))
    with tifffile.TiffWriter(tmp_path / "plain.tif", shaped=False) as tiff:
        for step in (1, 2, 4):
            tiff.write(image[::step, ::step], **tiled, resolution=(2e4, 2e4), resolutionunit=3)
    with tifffile.TiffWriter(tmp_path / "ome.tif", ome=True) as tiff:
        tiff.write(image[:20, :20], metadata={"Name": "label image"})
        tiff.write(image, subifds=1, **tiled, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
        tiff.write(image[::2, ::2], subfiletype=1, **tiled)
        tiff.write(image[::8, ::8], metadata={"Name": "thumbnail"})
    for path in list(tmp_path.iterdir()):
        convert_file(path, tmp_path / "out.tif", same)
        for (page,) in map(read_pages, (path, tmp_path / "out.tif")):
            assert np.array_equal(page.raster.values, image), path
            assert page.scale == Scale("µm", (0.5, 0.5)), path


def test_a_documents_smaller_page_is_no_level_of_a_pyramid(tmp_path):
    pages = [Image.fromarray(noise(side, side)) for side in (64, 32, 16)]
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    assert len(list(read_pages(tmp_path / "a.tif"))) == 3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "lzw", "planarconfig": "separate"},
        {"compression": 33003, "tile": (16, 16)},
        {"compression": 34712},
        {"compression": "jpeg", "planarconfig": "separate"},
    ],
)
def test_ycbcr_is_read_as_rgb(tmp_path, options):
    colours = np.kron(noise(2, 3, 3), np.ones((16, 16, 1), "u1"))
    stored = np.asarray(Image.fromarray(colours).convert("YCbCr"))
    if "planarconfig" in options:
        stored = np.moveaxis(stored, 2, 0)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="ycbcr", subsampling=(1, 1), **options)
    (page,) = read_pages(tmp_path / "a.tif")
    assert np.abs(page.raster.values - colours.astype(int)).max() <= 4


def test_ycbcr_that_the_decoder_converts_is_not_converted_twice(tmp_path):
    colours = np.kron(noise(2, 2, 3), np.ones((16, 16, 1), "u1"))
    stored = np.asarray(Image.fromarray(colours).convert("YCbCr"))
    tile = imagecodecs.jpeg2k_encode(stored, codecformat="jp2", mct=False)
    tile = tile.replace(b"colr\1\0\0\0\0\0\x10", b"colr\1\0\0\0\0\0\x12")  # sYCC for sRGB
    options = {"photometric": "ycbcr", "subsampling": (1, 1), "compression": 33003}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, iter([tile]), shape=(32, 32, 3), dtype="u1", tile=(32, 32), **options)
    assert np.abs(next(read_pages(path)).raster.values - colours.astype(int)).max() <= 4


@pytest.mark.parametrize("has_libtiff", [True, False])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"rowsperstrip": 32}, {"tile": (16, 16)}])
@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits", "lzma", "zstd"])
def test_a_short_strip_or_tile_is_an_error(tmp_path, monkeypatch, compression, layout, has_libtiff):
    if not has_libtiff:
        monkeypatch.setattr(libtiff, "is_available", lambda: False)
    path = tmp_path / "a.tif"
    for image in (noise(32, 16), noise(32, 16, 3, dtype="u2"), noise(32, 16) > 99):
        tifffile.imwrite(path, image, compression=compression, **layout)
        with tifffile.TiffFile(path, mode="r+b") as tiff:
            page, handle = tiff.pages.first, tiff.filehandle
            handle.seek(page.dataoffsets[0])
            data = handle.read(page.databytecounts[0])
            if compression:
                data = tifffile.TIFF.DECOMPRESSORS[page.compression](data)
                data = tifffile.TIFF.COMPRESSORS[page.compression](data[: len(data) // 2])
            handle.seek(page.dataoffsets[0])
            handle.write(data := data if compression else data[: len(data) // 2])
            tag = page.tags["TileByteCounts" if page.is_tiled else "StripByteCounts"]
            tag.overwrite((len(data), *page.databytecounts[1:]))
        with pytest.raises(InputError, match=r"a\.tif: it is truncated or damaged"):
            list(read_pages(path))


def test_writing_a_page_does_not_read_those_before_it():
    """So that the time is in proportion to their number."""

    class Counting(io.BytesIO):
        reads = 0

        def read(self, *size):
            self.reads += 1
            return super().read(*size)

    files = {count: Counting() for count in (40, 160)}
    for count, file in files.items():
        write_tiff(file, iter([Page(noise(9, 11) > 99)] * count))
        assert Image.open(io.BytesIO(file.getvalue())).n_frames == count
    assert files[160].reads < 5 * files[40].reads
