"""The habits of scanners and microscopes, in small files that have just those habits."""

import csv
import io
import struct
import sys
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from hand_made import one_table
from made_up import with_classes
from slides_made import phase_operator, read_level, small_blocks
from woperator.image.classes import Classes
from woperator.image.normalization import fractions_of
from woperator.image.scale import Scale
from woperator.io.chunked.opening import peek
from woperator.io.images.converting import convert_file, plan_outputs
from woperator.io.images.finding import find_images
from woperator.io.images.reading import open_in_parts, read_pages
from woperator.io.images.trees import find_tree
from woperator.support.errors import InputError, InputWarning

TILE = 16
APERIO = "Aperio Image Library v11\n64x64|AppMag = 20|MPP = {}|Left = 25,6"
SHORT, LONG, FLOAT = 3, 4, 11  # TIFF's types


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    small_blocks(monkeypatch.setattr)


@pytest.fixture
def unchanging(tmp_path):
    path = tmp_path / "same.wop"
    woperator.Operator(one_table([(0, 0)], [False, True])).save(path)
    return path


def noise(*shape, dtype="u1"):
    return np.random.default_rng(shape).integers(0, np.iinfo(dtype).max, shape, dtype)


def values_of(path, **options):
    return [page.raster.values for page in read_pages(path, **options)]


def by_blocks(path, **options):
    image = open_in_parts(path, **options)
    return [raster.values for raster in image.read(0, tuple(map(slice, [0] * 3, image.shape)))]


def add(tiff, image, description=None, **options):
    tiff.write(image, tile=(TILE, TILE), description=description, metadata=None, **options)


# Tiles that were left out


