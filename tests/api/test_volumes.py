"""Volumes as arrays and as stacks: learning across slices, and the laws of a local operator."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import woperator
from files.test_models import members_of
from made_up import random_cascade
from woperator import InputError, InputWarning
from woperator.api.operator import Operator
from woperator.image.voxels import Voxel
from woperator.operators.engine.program import compute

seeds = st.integers(0, 10**6)
SPACING = (2.0, 0.5, 0.5)


def random_operator(seed, channels=1, lag=1, **changes):
    return Operator(replace(random_cascade(np.random.default_rng(seed), channels, lag), **changes))


def shades(seed, shape):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def write_stack(path, array, axes="ZYX", spacing=SPACING):
    metadata = {"axes": axes, "spacing": spacing[0], "unit": "um"}
    resolution = 1 / spacing[2], 1 / spacing[1]
    tifffile.imwrite(path, array, imagej=True, resolution=resolution, metadata=metadata)
    return path


def next_slice_task(seed, shape=(10, 28, 28)):
    """Each slice's ideal is what the next one shows, of which it tells nothing itself."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), (0, 2, 2))
    labels = np.digitize(field, [-0.07, 0.07]).astype(np.uint8)
    return 40 + 80 * labels, np.concatenate([labels[1:], labels[-1:]])


@pytest.mark.filterwarnings("default")
def test_the_command_learns_across_slices_and_records_the_spacing(command, tmp_path):
    for name, seed in (("a", 0), ("b", 1)):
        image, ideal = next_slice_task(seed)
        write_stack(tmp_path / f"{name}.tif", image)
        tifffile.imwrite(tmp_path / f"{name}_gt.tif", ideal)
    pair = lambda n: ("--input", tmp_path / f"{n}.tif", "--ideal", tmp_path / f"{n}_gt.tif")  # noqa: E731
    model = tmp_path / "m.wop"
    options = "--classes", "--3d", "--symmetry", "none", "--window", "3x1x1"
    status, told, notes = command("train", *pair("a"), *options, "-o", model)
    assert status == 0 and "2 × 0.5 × 0.5 µm" in told and "warning" not in notes
    op = woperator.load(model)
    assert op.ndim == 3 and op._model.voxel == Voxel(SPACING, "µm")
    assert op._model.network.pyramid.z_level_offset == 2
    scores = json.loads(command("evaluate", model, *pair("b"), "--json")[1])
    assert scores["images"] == 1 and scores["error"] == np.mean(op.apply(image) != ideal) < 0.02
    assert command("apply", model, tmp_path / "b.tif", "-o", tmp_path / "out.tif")[::2] == (0, "")
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert np.array_equal(tiff.asarray(), op.apply(image))
        assert tiff.imagej_metadata["spacing"] == SPACING[0]
    notes = command("train", *pair("a"), "--classes", "--time-limit", 0.1, "-o", model)[2]
    assert "--3d" in notes


