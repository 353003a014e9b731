"""Whatever axes a file has, its output has the same pixels, axes and steps on every path.

The inputs are written by tifffile, nibabel, mrcfile and zarr, and the outputs are read by them.
"""

from typing import NamedTuple

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile

from hand_made import rank_filter
from slides_made import small_blocks, write_ngff, zarr
from woperator import InputError
from woperator.api.large_images import BlockRunner
from woperator.api.operator import Operator
from woperator.image.scale import METRES, SECONDS
from woperator.io.chunked.opening import open_chunked
from woperator.io.images.reading import open_in_parts, read_pages
from woperator.operators.model.table_model import Table, TableModel, TableStage

PAGE_SHAPE = (18, 30)
STEPS = {"t": 30.0, "z": 2.0, "y": 0.5, "x": 0.25}  # seconds and micrometres


class Case(NamedTuple):
    """A kind of input file."""

    writer: str
    letters: str  # of the axes along which the pages lie, as the file calls them
    meaning: str  # what those must be taken for


CASES = [
    *(Case("imagej", axes, axes) for axes in ("TZC", "TC", "T")),
    *(Case("one directory", axes, axes) for axes in ("TZ", "ZC")),
    *(Case("ome", axes, axes) for axes in ("CZT", "ZTC", "T", "")),
    Case("tifffile", "CZ", "CZ"),
    Case("tifffile", "QQ", "TZ"),
    Case("tifffile", "QQQ", "TCZ"),
    Case("tifffile", "QT", "ZT"),
    Case("tifffile", "ZQ", "ZT"),
    Case("upside down", "ZT", "ZT"),
    Case("page by page", "Z", "Z"),
    Case("nifti", "TZ", "TZ"),
    Case("nifti", "T", "T"),
    Case("mrc", "TZ", "TZ"),
    Case("zarr", "ZT", "ZT"),
]


def model_of(ndim):
    """Return a majority of three points. In a volume, they lie in three slices."""
    if ndim == 2:
        return rank_filter([(0, -1), (0, 0), (1, 1)], 2, version=2)
    points = np.array([(0, -1, 0, -1), (0, 0, 0, 0), (0, 1, 1, 0)])
    scores = np.where(np.bitwise_count(np.arange(8)) >= 2, 40, -40).astype(np.int8)
    return TableModel((TableStage(0, (Table(points, scores),)),), version=3, ndim=3)


def write_input(folder, case, array):
    """Write an array of the case's axes, with the `STEPS` that its format can hold."""
    axes = case.letters + "YX"
    if case.writer == "nifti":
        volumes = array.reshape(len(array), -1, *PAGE_SHAPE)
        image = nibabel.Nifti1Image(volumes.T, np.diag([*(STEPS[name] for name in "xyz"), 1]))
        image.header.set_xyzt_units("micron", "msec")
        image.header["pixdim"][4] = 1000 * STEPS["t"]
        nibabel.save(image, folder / "in.nii")
        return folder / "in.nii"
    if case.writer == "mrc":
        with mrcfile.new(folder / "in.mrc", array.astype(np.uint16)) as file:
            file.voxel_size = tuple(1e4 * STEPS[name] for name in "xyz")
        return folder / "in.mrc"
    if case.writer == "zarr":
        path = write_ngff(folder / "in.zarr", array, axes.lower(), **STEPS)
        group = zarr.open_group(path)
        pyramids = group.attrs["multiscales"]
        pyramids[0]["axes"][axes.index("T")]["unit"] = "second"
        group.attrs["multiscales"] = pyramids
        return path

    path = folder / "in.tif"
    metadata = {"unit": "micron", "spacing": STEPS["z"], "finterval": 0.5, "tunit": "min"}
    options = {"photometric": "minisblack", "resolution": (1 / STEPS["x"], 1 / STEPS["y"])}
    if case.writer == "page by page":
        with tifffile.TiffWriter(path) as tiff:
            for page in array:
                tiff.write(page, metadata=metadata, **options)
        return path
    if case.writer == "ome":
        metadata = {f"PhysicalSize{name.upper()}": STEPS[name] for name in "zyx"}
        metadata["TimeIncrement"] = STEPS["t"]
        options = {"photometric": "minisblack", "ome": True, "tile": (16, 16)}
    elif case.writer == "upside down":  # which is only decoded whole
        array = array[..., ::-1, :]
        options["extratags"] = [(274, "H", 1, 4, False)]
    elif case.writer != "tifffile":
        options |= {"imagej": True, "truncate": case.writer == "one directory", "byteorder": ">"}
    tifffile.imwrite(path, array, metadata={"axes": axes, **metadata}, **options)
    return path