def write_sparse(path, image, left_out, **options):
    """Leave out the tiles at these places in the grid."""
    rows, columns = (side // TILE for side in image.shape[:2])
    tiles = (
        None if (row, column) in left_out else image[row * TILE :, column * TILE :][:TILE, :TILE]
        for row, column in np.ndindex(rows, columns)
    )
    options |= {"shape": image.shape, "dtype": image.dtype, "compression": "zlib"}
    tifffile.imwrite(path, tiles, tile=(TILE, TILE), metadata=None, **options)
    return path


def field_with_a_cell(field, cell, dtype, samples):
    image = np.full((96, 96, *samples), field, dtype)
    image[20:30, 20:30] = cell
    image[40:44, 50:54] += 3  # so that it has shades
    return image


@pytest.mark.parametrize("samples", [(), (3,)], ids=["grey", "colour"])
@pytest.mark.parametrize(
    ("field", "cell", "dtype", "no_data"),
    [(240, 60, "u1", 0), (10, 200, "u1", 255), (3900, 900, "u2", 0), (100, 900, "i2", -9999)],
)
def test_a_left_out_tile_is_never_an_object(
    tmp_path, command, unchanging, field, cell, dtype, no_data, samples
):
    image = field_with_a_cell(field, cell, dtype, samples)
    left_out = {(0, 1), (2, 4), *((row, column) for row in (4, 5) for column in range(6))}
    tags = [(42113, "s", 0, str(no_data), False)]
    path = write_sparse(
        tmp_path / "a.tif", image, left_out, photometric=1 + bool(samples), extratags=tags
    )
    expected = np.atleast_3d(image)[..., 0] > (field + cell) / 2
    assert np.array_equal(woperator.read_image(path), expected)
    for name in ("whole.png", "blocks.zarr"):
        assert command("apply", unchanging, path, "-o", tmp_path / name)[0] == 0
    assert np.array_equal(woperator.read_image(tmp_path / "whole.png"), expected)
    assert np.array_equal(read_level(tmp_path / "blocks.zarr").squeeze() > 0, expected)


def test_glass_is_left_out_even_if_most_of_the_rest_is_tissue(tmp_path):
    image = np.full((32, 64, 3), (200, 140, 190), np.uint8)
    image[:4] = 243
    image[20:23, 20:23] = 40
    path = write_sparse(tmp_path / "a.tif", image, {(1, 3)})
    assert woperator.read_image(path, threshold=0.85)[16:, 48:].all()


def test_a_trained_model_sees_its_background_in_a_left_out_tile(tmp_path, command):
    operator, path = phase_operator(), tmp_path / "a.tif"
    normalization = operator._model.preprocessing
    write_sparse(path, noise(96, 96), {(0, 1), (3, 4)})
    (page,) = read_pages(path)
    fractions = fractions_of(normalization, page.raster, (0, 255))
    assert np.allclose(fractions[:, 48:64, 64:80].T, normalization.background)
    operator.save(tmp_path / "m.wop")
    for name in ("whole.png", "blocks.zarr"):
        assert command("apply", tmp_path / "m.wop", path, "-o", tmp_path / name)[0] == 0
    (in_memory,) = values_of(tmp_path / "whole.png")
    assert np.array_equal(read_level(tmp_path / "blocks.zarr").squeeze(), in_memory)


def test_a_left_out_tile_of_an_ideal_image_is_blank(tmp_path):
    ideal = np.full((32, 32), 255, np.uint8)
    ideal[0, 0] = ideal[16:, 16:] = 0
    path = write_sparse(tmp_path / "ideal.tif", ideal, {(1, 1)})
    operator = woperator.design([(ideal > 0, path)], window="1x1")
    assert np.array_equal(operator.apply(ideal > 0), ideal > 0)


def test_a_tile_that_only_one_channel_leaves_out_is_no_gap(tmp_path):
    tile, path = noise(TILE, TILE), tmp_path / "a.ome.tif"
    tiles = iter([tile, None, None, tile, tile, None])
    options = {"shape": (2, 16, 48), "dtype": "u1", "metadata": {"axes": "CYX"}}
    tifffile.imwrite(path, tiles, tile=(TILE, TILE), compression="zlib", **options)
    (page,) = read_pages(path)
    (part,) = open_in_parts(path).read(0, np.s_[0:1, 0:16, 0:48])
    for raster in (page.raster, part):
        assert raster.missing[:, 32:].all() and not raster.missing[:, :32].any()


@pytest.mark.parametrize("compression", [None, "zlib", "png"])
def test_aperios_empty_tile_is_missing_with_a_warning(tmp_path, compression):
    image, path = noise(32, 32, 3), tmp_path / "a.svs"
    with tifffile.TiffWriter(path) as tiff:
        add(tiff, image, APERIO.format(0.5), compression=compression)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        page = tiff.pages.first
        page.tags["TileByteCounts"].overwrite((page.databytecounts[0], 0, *page.databytecounts[2:]))
    with pytest.warns(InputWarning, match=r"a\.svs has no data for 1 of its 4 tiles"):
        (page,) = read_pages(path)
    with pytest.warns(InputWarning, match=r"a\.svs has no data for 1 of its 4 tiles"):
        (part,) = open_in_parts(path).read(0, np.s_[0:1, 0:32, 0:32])
    for raster in (page.raster, part):
        assert raster.missing[:16, 16:].all() and raster.missing.sum() == TILE**2
        assert np.array_equal(raster.values[16:], image[16:])


# The size of a pixel


@pytest.mark.parametrize(
    ("stated", "size"), [("1,0080", 1.008), ("0,4990", 0.499), ("0.25", 0.25), ("2", 2)]
)
def test_aperios_size_has_either_decimal_mark(tmp_path, stated, size):
    with tifffile.TiffWriter(tmp_path / "a.svs") as tiff:
        add(tiff, noise(32, 32, 3), APERIO.format(stated))
    assert next(read_pages(tmp_path / "a.svs")).scale == Scale("µm", (size, size))


def test_philips_states_rows_before_columns_in_millimetres(tmp_path):
    levels = "".join(
        '<DataObject ObjectType="PixelDataRepresentation">'
        f'<Attribute Name="DICOM_PIXEL_SPACING">{spacing}</Attribute></DataObject>'
        for spacing in ('"0.0005" "0.00025"', '"0.001" "0.0005"')
    )
    image, path = noise(48, 48, 3), tmp_path / "a.tiff"
    with tifffile.TiffWriter(path) as tiff:
        description = f"<DataObject><Array>{levels}</Array></DataObject>"
        add(tiff, image, description, software="Philips DP v1.0")
        add(tiff, image[:32, :32], subfiletype=1)  # padded to whole tiles
    assert next(read_pages(path)).scale == Scale("µm", (0.25, 0.5))
    (page,) = read_pages(path, level=1)
    assert page.scale.pixel == (0.5, 1) and np.array_equal(page.raster.values, image[:24, :24])


@pytest.mark.parametrize(
    ("stated", "resolution", "spacing"),
    [
        ({"axes": "ZYX", "unit": "micron"}, 5, 1),
        ({"axes": "ZCYX", "unit": "um"}, 5, 1),
        ({"axes": "TYX", "unit": "um"}, 5, None),
        ({"axes": "ZYX", "unit": "inch"}, 300, None),
        ({"axes": "ZYX"}, 5, None),
    ],
)
def test_imagej_leaves_out_a_spacing_of_one(tmp_path, stated, resolution, spacing):
    stack, path = noise(*(5, 2)[: len(stated["axes"]) - 2], 9, 11), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, imagej=True, resolution=(resolution,) * 2, metadata=stated)
    for apart in (False, True):
        assert next(read_pages(path, apart=apart)).scale.spacing == spacing
        assert open_in_parts(path, apart=apart).scale.spacing == spacing