@settings(max_examples=15)
@given(seeds, st.sampled_from([None, 1, 2]), st.integers(0, 2))
def test_chunks_equal_the_whole(seed, channels, lag):
    rng, op = np.random.default_rng(seed), random_operator(seed, channels, lag)
    shape = [*rng.integers(1, 12, 3), 2][: 3 + (channels == 2)]
    shape[seed % 3] = 3 * op.reach + int(rng.integers(20))
    image, axis = shades(seed, shape), -1 if channels == 2 else None
    chunks = [int(rng.integers(side // 4, side)) + 1 for side in shape]
    chunks[seed % 3] = op.reach // 2 + 1
    lazy = op.scores(da.from_array(image, chunks), channel_axis=axis)
    assert lazy.numblocks[seed % 3] > 1
    whole = op.scores(image, channel_axis=axis)
    assert whole.shape[:3] == image.shape[:3] and np.array_equal(lazy.compute(), whole)


@pytest.mark.parametrize("kind", ["volume", "designed"])
def test_stored_models_give_their_outputs(tmp_path, kind):
    path = Path(__file__).parents[1] / "stored_models" / f"v3-{kind}.wop"
    op = woperator.load(path)
    with np.load(path.with_name("v3-volume.npz")) as stored:
        assert np.allclose(op.scores(stored["input"])[::2, ::3, ::3], stored[kind], atol=1e-3)
    op.save(tmp_path / "again.wop")
    assert op.ndim == 3 and members_of(tmp_path / "again.wop") == members_of(path)


def test_an_array_reaches_the_engine_with_its_axes_in_order():
    op, image = random_operator(3, channels=2), shades(0, (2, 5, 9, 14))
    network = op._model.network
    last = len(network.steps) - 1
    scores = compute(network, [last], {0: image / np.float32(255)}, image.shape[1:])[last]
    index = scores.argmax(axis=0) if len(scores) > 1 else scores[0] > 0
    wanted = index if op.classes is None else np.take(op.classes, index)
    assert np.array_equal(op.apply(image, channel_axis=0), wanted)


@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_time_points_are_separate_volumes(command, tmp_path, axes):
    op, series = random_operator(1), shades(0, (3, 6, 20, 24))
    op.save(tmp_path / "m.wop")
    stored = series if axes == "TZYX" else series.swapaxes(0, 1)
    tifffile.imwrite(tmp_path / "in.ome.tif", stored, metadata={"axes": axes})
    out = tmp_path / "out.ome.tif"
    assert command("apply", tmp_path / "m.wop", tmp_path / "in.ome.tif", "-o", out)[0] == 0
    found = tifffile.imread(out)
    found = found if axes == "TZYX" else found.swapaxes(0, 1)
    assert np.array_equal(found, [op.apply(volume) for volume in series])
    with pytest.warns(InputWarning, match="several volumes"):
        assert np.array_equal(op.apply(tmp_path / "in.ome.tif"), found[0])


@settings(max_examples=12)
@given(seeds, st.sampled_from([0, 1]), st.sampled_from([np.uint8, np.float32]))
def test_a_model_of_pictures_takes_each_slice_alone(command, tmp_path, seed, channels, kind):
    op, stack = random_operator(seed, channels, None), shades(seed, (7, 20, 24)).astype(kind)
    stack[2] //= 200
    op.save(tmp_path / "m.wop")
    source, target = write_stack(tmp_path / "a.tif", stack), tmp_path / "b.tif"
    assert command("apply", tmp_path / "m.wop", source, "-o", target)[0] == 0
    wanted = np.array([op.apply(own) for own in stack])
    assert np.array_equal(tifffile.imread(target), wanted)
    scores = woperator.evaluate(op, [(source, target)])
    assert scores.images == 7 and scores.error == 0


def test_objects_are_numbered_through_the_slices():
    def balls(seed):
        rng, labels = np.random.default_rng(seed), np.zeros((12, 40, 40), np.uint8)
        for number, corner in enumerate(np.ndindex(2, 3, 3), 1):
            centre = (np.add(corner, 0.5) * (12, 13, 13) + rng.uniform(-1, 1, 3))[
                :, None, None, None
            ]
            place = np.indices(labels.shape) * np.reshape((2, 1, 1), (3, 1, 1, 1))
            labels[np.linalg.norm(place - centre, axis=0) < 4.5] = number
        return (60 + 100 * (labels > 0) + rng.normal(0, 15, labels.shape)).astype(np.uint8), labels

    options = {"window": "3x5x5", "symmetry": "none"}
    op = woperator.train([balls(0)], objects=True, ndim=3, spacing=(2, 1, 1), **options)
    scores = woperator.evaluate(op, [balls(1)]).objects
    assert scores.true == scores.matched == scores.found == 18
    table = woperator.measure(op, balls(1)[0])
    assert np.allclose(table["area"], 4 / 3 * np.pi * 4.5**3 / 2, rtol=0.2)


@pytest.mark.slow
def test_black_and_white_volumes_are_denoised():
    def pair(seed):
        rng = np.random.default_rng(seed)
        clean = ndimage.gaussian_filter(rng.normal(size=(24, 24, 24)), 3) > 0
        return clean ^ (rng.random(clean.shape) < 0.2), clean

    op = woperator.train([pair(0)], ndim=3, symmetry="all")
    assert woperator.evaluate(op, [pair(1)]).error < 0.07


def test_another_spacing_is_warned_of_and_a_saved_one_kept(tmp_path):
    random_operator(0, voxel=Voxel((2000.0, 500.0, 500.0), "nm")).save(tmp_path / "m.wop")
    op, image = woperator.load(tmp_path / "m.wop"), shades(0, (5, 16, 16))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        op.apply(write_stack(tmp_path / "same.tif", image))
        op.apply(write_stack(tmp_path / "other.tif", image, spacing=(1, 0.5, 0.5)))
    (told,) = (str(own.message) for own in caught if "spacing" in str(own.message))
    assert "other.tif has a spacing of 1 × 0.5 × 0.5 µm" in told and "2000 × 500 × 500 nm" in told


def test_the_wrong_number_of_axes_is_named(tmp_path):
    flat, deep = random_operator(0, lag=None), random_operator(0)
    for shape in ((20, 30, 100), (20, 30, 40)):
        with pytest.raises(InputError, match="ndim=3"):
            flat.apply(shades(0, shape))
    with pytest.raises(InputError, match="must be a volume"):
        deep.apply(shades(0, (20, 30)))
    with pytest.warns(InputWarning, match="colour picture"):
        deep.apply(shades(0, (40, 40, 3)))
    tifffile.imwrite(tmp_path / "one.tif", shades(0, (20, 30)))
    with pytest.raises(InputError, match=r"one\.tif is one picture"):
        deep.apply(tmp_path / "one.tif")
    with pytest.raises(InputError, match="time points but no slices"):
        deep.apply(write_stack(tmp_path / "film.tif", shades(0, (5, 9, 9)), "TYX"))
    with tifffile.TiffWriter(tmp_path / "book.tif", shaped=False) as tiff:
        tiff.write(shades(0, (20, 30)))
        tiff.write(shades(0, (30, 20)))
    with pytest.raises(InputError, match=r"\(page 2\) differs"):
        deep.apply(tmp_path / "book.tif")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ndim": 4}, "ndim must be 2 or 3"),
        ({"spacing": (1, 1, 1)}, "add ndim=3"),
        *(
            ({"ndim": 3, "spacing": spacing}, "three positive numbers")
            for spacing in ((1, 1), (0, 1, 1), (np.nan, 1, 1), "wide")
        ),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        woperator.train([next_slice_task(0)], **options)
