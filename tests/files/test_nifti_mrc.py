"""NIfTI and MRC, as nibabel and mrcfile write and read them."""

import csv
import sys
from itertools import pairwise

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import woperator
from made_up import random_cascade
from woperator import InputError, InputWarning
from woperator.api.operator import Operator

seeds = st.integers(0, 10**6)
orientations = st.tuples(
    st.permutations(range(3)), st.lists(st.sampled_from([-1, 1]), min_size=3, max_size=3)
).map(lambda both: np.transpose(both))


def speckle(seed, shape=(9, 11, 13)):
    return (np.random.default_rng(seed).random(shape) < 0.5).astype(np.uint8)


def shifted(volume):
    """By a step along the first axis and one back along the second: no turn leaves it alone."""
    return np.pad(volume, 1)[2:, :-2, 1:-1]


def oblique(seed, sides=(0.8, 0.9, 1.0)):
    rng, affine = np.random.default_rng(seed), np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(rng.uniform(-0.2, 0.2, 3)).as_matrix() * sides
    affine[:3, 3] = rng.uniform(-90, 90, 3)
    return affine


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """It does `shifted` to arrays of (X, Y, Z)."""
    path, volume = tmp_path_factory.mktemp("shift") / "m.wop", speckle(0)
    woperator.design([(volume.T, shifted(volume).T)], "3x3x3", foreground="white").save(path)
    return path


@settings(max_examples=20)
@given(seeds, orientations, st.sampled_from([".nii", ".nii.gz"]), st.booleans())
def test_a_nifti_output_lies_on_its_input(command, tmp_path, model, seed, turn, suffix, is_wide):
    kind, volume = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image, speckle(seed)
    image = kind(volume.astype(">i2"), oblique(seed)).as_reoriented(turn)
    image.set_qform(oblique(seed + 1), seed % 2)
    image.header.set_xyzt_units("micron")
    image.header["cal_max"] = 900
    nibabel.save(image, source := tmp_path / f"in{suffix}")
    assert command("apply", model, source, "-o", tmp_path / "out/")[0] == 0
    given, found = nibabel.load(source), nibabel.load(tmp_path / "out" / source.name)
    assert type(found) is kind and found.shape == given.shape and found.header["cal_max"] == 0
    for part in ("get_sform", "get_qform", "get_zooms", "get_xyzt_units"):
        assert np.array_equal(getattr(found.header, part)(), getattr(given.header, part)())
    assert all(found.header[code] == given.header[code] for code in ("sform_code", "qform_code"))
    assert np.array_equal(nibabel.as_closest_canonical(found).dataobj, shifted(volume))


@settings(max_examples=15)
@given(seeds, st.permutations(range(3)))
def test_an_mrc_output_lies_on_its_input(command, tmp_path, model, seed, order):
    rng, volume = np.random.default_rng(seed), speckle(seed)
    stored = volume.transpose(order).astype(np.float32)
    with mrcfile.new(tmp_path / "in.mrc", stored, overwrite=True) as file:
        file.header.maps, file.header.mapr, file.header.mapc = np.add(order, 1)
        file.header.mx, file.header.my, file.header.mz = volume.shape
        file.voxel_size, file.nstart = tuple(rng.uniform(9, 11, 3)), tuple(rng.integers(-9, 9, 3))
        file.header.origin = tuple(rng.normal(0, 50, 3))
    assert command("apply", model, tmp_path / "in.mrc", "-o", tmp_path / "out.mrc")[0] == 0
    assert mrcfile.validate(tmp_path / "out.mrc")
    with mrcfile.open(tmp_path / "in.mrc") as given, mrcfile.open(tmp_path / "out.mrc") as found:
        assert np.array_equal(found.data, shifted(volume).transpose(order))
        assert found.voxel_size == given.voxel_size and found.nstart == given.nstart
        assert all(found.header[k] == given.header[k] for k in ("origin", "mapc", "mapr", "maps"))


@settings(max_examples=15)
@given(seeds, orientations, orientations)
def test_an_ideal_in_another_orientation_is_aligned(tmp_path, model, seed, first, second):
    volume, pair = speckle(seed), (tmp_path / "a.nii.gz", tmp_path / "a_gt.nii")
    for path, own, turn in zip(pair, (volume, shifted(volume)), (first, second), strict=True):
        nibabel.save(nibabel.Nifti1Image(own, oblique(seed)).as_reoriented(turn), path)
    assert woperator.evaluate(woperator.load(model), [pair]).error == 0
    assert woperator.design([pair], "3x3x3", foreground="white").window == [(0, -1, 1)]
    nibabel.save(nibabel.Nifti1Image(volume, oblique(seed)).as_reoriented(second), pair[1])
    assert woperator.design([pair], "1x1").info["input_error"] == 0  # slice by slice