def test_an_output_for_imagej_gets_no_spacing_that_its_input_lacked(tmp_path):
    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    tifffile.imwrite(
        source, noise(5, 9, 11), resolution=(5, 5), metadata={"axes": "ZYX", "unit": "um"}
    )
    convert_file(source, target, lambda raster, *_: raster.on_grid(raster.values > 99), ndim=3)
    page = next(read_pages(target))
    assert page.stack.dialect == "imagej" and page.scale == Scale("µm", (0.2, 0.2))


# The images in a slide


@pytest.mark.parametrize("overview_side", [32, 128])
def test_leicas_overview_is_left_out(tmp_path, overview_side):
    def described(first, nanometres):
        return (
            f'<image><pixels><dimension r="0" ifd="{first}"/><dimension r="1" ifd="{first + 1}"/>'
            f'</pixels><view sizeX="{nanometres}" sizeY="{nanometres}"/></image>'
        )

    description = (
        '<scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">'
        f'<collection sizeX="9000000" sizeY="9000000">{described(0, 9000000)}{described(2, 32000)}'
        "</collection></scn>"
    )
    overview, specimen = noise(overview_side, overview_side, 3), noise(64, 64, 3)
    with tifffile.TiffWriter(path := tmp_path / "a.scn") as tiff:
        add(tiff, overview, description)
        for image in (overview[::2, ::2], specimen, specimen[::2, ::2]):
            add(tiff, image)
    (page,) = read_pages(path)
    assert np.array_equal(page.raster.values, specimen) and page.scale.pixel == (0.5, 0.5)
    assert np.array_equal(by_blocks(path, level=1), [specimen[::2, ::2]])


def write_scenes(path, *scenes, axes="YX", others=()):
    options = {"tile": (TILE, TILE), "photometric": "minisblack"}
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for number, scene in enumerate(scenes, start=1):
            stated = {"axes": axes, "PhysicalSizeX": number, "PhysicalSizeY": number}
            tiff.write(scene, subifds=1, metadata=stated, **options)
            tiff.write(scene[..., ::2, ::2], subfiletype=1, **options)
        for name in others:
            tiff.write(scenes[0][..., :20, :24], metadata={"axes": axes, "Name": name}, **options)
    return path


def test_a_label_in_planes_is_left_out_but_the_users_image_is_not(tmp_path):
    image = noise(3, 64, 64)
    path = write_scenes(
        tmp_path / "a.tif", image, axes="CYX", others=["label image", "macro image"]
    )
    assert np.array_equal(values_of(path, apart=True), image)
    assert np.array_equal(values_of(path, apart=True, level=1), image[:, ::2, ::2])
    write_scenes(path, image, axes="CYX", others=["labelled cells"])
    assert len(values_of(path)) == 2
    with pytest.raises(InputError, match=r"a\.tif \(image 2\) has no pyramid"):
        values_of(path, level=1)


@pytest.mark.parametrize("second_shape", [(64, 64), (48, 96)])
def test_each_scene_is_read_at_a_level(tmp_path, command, unchanging, second_shape):
    scenes = [(noise(*shape) > 99) * np.uint8(255) for shape in ((64, 64), second_shape)]
    scenes[1] = ~scenes[1]
    path = write_scenes(tmp_path / "a.ome.tif", *scenes)
    assert [page.scale.pixel for page in read_pages(path, level=1)] == [(2, 2), (4, 4)]
    assert command("apply", unchanging, path, "--level", 1, "-o", tmp_path / "out.tif")[0] == 0
    for output, scene in zip(values_of(tmp_path / "out.tif"), scenes, strict=True):
        assert np.array_equal(output, scene[::2, ::2] > 0)
    status, *_ = command("apply", unchanging, path, "--level", 1, "-o", tmp_path / "out.zarr")
    if second_shape == (64, 64):
        assert np.array_equal(
            read_level(tmp_path / "out.zarr").squeeze(), np.array(scenes)[:, ::2, ::2]
        )
    else:
        assert status != 0


