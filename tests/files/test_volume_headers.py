"""Headers of NIfTI, MRC and project files that are damaged, or follow some program's habit."""

import csv
import gzip
import io
import struct
import tracemalloc
import zipfile

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile

import woperator
from woperator import InputError, InputWarning
from woperator.image.scale import Scale
from woperator.io.images.reading import first_volume, read_pages
from woperator.io.projects import Project, ProjectImage, read_project, write_project

IMOD_STAMP = 1146047817
#: Where fields lie in an MRC header.
MODE, EXTENDED_BYTES, IMOD, STAMPS = 12, 92, 152, 208


def block():
    """600 white voxels."""
    volume = np.zeros((10, 20, 20), np.uint8)
    volume[2:8, 5:15, 4:14] = 1
    return volume


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    """Models that change nothing, by their numbers of axes."""
    folder = tmp_path_factory.mktemp("same")
    for image, window in ((block()[4], "1x1"), (block(), "1x1x1")):
        op = woperator.design([(image, image)], window, foreground="white")
        op.save(folder / f"{image.ndim}.wop")
    return {ndim: folder / f"{ndim}.wop" for ndim in (2, 3)}


@pytest.fixture
def measured(command, tmp_path, same):
    """Gives the first row of a file's table of objects."""

    def measure(path, *options, ndim=3):
        assert command("measure", same[ndim], path, "-o", tmp_path / "t.csv", *options)[0] == 0
        return next(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))

    return measure


def patch(path, offset, layout, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, *values)
    path.write_bytes(content)


def write_mrc(path, values, **fields):
    with mrcfile.new(path, values) as file:
        file.voxel_size = 2
        for name, value in fields.items():
            file.header[name] = value
    return path


def values_in(path):
    return np.stack([page.raster.values for page in read_pages(path)])


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mrc", "extended.mrc"])
def test_a_header_that_claims_much_takes_no_memory(command, tmp_path, same, name):
    (tmp_path / "in").mkdir()
    path = tmp_path / "in" / name
    if "nii" in name:
        header = nibabel.Nifti1Header()
        header.set_data_shape((256, 256, 100, 20))
        content = header.binaryblock + bytes(1000)
        path.write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    elif name == "a.mrc":
        write_mrc(path, block(), nx=2**31 - 1, ny=2**31 - 1)
    else:
        patch(write_mrc(path, block()), EXTENDED_BYTES, "<i", 2**29)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: .* that its header claims"):
            values_in(path)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
    write_mrc(tmp_path / "in" / "z.mrc", block())
    assert command("apply", same[3], tmp_path / "in", "-o", tmp_path / "out")[0]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["z.mrc"]


def test_a_project_that_claims_much_is_damaged(tmp_path):
    path = tmp_path / "a.woproj"
    write_project(path, Project([ProjectImage("a", None)], {}, model=None, live=True))
    member = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("strokes/0.npy", member.getvalue())
    with pytest.raises(InputError, match=r"a\.woproj is damaged: strokes/0\.npy ends too soon"):
        read_project(path)


@pytest.mark.parametrize("name", ["a.rec", "a.map"])
def test_mrc_has_other_suffixes(command, tmp_path, same, name):
    write_mrc(tmp_path / name, block())
    assert command("apply", same[3], tmp_path, "-o", tmp_path / "out")[0] == 0
    assert np.array_equal(mrcfile.read(tmp_path / "out" / name), block())
    (tmp_path / name).write_text("A linker's map.\n" * 99)
    with pytest.raises(InputError, match="does not start with an MRC header"):
        values_in(tmp_path / name)


def test_mrc_under_any_name_is_read_and_aligned(tmp_path, same):
    volume = block()[:, :10, :10]
    write_mrc(tmp_path / "a.st", volume)
    write_mrc(tmp_path / "b.ccp4", volume.swapaxes(0, 2), mapc=3, maps=1)
    pair = tmp_path / "a.st", tmp_path / "b.ccp4"
    assert woperator.evaluate(woperator.load(same[3]), [pair]).error == 0


@pytest.mark.parametrize(
    ("stored", "stated_range", "imod_flags", "wanted"),
    [
        ((30, -36), (30, 220), None, (30, 220)),
        ((30, -36), (-36, 30), None, (30, -36)),
        ((30, -36), (0, -1), None, (30, -36)),  # the range is not stated
        ((30, -36), (30, 220), 0, (30, 220)),
        ((-128, -118), (-128, -118), 1, (0, 10)),
        ((5, 127), (5, 127), 1, (133, 255)),
        ((0, 10), (0, 10), 1, (0, 10)),  # labels under a copy of IMOD's header
    ],
)
def test_bytes_are_read_as_they_were_meant(tmp_path, stored, stated_range, imod_flags, wanted):
    low, high = stated_range
    path = write_mrc(tmp_path / "a.mrc", np.int8(stored)[block()], dmin=low, dmax=high)
    if imod_flags is not None:
        patch(path, IMOD, "<2i", IMOD_STAMP, imod_flags)
    assert np.array_equal(values_in(path), np.array(wanted)[block()])


@pytest.mark.parametrize("dtype", ["<i2", ">i2", ">f4"])
@pytest.mark.parametrize("stamps", [bytes(8), b"MAP \0\0\0\0"])
def test_mrc_without_stamps_is_read_with_a_warning(tmp_path, dtype, stamps):
    path = write_mrc(tmp_path / "a.mrc", (block() * 200).astype(dtype))
    patch(path, STAMPS, "8s", stamps)
    with pytest.warns(InputWarning, match=r"a\.mrc lacks the stamps"):
        assert np.array_equal(values_in(path), block() * 200)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["<i2", ">i2"])