def test_grids_that_do_not_meet_are_told_of(tmp_path):
    pair, volume = (tmp_path / "a.nii", tmp_path / "b.nii"), speckle(0)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), pair[1])
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([-1, -1, 1, 1])), pair[0])
    with pytest.raises(InputError, match=r"b\.nii and .*a\.nii are stored in different orient"):
        woperator.design([pair], "1x1x1")
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([2, 2, 2, 1])), pair[0])
    with pytest.warns(InputWarning, match="voxel by voxel"):
        woperator.design([pair], "1x1x1")


@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 1), (9, 11, 5, 1), (9, 11, 1, 3)])
def test_a_model_of_pictures_keeps_the_shape(command, tmp_path, shape):
    image = speckle(0, shape)
    woperator.design([(speckle(0)[0],) * 2], "1x1").save(tmp_path / "m.wop")
    nibabel.save(nibabel.Nifti1Image(image, oblique(0)), tmp_path / "a.nii")
    assert (
        command("apply", tmp_path / "m.wop", tmp_path / "a.nii", "-o", tmp_path / "b.nii")[0] == 0
    )
    assert np.array_equal(nibabel.load(tmp_path / "b.nii").dataobj, image)


def test_thick_slices_are_the_slices_along_whichever_axis(tmp_path):
    nibabel.save(nibabel.Nifti1Image(speckle(0), np.diag([4, 1, 1, 1])), tmp_path / "a.nii")
    op = woperator.design([(tmp_path / "a.nii",) * 2], "1x1x1")
    assert op._model.voxel == ((4, 1, 1), "mm")


def test_formats_convert_with_their_time_points_and_spacing(command, tmp_path, model):
    series = np.stack([speckle(0), speckle(1)], axis=3)
    nibabel.save(nibabel.Nifti1Image(series, np.diag([0.5, 0.6, 0.7, 1])), tmp_path / "a.nii")
    names = "a.nii", "b.tif", "c.mrc", "d.nii.gz"
    for source, target in pairwise(names):
        assert command("apply", model, tmp_path / source, "-o", tmp_path / target)[0] == 0
        series = np.stack([shifted(series[..., time]) for time in range(2)], axis=3)
        read = {"tif": tifffile.imread, "mrc": mrcfile.read}.get(target[-3:])
        found = read(tmp_path / target).T if read else nibabel.load(tmp_path / target).dataobj
        assert np.array_equal(found, series)
    header = nibabel.load(tmp_path / "d.nii.gz").header
    assert header.get_xyzt_units()[0] == "micron"
    assert np.allclose(header.get_zooms()[:3], (500, 600, 700))


def test_classes_and_their_scores_are_written(command, tmp_path):
    models = (random_cascade(np.random.default_rng(seed), 1, 0) for seed in range(99))
    op = Operator(next(own for own in models if own.classes))
    op.save(tmp_path / "m.wop")
    volume = np.random.default_rng(0).integers(0, 256, (9, 11, 13), np.uint8)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "a.nii")
    run = lambda *more: command("apply", tmp_path / "m.wop", tmp_path / "a.nii", "-o", *more)  # noqa: E731
    run(tmp_path / "b.nii"), run(tmp_path / "s.nii", "--scores")
    assert np.array_equal(nibabel.load(tmp_path / "b.nii").dataobj, op.apply(volume.T).T)
    scores = np.asarray(nibabel.load(tmp_path / "s.nii").dataobj).swapaxes(0, 2)
    assert np.allclose(scores / 255, op.scores(volume.T), atol=0.005)
    assert "MRC holds no channel" in run(tmp_path / "s.mrc", "--scores")[2]
    assert not (tmp_path / "s.mrc").exists()


def test_objects_are_measured_where_they_are_stored(command, tmp_path):
    volume = np.zeros((12, 10, 8), np.uint8)
    volume[1:3, 2:5, 3:7] = 1
    woperator.design([(volume, volume)], "1x1x1").save(tmp_path / "m.wop")
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([-3, 0.5, 1, 1])), tmp_path / "a.nii.gz")
    more = "-o", tmp_path / "t.csv", "--labels", tmp_path / "labels"
    assert command("measure", tmp_path / "m.wop", tmp_path / "a.nii.gz", *more)[0] == 0
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    keys = "area", "area_mm3", "centroid-0", "centroid-2"
    assert [float(row[key]) for key in keys] == [24, 36, 4.5, 1.5]
    assert np.array_equal(nibabel.load(tmp_path / "labels" / "a.nii.gz").dataobj, volume)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mrc"])
@pytest.mark.parametrize("kept", [0, 100, -40])
def test_a_truncated_file_is_refused(tmp_path, model, name, kept):
    path = tmp_path / name
    if name == "a.mrc":
        mrcfile.write(path, speckle(0).astype(np.int8))
    else:
        nibabel.save(nibabel.Nifti1Image(speckle(0), np.eye(4)), path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"cannot read .*{name}"):
        woperator.load(model).apply(path)


def test_a_missing_library_is_named(command, tmp_path, model, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", speckle(0))
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert ".[volumes]" in command("apply", model, tmp_path / "a.tif", "-o", tmp_path / "b.nii")[2]