# What tifffile repairs


def write_directories(file, directories, *, is_ndpi=False):
    """Write a header and a chain of directories, whose tags are (type, values) by their codes."""
    offset = "Q" if is_ndpi else "I"
    file.seek(0)
    file.write(b"II*\0")
    link, position = 4, 16
    for tags in directories:
        entries = b""
        for code, (kind, values) in sorted(tags.items()):
            data = np.array(
                values, {1: "u1", 2: "u1", SHORT: "<u2", LONG: "<u4", FLOAT: "<f4"}[kind]
            ).tobytes()
            if len(data) > 4:
                file.seek(position)
                file.write(data)
                data, position = struct.pack("<I", position), position + len(data)
            entries += struct.pack("<HHI4s", code, kind, len(values), data)
        file.seek(link)
        file.write(struct.pack(f"<{offset}", position))
        file.seek(position)
        file.write(struct.pack("<H", len(tags)) + entries + bytes(8 + 4 * len(tags)))
        link, position = position + 2 + len(entries), file.tell()


def picture_tags(shape, samples, offsets, byte_counts, compression=1):
    return {
        256: (LONG, [shape[1]]),
        257: (LONG, [shape[0]]),
        258: (SHORT, [8] * samples),
        259: (SHORT, [compression]),
        262: (SHORT, [2 if samples > 1 else 1]),
        273: (LONG, offsets),
        277: (SHORT, [samples]),
        279: (LONG, byte_counts),
    }