def in_standard_order(array, letters):
    """Return the array as (T, C, Z, Y, X), given the letters of all but its last two axes."""
    missing = "".join(letter for letter in "TCZ" if letter not in letters)
    array = array.reshape(*(1 for _ in missing), *array.shape)
    return array.transpose([(missing + letters + "YX").index(letter) for letter in "TCZYX"])


def expected_output(model, array):
    """Apply a model to each page or volume of (T, C, Z, Y, X) on its own, in memory."""
    if model.ndim == 3 and array.shape[2] == 1:  # then the channels serve as slices
        array = array.swapaxes(1, 2)
    images = array.reshape(-1, *array.shape[-model.ndim :])
    return np.reshape([Operator(model).apply(image) for image in images], array.shape)


def read_output(path, case):
    """Return an output as bool (T, C, Z, Y, X), by the axes that it states."""
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        letters = "".join(axis["name"] for axis in group.attrs["multiscales"][0]["axes"]).upper()
        return in_standard_order(group["0"][...] > 0, letters[:-2])
    with tifffile.TiffFile(path) as tiff:
        array = np.squeeze([series.asarray() for series in tiff.series]) > 0
        letters = tiff.series[0].axes[:-2]
        if tiff.is_shaped and tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            array = ~array
        if tiff.is_shaped and (letters == case.letters or case.writer == "page by page"):
            letters = case.meaning  # a plain TIFF leaves unnamed what the input did
    return in_standard_order(array, letters)


def steps_of(path):
    """Return a file's steps along its axes that are longer than 1, in the units of `STEPS`."""
    steps = {}
    for axis in open_chunked(path, apart=True).axes:
        if axis.length > 1 and axis.step is not None:
            factor = SECONDS[axis.unit] if axis.name == "t" else METRES[axis.unit] / METRES["µm"]
            steps[axis.name] = axis.step * factor
    return steps


def make_case(folder, case, ndim):
    """Write a case's file with random pixels and lengths. Return it, a model and its output."""
    rng = np.random.default_rng([CASES.index(case), ndim])
    lengths = rng.permutation([2, 3, 4])[: len(case.letters)]
    array = (rng.random((*lengths, *PAGE_SHAPE)) < 0.5) * np.uint8(255)
    model = model_of(ndim)
    Operator(model).save(folder / "model.wop")
    expected = expected_output(model, in_standard_order(array, case.meaning))
    return write_input(folder, case, array), model, expected


def case_id(case):
    return f"{case.writer}-{case.letters}"


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_pages_and_blocks_give_the_same_pixels_axes_and_steps(
    tmp_path, monkeypatch, command, case, ndim
):
    source, model, expected = make_case(tmp_path, case, ndim)
    by_pages = tmp_path / "pages.tif"
    by_blocks = [tmp_path / "blocks.ome.tif", tmp_path / "blocks.zarr"]
    status, _, errors = command("apply", tmp_path / "model.wop", source, "-o", by_pages)
    small_blocks(monkeypatch.setattr)
    if ndim == 3 and case.meaning in ("", "T"):
        refusal = "time points but no slices" if case.meaning else "a volume is needed"
        assert status == 2 and refusal in errors
        with pytest.raises(InputError, match=refusal):
            BlockRunner(model).apply(source, by_blocks[0])
        return
    assert status == 0, errors
    for target in by_blocks:
        BlockRunner(model).apply(source, target)

    lengths = dict(zip("tczyx", expected.shape, strict=True))
    steps = {name: step for name, step in STEPS.items() if lengths[name] > 1}
    if case.writer == "mrc":
        del steps["t"]
    for target in (by_pages, *by_blocks):
        assert np.array_equal(read_output(target, case), expected), target.name
        assert steps_of(target) == pytest.approx(steps), target.name


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.meaning in ("TZ", "ZT")], ids=case_id
)
def test_nifti_gets_slices_and_time_points_on_their_axes(tmp_path, command, case):
    source, _, expected = make_case(tmp_path, case, ndim=3)
    assert command("apply", tmp_path / "model.wop", source, "-o", tmp_path / "out.nii")[0] == 0
    assert np.array_equal(np.asarray(nibabel.load(tmp_path / "out.nii").dataobj).T, expected[:, 0])
    assert steps_of(tmp_path / "out.nii") == pytest.approx(steps_of(source))


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.writer in ("tifffile", "page by page")], ids=case_id
)
def test_grey_volumes_keep_their_axes_in_a_plain_tiff(tmp_path, command, case):
    source, _, expected = make_case(tmp_path, case, ndim=3)
    target = tmp_path / "out.tif"
    assert command("apply", tmp_path / "model.wop", source, "-o", target, "--scores")[0] == 0
    scores = tifffile.imread(target)
    assert np.array_equal(in_standard_order(scores > 127, case.meaning), expected)
    assert steps_of(target) == pytest.approx(steps_of(source))