def test_mrc_with_stamps_is_read_without_one(tmp_path, dtype):
    assert np.array_equal(values_in(write_mrc(tmp_path / "a.mrc", block().astype(dtype))), block())


@pytest.mark.parametrize("mode", [3, 4, 16, 101])
def test_other_modes_are_unsupported(tmp_path, mode):
    patch(write_mrc(tmp_path / "a.mrc", block()), MODE, "<i", mode)
    with pytest.raises(InputError, match=rf"unsupported \(MRC of mode {mode},"):
        values_in(tmp_path / "a.mrc")


def test_a_picture_without_depth_keeps_its_pixel_size(tmp_path):
    (page,) = read_pages(write_mrc(tmp_path / "a.mrc", block()[4], cella=(21.2, 21.2, 0)))
    assert (page.scale.unit, page.scale.pixel) == ("Å", (1.06, 1.06))


@pytest.mark.parametrize("is_from_imod", [False, True])
def test_an_output_is_flipped_by_imod_if_its_input_is(command, tmp_path, same, is_from_imod):
    extended = np.arange(3072).astype(np.uint8).view("V1")
    with mrcfile.new(tmp_path / "a.mrc", block()) as file:
        file.set_extended_header(extended)
        file.header.exttyp, file.header.nversion = b"FEI1", 20140
    if is_from_imod:
        patch(tmp_path / "a.mrc", IMOD, "<i", IMOD_STAMP)
    assert command("apply", same[3], tmp_path / "a.mrc", "-o", tmp_path / "b.mrc")[0] == 0
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert np.array_equal(file.data, block())
        assert (file.header.exttyp == b"FEI1" and file.header.nversion == 20140) != is_from_imod
        assert file.extended_header.tobytes() == (b"" if is_from_imod else extended.tobytes())


@pytest.mark.parametrize("labels", [None, "labels.zarr"])
@pytest.mark.parametrize("shear", [(1, 2), (0, 2), (0, 1)])
def test_a_tilted_grid_is_measured_in_space(tmp_path, measured, labels, shear):
    affine = np.diag([0.5, 0.5, 2, 1])
    affine[shear] = 0.3
    nibabel.save(nibabel.Nifti1Image(block().T, affine), tmp_path / "a.nii")
    row = measured(tmp_path / "a.nii", *(["--labels", tmp_path / labels] if labels else []))
    points = np.argwhere(block().T) @ affine[:3, :3].T
    shortest, _, longest = np.sqrt(20 * np.linalg.eigvalsh(np.cov(points.T, bias=True)))
    names = "area_mm3", "axis_minor_length_mm", "axis_major_length_mm"
    assert [float(row[name]) for name in names] == pytest.approx([300, shortest, longest], 1e-4)
    assert float(measured(tmp_path / "a.nii", ndim=2)["area_mm2"]) == pytest.approx(25, 1e-4)


def test_a_crystals_cell_is_measured_in_space(tmp_path, measured):
    row = measured(write_mrc(tmp_path / "a.map", block(), cellb=(90, 90, 150)))
    assert float(row["area_angstrom3"]) == pytest.approx(600 * 8 / 2, 1e-4)


def test_a_nifti_output_without_a_unit_has_none(command, tmp_path, same, measured):
    tifffile.imwrite(tmp_path / "a.tif", block())
    for source, target in (("a.tif", "b.nii"), ("b.nii", "c.nii.gz")):
        assert command("apply", same[3], tmp_path / source, "-o", tmp_path / target)[0] == 0
        assert first_volume(tmp_path / target).scale == Scale("", (1, 1), 1)
        assert [name for name in measured(tmp_path / target) if "area_" in name] == []


@pytest.mark.slow
def test_the_fourth_axis_has_channels_if_the_ideal_is_one_volume(command, tmp_path):
    channels = np.random.default_rng(0).integers(0, 256, (20, 20, 10, 2), np.uint8)
    channels[..., 1] = 50 + 150 * block().T
    for name, values in (("a.nii.gz", channels), ("a_gt.nii.gz", block().T)):
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / name)
    pair = tmp_path / "a.nii.gz", tmp_path / "a_gt.nii.gz"
    op = woperator.train([pair], ndim=3, foreground="white", time_limit=2)
    output = op.apply(channels.swapaxes(0, 2), channel_axis=-1)
    assert np.array_equal(op.apply(pair[0]), output)
    op.save(tmp_path / "m.wop")
    assert command("apply", tmp_path / "m.wop", pair[0], "-o", tmp_path / "b.nii")[0] == 0
    assert np.array_equal(nibabel.load(tmp_path / "b.nii").dataobj, output.T)


def test_the_fourth_axis_is_time_unless_channels_are_wanted(tmp_path):
    series = np.random.default_rng(0).integers(0, 256, (6, 5, 4, 3), np.uint8)
    nibabel.save(nibabel.Nifti1Image(series, np.eye(4)), tmp_path / "a.nii")
    assert np.array_equal(values_in(tmp_path / "a.nii"), series.T.reshape(12, 5, 6))
    slices = [page.raster.values for page in read_pages(tmp_path / "a.nii", apart=False)]
    assert np.array_equal(slices, series.swapaxes(0, 2))