def write_lsm(path, stack, *, is_compressed=False, gap=0):
    """Strips state their lengths before compression, and their offsets modulo 4 GiB."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 67127628, info.nbytes
    for name, length in zip(("Z", "Channels", "Y", "X"), stack.shape, strict=True):
        info[f"Dimension{name}"] = length
    directories = []
    with path.open("wb") as file:
        file.seek(1 << 14)
        for planes in stack:
            for is_thumbnail, samples in enumerate((planes, np.zeros((3, 4, 4), np.uint8))):
                is_lzw = is_compressed and not is_thumbnail
                offsets = []
                for plane in samples:
                    offsets.append(file.tell() % 2**32)
                    file.write(
                        imagecodecs.lzw_encode(plane.tobytes()) if is_lzw else plane.tobytes()
                    )
                counts = [samples[0].nbytes] * len(samples)
                tags = picture_tags(
                    samples.shape[1:], len(samples), offsets, counts, 5 if is_lzw else 1
                )
                directories.append(tags | {254: (LONG, [is_thumbnail]), 284: (SHORT, [2])})
            file.seek(gap, io.SEEK_CUR)
        directories[0][34412] = (1, list(info.tobytes()))
        write_directories(file, directories)
    return path


def assert_lsm_is_read(path, stack):
    assert np.array_equal(tifffile.imread(path).reshape(stack.shape), stack)
    pages = np.moveaxis(stack, 1, -1).squeeze()
    assert np.array_equal(values_of(path, max_pixels=stack[0, 0].size), pages)
    assert np.array_equal(by_blocks(path), pages)
    assert np.array_equal(values_of(path, apart=True), stack.reshape(-1, *stack.shape[2:]))
    assert np.array_equal(by_blocks(path, apart=True), stack[:, 0])


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_an_lsm_is_read_as_tifffile_reads_it(tmp_path, channels, is_compressed):
    stack = noise(5, channels, 24, 32) // 128
    assert_lsm_is_read(write_lsm(tmp_path / "a.lsm", stack, is_compressed=is_compressed), stack)


@pytest.mark.skipif(sys.platform == "win32", reason="the file's holes would take 5 GB")
def test_an_lsm_over_4_gib(tmp_path):
    stack = noise(6, 3, 24, 32)
    path = write_lsm(tmp_path / "a.lsm", stack, gap=1 << 30)
    try:
        assert_lsm_is_read(path, stack)
    finally:
        path.unlink()


def write_ndpi(path, strips, shape, compression, more_tags):
    hamamatsu = {271: (2, list(b"Hamamatsu\0")), 65420: (LONG, [1]), 65421: (FLOAT, [20])}
    directories = []
    with path.open("wb") as file:
        file.seek(1 << 12)
        for strip in strips:
            tags = picture_tags(shape, 3, [file.tell()], [len(strip)], compression)
            directories.append(tags | hamamatsu | more_tags)
            file.write(strip)
        write_directories(file, directories, is_ndpi=True)
    return path


def test_a_16_bit_ndpi_whose_tags_say_rgb(tmp_path):
    planes = noise(2, 32, 48, dtype="u2")
    strips = [imagecodecs.jpegxr_encode(plane, level=1.0) for plane in planes]
    path = write_ndpi(tmp_path / "a.ndpi", strips, (32, 48), 22610, {65441: (LONG, [17])})
    assert np.array_equal(values_of(path), planes)
    assert np.array_equal(by_blocks(path), planes)


def test_ndpis_tiles_are_the_parts_of_one_jpeg(tmp_path):
    buffer = io.BytesIO()
    Image.fromarray(noise(16, 64, 3)).save(buffer, "JPEG", subsampling=0, restart_marker_blocks=4)
    jpeg = buffer.getvalue()
    scan = jpeg.index(b"\xff\xda") + 14
    starts = [scan, *(jpeg.index(bytes([0xFF, 0xD0 + number]), scan) + 2 for number in range(3))]
    tags = {262: (SHORT, [6]), 530: (SHORT, [1, 1]), 65426: (LONG, starts)}
    path = write_ndpi(tmp_path / "a.ndpi", [jpeg], (16, 64), 7, tags)
    assert open_in_parts(path).chunk == (1, 8, 32)
    for read in (values_of, by_blocks):
        assert np.array_equal(read(path), [imagecodecs.jpeg_decode(jpeg)])
    write_ndpi(path, [jpeg[:-20]], (16, 64), 7, tags)
    for read in (values_of, by_blocks):
        with pytest.raises(InputError, match="pixels are missing"):
            read(path)


# Names


def test_a_folders_tiffs_are_read_whatever_their_names(tmp_path, command, unchanging):
    image = np.zeros((48, 48), np.uint8)
    image[4:9, 4:9] = 255
    names = ["a.ome.btf", "b.qptiff", "c.lsm", "d.scn", "e.ndpi", "f.001", "g.png"]
    (folder := tmp_path / "in").mkdir()
    for name in names:
        tifffile.imwrite(tmp_path / "plain.tif", image, tile=(TILE, TILE))
        (tmp_path / "plain.tif").rename(folder / name)
        assert peek(folder / name).chunk == (1, TILE, TILE)
    assert command("measure", unchanging, folder, "-o", tmp_path / "a.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == len(names)
    outputs = [target.name for _, target in plan_outputs(find_images(folder), tmp_path / "out")]
    assert outputs[:3] == ["a.ome.tif", "b.ome.tif", "c.tif"]


def test_what_is_passed_over_in_a_folder_is_counted(tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for name in ("a.tif", "a.tif.bak", "a.ovr", "b.dng", ".hidden.tif"):
        tifffile.imwrite(folder / name, noise(4, 4))
    for name in ("wells.txt", "Thumbs.db"):
        (folder / name).write_text("P1 is the first plate")
    (folder / "c.xyz").write_text("unknown")
    counted = r"not read: .*b\.dng \(1 file\); not taken for images: .*wells\.txt \(4 files\)"
    with pytest.warns(InputWarning, match=counted):
        assert find_images(folder) == [folder / "a.tif"]
    with pytest.warns(InputWarning, match=counted):
        assert find_tree([folder], tmp_path / "out").images == [folder / "a.tif"]


@pytest.mark.parametrize("options", [(), ("--scores",)])
def test_any_name_of_a_class_gives_well_formed_xml(tmp_path, command, options):
    classes = Classes((0, 1, 2), names=("a\x1bb", 'c\x00<&">', "é\uffff"))
    woperator.Operator(with_classes(phase_operator()._model, classes)).save(tmp_path / "m.wop")
    tifffile.imwrite(tmp_path / "a.tif", noise(48, 48), tile=(TILE, TILE))
    target = tmp_path / "out.ome.tif"
    assert command("apply", tmp_path / "m.wop", tmp_path / "a.tif", "-o", target, *options)[0] == 0
    root = ElementTree.fromstring(tifffile.tiffcomment(target))
    if options:
        names = [channel.get("Name") for channel in root.iterfind(".//{*}Channel")]
    else:
        names = [entry.text.rpartition(" #")[0] for entry in root.iterfind(".//{*}M")]
    assert names == ["a\ufffdb", 'c\ufffd<&">', "é\ufffd"]
