"""`cutoff` and `rescale`: against plain references, and alike in memory, on Dask and by blocks."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import woperator
from hand_made import one_table
from slides_made import phase_operator, read_level, small_blocks, write_ngff
from woperator.image.rescaling import Rescaling
from woperator.image.source import within

STORED = Path(__file__).parents[1] / "stored_models"
COPY = woperator.Operator(one_table([(0, 0)], [False, True], version=2))
#: Stored models of each kind, with an input for each.
MODELS = {
    "v1-stages": "binary",
    "v1-grey": "grey",
    "v2-stages": "binary",
    "v4-designed": "binary",
    "v3-grey": "grey",
    "v3-classes": "colour",
    "v3-objects": "blobs",
}


def stored(name):
    image = np.asarray(Image.open(STORED / f"{MODELS[name]}.png"))
    return woperator.load(STORED / f"{name}.wop"), image


def with_record(operator, **entries):
    return woperator.Operator(replace(operator._model, info=operator.info | entries))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.floats(0.2, 4))
def test_rescaling_is_bicubic_and_the_same_in_any_box(seed, factor):
    rng = np.random.default_rng(seed)
    image = rng.random((60, 70), np.float32)
    rescaling = Rescaling.by(image.shape, (factor, factor))
    whole = rescaling.resample(image.__getitem__, rescaling.whole)
    by_pillow = np.asarray(Image.fromarray(image).resize(whole.shape[::-1], Image.BICUBIC))
    margin = int(2 * max(factor, 1)) + 1  # where Pillow leaves out what we repeat
    inner = np.s_[margin:-margin, margin:-margin]
    assert np.allclose(whole[inner], by_pillow[inner], atol=1e-5)

    box = tuple(slice(*sorted(rng.choice(side + 1, 2, replace=False))) for side in whole.shape)
    source_box = rescaling.source_box(box)
    part = rescaling.resample(lambda wanted: image[source_box][within(wanted, source_box)], box)
    assert np.array_equal(part, whole[box])


@pytest.mark.parametrize("name", ["v1-stages", "v1-grey", "v4-designed", "v3-grey"])
@pytest.mark.parametrize("cutoff", [0.21, 0.5, 0.83])
def test_the_foreground_is_what_has_over_the_cutoff(name, cutoff):
    operator, image = stored(name)
    white = operator.scores(image)
    expected = white > (cutoff if operator.foreground == "white" else 1 - cutoff)
    assert np.array_equal(operator.apply(image, cutoff=cutoff), expected)


@pytest.mark.parametrize("cutoff", [0.1, 0.9])
def test_classes_beat_the_background_together(cutoff):
    operator, (_, image) = phase_operator(), stored("v3-classes")
    scores = operator.scores(image)
    expected = np.where(1 - scores[..., 0] > cutoff, 1 + scores[..., 1:].argmax(axis=-1), 0)
    assert np.mean(operator.apply(image, cutoff=cutoff) != expected) < 1e-3
    assert not np.array_equal(expected, operator.apply(image))


def test_objects_grow_as_the_cutoff_falls():
    operator, image = stored("v3-objects")
    areas = [
        woperator.measure(operator, image, cutoff=cutoff)["area"].sum()
        for cutoff in (0.1, 0.5, 0.9)
    ]
    assert areas[0] > areas[1] > areas[2] > 0


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("factor", [0.4, 1.5])
def test_every_path_rescales_alike(tmp_path, monkeypatch, command, name, factor):
    dask_array = pytest.importorskip("dask.array")
    small_blocks(monkeypatch.setattr)
    operator, image = stored(name)
    if operator.classes is not None:
        operator = phase_operator()  # which has a background
    operator.save(tmp_path / "m.wop")
    expected = operator.apply(image, rescale=factor, cutoff=0.4)
    assert expected.shape == image.shape[:2]
    assert not np.array_equal(expected, operator.apply(image, cutoff=0.4))

    lazy = dask_array.from_array(image, chunks=(50, 70, -1)[: image.ndim])
    assert np.array_equal(operator.apply(lazy, rescale=factor, cutoff=0.4).compute(), expected)
    source = write_ngff(tmp_path / "in.zarr", np.moveaxis(np.atleast_3d(image), -1, 0), "cyx")
    options = "--rescale", factor, "--cutoff", 0.4, "-o", tmp_path / "out.zarr"
    assert command("apply", tmp_path / "m.wop", source, *options)[0] == 0
    by_blocks = read_level(tmp_path / "out.zarr").squeeze()
    assert np.array_equal(by_blocks > 0 if expected.dtype == bool else by_blocks, expected)


def test_a_volume_is_rescaled_alike_by_blocks(tmp_path, monkeypatch, command):
    small_blocks(monkeypatch.setattr)
    operator = woperator.load(STORED / "v3-volume.wop")
    volume = np.random.default_rng(0).integers(0, 256, (5, 10, 9), np.uint8)
    volume = np.kron(volume, np.ones((4, 5, 5), np.uint8))
    source = write_ngff(tmp_path / "in.zarr", volume, "zyx")
    options = "--rescale", "1/2", "-o", tmp_path / "out.zarr"
    assert command("apply", STORED / "v3-volume.wop", source, *options)[0] == 0
    expected = operator.apply(volume, rescale=0.5)
    by_blocks = read_level(tmp_path / "out.zarr")
    assert np.array_equal(by_blocks > 0 if expected.dtype == bool else by_blocks, expected)


@pytest.mark.parametrize("times", [2, 3])
def test_enlarged_objects_are_counted_and_measured_on_their_own_grid(times):
    operator, image = stored("v3-objects")
    enlarged = Image.fromarray(image).resize(
        [times * side for side in image.shape[::-1]], Image.BICUBIC
    )
    original = woperator.measure(operator, image)
    found = woperator.measure(operator, enlarged, rescale=1 / times)
    assert len(found["area"]) == pytest.approx(len(original["area"]), rel=0.05)
    assert found["area"].sum() == pytest.approx(times**2 * original["area"].sum(), rel=0.05)


def test_auto_goes_by_the_two_resolutions(tmp_path):
    operator, image = stored("v3-grey")
    operator = with_record(operator, usual_dpi=300.0, input_dpi=[300.0, 300.0])
    Image.fromarray(image).save(tmp_path / "fine.png", dpi=(600, 600))
    with pytest.warns(woperator.InputWarning, match='600 dpi.* try rescale="auto"'):
        operator.apply(tmp_path / "fine.png")
    assert np.array_equal(
        operator.apply(tmp_path / "fine.png", rescale="auto"), operator.apply(image, rescale=0.5)
    )
    with pytest.raises(woperator.InputError, match="pixel size of the image is not stated"):
        operator.apply(image, rescale="auto")
    with pytest.raises(woperator.InputError, match="pixel size of the model's examples is not"):
        COPY.apply(tmp_path / "fine.png", rescale="auto")


def test_the_examples_resolution_is_recorded(tmp_path):
    image = np.random.default_rng(0).random((20, 20)) < 0.5
    paths = [tmp_path / f"{dpi}.png" for dpi in (72, 200, 300, 1200)]
    for path in paths:
        Image.fromarray(image).save(path, dpi=(int(path.stem),) * 2)
    assert woperator.design([(path, path) for path in paths], "1x1").info["usual_dpi"] == 300


@pytest.mark.parametrize(("factor", "advice"), [(1 / 9, "0.33"), (9, "3")])
def test_objects_of_another_size_are_warned_of(recwarn, factor, advice):
    operator, image = stored("v3-objects")
    areas = np.sort(woperator.measure(operator, image)["area"])
    typical = float(areas[areas.cumsum() >= areas.sum() / 2][0])
    with_record(operator, object_sizes=[typical] * 3).apply(image)
    assert not [warning for warning in recwarn if "rescale" in str(warning.message)]
    with pytest.warns(woperator.InputWarning, match=f"try rescale at about {advice}$"):
        with_record(operator, object_sizes=[typical * factor] * 3).apply(image)


@pytest.mark.parametrize(
    "options",
    [{"cutoff": value} for value in (0, 1, -0.1, float("nan"), "0.5", True)]
    + [{"rescale": value} for value in (0, -1, 17, float("nan"), "half", True, [2])],
)
def test_impossible_adjustments_are_refused(options):
    with pytest.raises(woperator.InputError, match=f"^{next(iter(options))} must be"):
        COPY.apply([[0, 1]], **options)


def test_a_cutoff_needs_a_background():
    model = phase_operator()._model
    task = replace(model.task, classes=replace(model.classes, values=(1, 2, 3)))
    with pytest.raises(woperator.InputError, match="cutoff needs a background"):
        woperator.Operator(replace(model, task=task)).apply(stored("v3-classes")[1], cutoff=0.3)


def test_evaluate_scores_the_adjusted_output():
    operator, image = stored("v3-grey")
    ideal = operator.apply(image, cutoff=0.2, rescale=0.5)
    assert woperator.evaluate(operator, [(image, ideal)], cutoff=0.2, rescale=0.5).error == 0
    assert woperator.evaluate(operator, [(image, ideal)]).error > 0