@pytest.mark.parametrize("unit", ["ms", "min"])
def test_other_programs_find_the_time_step(tmp_path, command, unit):
    metadata = {"axes": "TYX", "TimeIncrement": 30, "TimeIncrementUnit": unit}
    source, model = tmp_path / "in.ome.tif", tmp_path / "model.wop"
    tifffile.imwrite(source, np.zeros((5, 40, 40), np.uint8), tile=(16, 16), metadata=metadata)
    Operator(model_of(2)).save(model)
    assert command("apply", model, source, "-o", tmp_path / "out.zarr")[0] == 0
    (pyramid,) = zarr.open_group(tmp_path / "out.zarr", mode="r").attrs["multiscales"]
    assert pyramid["axes"][0]["unit"] == {"ms": "millisecond", "min": "minute"}[unit]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [30, 1, 1]
    for source_name, name in (("in.ome.tif", "a.tif"), ("out.zarr", "b.ome.tif")):
        assert command("apply", model, tmp_path / source_name, "-o", tmp_path / name)[0] == 0
        pixels = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / name))["OME"]["Image"]["Pixels"]
        assert (pixels["TimeIncrement"], pixels["TimeIncrementUnit"]) == (30, unit)


def test_a_volume_ends_with_its_series(tmp_path, command):
    volumes = (np.random.default_rng(0).random((2, 5, *PAGE_SHAPE)) < 0.5) * np.uint8(255)
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        for volume in volumes:
            tiff.write(volume)
    operator = Operator(model_of(3))
    operator.save(tmp_path / "model.wop")
    expected = [operator.apply(volume) for volume in volumes]
    for name in ("out.tif", "out.zarr"):
        done = command("apply", tmp_path / "model.wop", tmp_path / "in.tif", "-o", tmp_path / name)
        assert done[0] == 0
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert np.array_equal([series.asarray() for series in tiff.series], expected)
    assert np.array_equal(zarr.open_group(tmp_path / "out.zarr", mode="r")["0"][...] > 0, expected)


@pytest.mark.parametrize("case", [Case("one directory", "TZ", ""), Case("one directory", "ZC", "")])
def test_planes_behind_one_directory_are_read_in_parts(tmp_path, case):
    array = np.random.default_rng(0).integers(0, 2**16, (2, 3, *PAGE_SHAPE), np.uint16)
    image = open_in_parts(write_input(tmp_path, case, array))
    (raster,) = image.read(image.stacks - 1, np.s_[1:2, 3:9, 5:30])
    expected = array[1, 1] if case.letters == "TZ" else np.dstack(array[1])
    assert np.array_equal(raster.values, expected[3:9, 5:30])


@pytest.mark.parametrize(
    ("dtype", "samples", "no_data"),
    [("u1", (), "255"), ("u1", (3,), "255"), ("i2", (), "-9"), ("f4", (), "nan"), ("u2", (), None)],
)
def test_a_missing_tile_has_one_value_in_pages_and_boxes(tmp_path, dtype, samples, no_data):
    tile = np.ones((16, 16, *samples), dtype)
    tifffile.imwrite(
        tmp_path / "in.tif",
        iter([tile, None, None, tile]),
        shape=(32, 32, *samples),
        dtype=dtype,
        tile=(16, 16),
        extratags=[(42113, "s", 0, no_data, False)] if no_data else [],
    )
    (page,) = read_pages(tmp_path / "in.tif")
    (part,) = open_in_parts(tmp_path / "in.tif").read(0, np.s_[0:1, 5:30, 9:32])
    np.testing.assert_array_equal(part.values, page.raster.values[5:30, 9:32])
    np.testing.assert_array_equal(part.values[0, -1], float(no_data or 0))
