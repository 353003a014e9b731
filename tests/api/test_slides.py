"""Block by block, from disk to disk, every command gives what it gives in memory."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import woperator
from hand_made import rank_filter, two_stages
from made_up import (
    phases,
    random_cascade,
    random_input,
    random_model,
    strokes_of,
    with_classes,
    with_objects,
)
from slides_made import (
    phase_operator,
    read_level,
    small_blocks,
    tables_by_blocks,
    write_ngff,
    write_slide,
    zarr,
)
from woperator.api.file_batch import FileJob, PageReading
from woperator.api.large_images import BlockRunner
from woperator.api.measure_action import MeasureObjects
from woperator.api.operator import Operator
from woperator.image.arrays import as_raster
from woperator.image.binarization import Threshold
from woperator.image.classes import Classes
from woperator.io.chunked import large_pair as large_pairs
from woperator.io.images.reading import open_in_parts, read_pages
from woperator.objects.properties import concatenate_tables
from woperator.objects.splitting import Splitting
from woperator.operators.running.blocks import grid
from woperator.operators.running.object_tables import selection_for
from woperator.operators.running.runner import Runner

seeds = st.integers(0, 9999)
CROSS = [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    small_blocks(monkeypatch.setattr)


@pytest.fixture(scope="module")
def phase_model():
    return phase_operator()


def stored(rng, folder, image, axes=None):
    """In either format, with chunks of any shape."""
    if (image.ndim > 2 and image.shape[2:] != (3,)) or image.dtype == bool or rng.random() < 0.6:
        chunks = tuple(int(rng.integers(-(-side // 3), side + 1)) for side in image.shape)
        version = str(rng.choice(["0.4", "0.5"]))
        return write_ngff(folder / "in.ome.zarr", image, axes, chunks, version=version)
    tile = tuple(16 * rng.integers(1, 5, 2))
    return write_slide(folder / "in.ome.tif", image, axes and axes.upper(), tile=tile)


def blobs(rng, shape, sigma=2.0):
    field = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return field > np.quantile(field, rng.uniform(0.4, 0.8))


def as_written(output):
    return output * np.uint8(255) if output.dtype == bool else output


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_any_network_gives_the_output_of_the_whole(tmp_path, seed, scores):
    rng = np.random.default_rng(seed)
    model = random_cascade(rng)
    image = random_input(rng, model, tuple(rng.integers(1, 200, 2)))
    BlockRunner(model).apply(stored(rng, tmp_path, image), tmp_path / "out.zarr", scores=scores)
    raster = as_raster(image, channel_axis=-1)
    wanted = Runner(model).run(raster, form="shades" if scores else "output")
    wanted = np.moveaxis(wanted, 2, 0) if wanted.ndim == 3 else as_written(wanted)
    assert np.array_equal(read_level(tmp_path / "out.zarr").reshape(wanted.shape), wanted)


@settings(max_examples=4)
@given(seeds, st.sampled_from([0, 1, 3]))
def test_any_network_of_volumes_gives_the_output_of_the_whole(tmp_path, monkeypatch, seed, lag):
    monkeypatch.setattr(grid, "BLOCK_PIXELS", 16 * 32 * 32)
    rng = np.random.default_rng(seed)
    model, shape = random_cascade(rng, 1, lag), tuple(rng.integers(17, 70, 3).tolist())
    volume = rng.integers(0, 256, shape, np.uint8)
    source = write_ngff(tmp_path / "in.zarr", volume, "zyx", (20, 31, 40))
    BlockRunner(model).apply(source, tmp_path / "out.zarr", scores=True)
    wanted = Runner(model).run(as_raster(volume, ndim=3), form="shades")
    wanted = np.moveaxis(wanted, 3, 0) if wanted.ndim == 4 else wanted
    assert np.array_equal(read_level(tmp_path / "out.zarr"), wanted)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["bool", "two", "grey", "colour", "float"]), st.sampled_from([1, 2]))
def test_tables_threshold_each_page_as_a_whole(tmp_path, seed, kind, version):
    rng = np.random.default_rng(seed)
    model = replace(
        random_model(rng, sizes=(1, 5, 8)),
        version=version,
        preprocessing=Threshold(("otsu", 0.4)[seed % 2]),
    )
    shape = 2, *rng.integers(20, 100, 2), *[3] * (kind == "colour")
    ramp = np.linspace(0.1, 1, shape[1]).reshape(-1, *[1] * (len(shape) - 2))
    stack = (255 * rng.random(shape) * ramp).astype(np.uint8)
    stack[1] //= 2
    if kind == "float":
        stack = np.where(rng.random(shape) < 0.01, np.nan, stack * 7.0 - 90)
    elif kind in ("bool", "two"):
        stack = stack > 60 if kind == "bool" else np.where(stack > 60, 9, 4).astype(np.uint8)
    axes = "zyxc"[: len(shape)]
    source = write_ngff(
        tmp_path / "in.zarr", stack, axes, (1 + seed // 2 % 2, 50, 40, 3)[: len(axes)]
    )
    BlockRunner(model).apply(source, tmp_path / "out.zarr")
    wanted = [as_written(Operator(model).apply(page)) for page in stack]
    assert np.array_equal(read_level(tmp_path / "out.zarr"), wanted)


def test_what_only_the_whole_tells_of_shades(tmp_path, phase_model):
    image = phases(1)[0].astype(np.float32)
    image[:70] /= 255  # on their own, these blocks would be fractions
    image[:20] = np.nan
    source = write_ngff(tmp_path / "in.zarr", image[50:].repeat(2, axis=0))
    BlockRunner(phase_model._model).apply(source, tmp_path / "out.zarr")
    wanted = phase_model.apply(image[50:].repeat(2, axis=0))
    assert np.array_equal(read_level(tmp_path / "out.zarr"), wanted)

    rgba = np.dstack([*[phases(1)[0]] * 3, np.zeros((128, 128), np.uint8)])
    for corner in (0, 255):  # an unused alpha channel, and one that hides most blocks
        rgba[:9, :9, 3] = corner
        tifffile.imwrite(tmp_path / "in.tif", rgba, tile=(32, 32))
        for operator in (phase_model, Operator(rank_filter(CROSS, 3, version=2))):
            BlockRunner(operator._model).apply(tmp_path / "in.tif", tmp_path / "out.zarr")
            wanted = as_written(operator.apply(rgba))
            assert np.array_equal(read_level(tmp_path / "out.zarr"), wanted)


def test_a_grey_model_of_format_1_reads_whole_pages(tmp_path):
    model, image = two_stages(grey=True), phases(0)[0]
    source = write_ngff(tmp_path / "in.zarr", image)
    BlockRunner(model).apply(source, tmp_path / "out.zarr")
    assert np.array_equal(read_level(tmp_path / "out.zarr") > 0, Operator(model).apply(image))
    with pytest.raises(woperator.InputError, match="only as a whole"):
        BlockRunner(model, max_pixels=100).apply(source, tmp_path / "out.zarr")


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif"])
def test_outputs_have_a_pyramid_a_scale_and_a_legend(tmp_path, command, phase_model, name):
    classes = Classes((0, 1, 2), "palette", (0, 0xFF0000, 0x0080FF), ("", "<a> & b", "Löß"))
    Operator(with_classes(phase_model._model, classes)).save(tmp_path / "m.wop")
    image = np.stack([phases(seed)[0][:101] for seed in (1, 2)]).repeat(2, 1).repeat(2, 2)
    source = write_ngff(tmp_path / "in.zarr", image, "zyx", levels=2, z=3.0, y=0.25, x=0.5)
    target = tmp_path / name
    assert command("apply", tmp_path / "m.wop", source, "-o", target, "--level", 1)[0] == 0
    wanted = np.array([phase_model.apply(page[::2, ::2]) for page in image])
    for level, step in enumerate((1, 2, 4)):
        assert np.array_equal(read_level(target, level), wanted[:, ::step, ::step])
    scale = open_in_parts(target, 1).scale
    assert (scale.unit, scale.spacing, scale.pixel[0]) == ("µm", 3, 2)
    assert open_in_parts(target).scale.pixel == (1, 0.5)
    if name.endswith(".zarr"):
        legend = zarr.open_group(target, mode="r").attrs["image-label"]
        assert legend["colors"][2] == {"label-value": 2, "rgba": [0, 128, 255, 255]}
        assert [entry["name"] for entry in legend["properties"]] == ["0", "<a> & b", "Löß"]
    else:
        with tifffile.TiffFile(target) as tiff:
            assert tiff.pages.first.is_tiled
            stated = tifffile.xml2dict(tiff.ome_metadata)["OME"]["StructuredAnnotations"]
        assert {"K": 1, "value": "<a> & b #ff0000"} in stated["MapAnnotation"]["Value"]["M"]
        assert next(read_pages(target)).lut[2].tolist() == [0, 128, 255, 255]
    assert {path.name for path in tmp_path.iterdir()} == {"m.wop", "in.zarr", name}


def test_scores_colours_and_other_formats(tmp_path, command, phase_model):
    image, model = phases(1)[0], tmp_path / "m.wop"
    classes = Classes((0, 0xFF, 0xFF0000), "colour")
    Operator(with_classes(phase_model._model, classes)).save(model)
    Image.fromarray(image).save(tmp_path / "in.png", dpi=(300, 300))
    sources = tmp_path / "in.png", write_ngff(tmp_path / "in.zarr", image)
    for more in ([], ["--scores"]):
        command("apply", model, sources[0], "-o", tmp_path / "plain.tif", *more)
        wanted = next(read_pages(tmp_path / "plain.tif")).raster.values
        for source, name in zip((*sources, sources[1]), ("a.zarr", "b.tif", "c.png"), strict=True):
            if not (more and name == "c.png"):
                assert command("apply", model, source, "-o", tmp_path / name, *more)[0] == 0
                values = next(read_pages(tmp_path / name)).raster.values
                if values.ndim == 2:
                    values = np.dstack([values >> 16, values >> 8, values]) & 255
                assert np.array_equal(values, wanted)
    assert next(read_pages(tmp_path / "a.zarr")).dpi == (300, 300)
    assert command("apply", model, tmp_path / "in.zarr", "-o", tmp_path / "folder")[0] == 0
    assert [path.name for path in (tmp_path / "folder").iterdir()] == ["in.zarr"]


def table_in(path):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.reader(file))
    return {name: column for name, *column in zip(*rows, strict=True)}


def assert_measured_alike(command, folder, operator, source, pages, *flags, **options):
    operator.save(folder / "m.wop")
    done = command(
        "measure",
        folder / "m.wop",
        source,
        "-o",
        folder / "t.csv",
        "--labels",
        folder / "l",
        *flags,
    )
    assert done[0] == 0, done
    got, each = (
        table_in(folder / "t.csv"),
        [woperator.measure(operator, p, **options) for p in pages],
    )
    assert list(got) == list(each[0])
    for name in set(got) - {"image", "page", "touches_edge", "class_name"}:
        wanted = np.concatenate([table[name] for table in each])
        np.testing.assert_allclose(np.array(got[name], float), wanted, 1e-12, 1e-12, err_msg=name)
    labels = read_level(folder / "l" / source.name).reshape(len(pages), -1)
    for page, table in zip(labels, each, strict=True):
        assert np.array_equal(np.bincount(page)[1:], table["area"])


@settings(max_examples=8)
@given(seeds, st.booleans(), st.sampled_from([0, 6]))
def test_objects_that_cross_seams_are_counted_once(tmp_path, command, seed, split, least):
    rng = np.random.default_rng(seed)
    shape = 2, *rng.integers(33, 110, 2)
    stack = np.array([blobs(rng, shape[1:], sigma) for sigma in (rng.uniform(0, 1), 3)], np.uint8)
    source = write_ngff(tmp_path / "in.zarr", stack, "zyx", (2, 50, 40))
    operator = Operator(rank_filter([(0, 0)], 1, version=2))
    flags = ["--split"] * split + ["--min-size", least]
    assert_measured_alike(
        command, tmp_path, operator, source, stack, *flags, split=split, min_size=least
    )


def test_the_parts_of_classes_and_of_object_models(tmp_path, command, phase_model):
    image = phases(3)[0]
    source = write_slide(tmp_path / "in.ome.tif", image)
    assert_measured_alike(command, tmp_path, phase_model, source, [image])
    assert_measured_alike(command, tmp_path, phase_model, source, [image], "--split", split=True)
    splitting = Splitting(
        sharpening=1.0,
        distance_weight=0.5,
        smoothing=2.0,
        min_size=5,
        min_confidence=0.6,
        outline_smoothing=1.5,
    )
    operator = Operator(with_objects(phase_model._model, splitting))
    assert_measured_alike(command, tmp_path, operator, source, [image])
    assert command("apply", tmp_path / "m.wop", source, "-o", tmp_path / "out.zarr")[0] == 0
    assert operator.apply(image).max() > 3
    assert np.array_equal(read_level(tmp_path / "out.zarr"), operator.apply(image))


def test_objects_in_volumes(tmp_path, command, monkeypatch):
    monkeypatch.setattr(grid, "BLOCK_PIXELS", 16 * 32 * 32)
    rng = np.random.default_rng(0)
    truth = blobs(rng, (37, 40, 45))
    volume = (truth * 100 + rng.integers(0, 125, truth.shape)).astype(np.uint8)
    operator = woperator.design([(volume, truth)], window="3x1x3", foreground="white")
    source = write_ngff(tmp_path / "in.zarr", volume, "zyx", (20, 30, 30))
    assert_measured_alike(command, tmp_path, operator, source, [volume])
    assert_measured_alike(command, tmp_path, operator, source, [volume], "--split", split=True)
    files = source, write_ngff(tmp_path / "gt.zarr", truth, "zyx")
    scores = (woperator.evaluate(operator, [pair]).f1 for pair in (files, (volume, truth)))
    assert len(set(scores)) == 1

    monkeypatch.setattr(large_pairs, "_WHOLE_VOLUME", 0)
    monkeypatch.setattr(large_pairs, "_DEEP_CONTEXT", 16)
    binary = write_ngff(tmp_path / "binary.zarr", volume > 112, "zyx")
    designs = (
        woperator.design([pair], window="3x1x3", foreground="white")
        for pair in ((binary, files[1]), (volume > 112, truth))
    )
    assert len({(own.info["cost"], *own.window) for own in designs}) == 1

    write_slide(tmp_path / "short.tif", volume[:4], "CYX")  # as tifffile calls few slices
    BlockRunner(operator._model).apply(tmp_path / "short.tif", tmp_path / "out.zarr")
    assert np.array_equal(read_level(tmp_path / "out.zarr") > 0, operator.apply(volume[:4]))


@pytest.mark.parametrize("ndim", [2, 3])
def test_sizes_are_in_the_images_unit(tmp_path, ndim):
    volume = blobs(np.random.default_rng(0), (9, 40, 40))
    operator = woperator.design(
        [(volume, volume) if ndim == 3 else (volume[0],) * 2], "1x1x1"[: 2 * ndim - 1]
    )
    source = write_ngff(tmp_path / "in.zarr", volume, "zyx", z=1.5, y=0.5, x=0.25)
    selection = selection_for(operator._model, None, True, None)
    got = concatenate_tables(
        tables_by_blocks(BlockRunner(operator._model), source, None, selection)
    )
    reading = PageReading(operator._runner, threads=1, level=0, max_pixels=10**9)
    wanted = concatenate_tables(MeasureObjects(selection).by_pages(FileJob(source), reading).tables)
    assert list(got) == list(wanted)
    assert np.array_equal(got[f"area_um{ndim}"], wanted[f"area_um{ndim}"])


def test_a_part_too_large_to_split_is_refused(tmp_path, command):
    Operator(rank_filter([(0, 0)], 1, version=2)).save(tmp_path / "m.wop")
    source = write_ngff(tmp_path / "in.zarr", np.eye(100, dtype=bool))
    more = "-o", tmp_path / "t.csv", "--split", "--max-pixels", 100_000
    status, _, errors = command("measure", tmp_path / "m.wop", source, *more)
    assert status == 2 and "stretch over 100 × 100 pixels" in errors


@pytest.mark.parametrize("kind", ["binary", "classes", "numbers", "blobs"])
def test_evaluate(tmp_path, phase_model, kind):
    (image, ideal), options = phases(3), {}
    mask, operator = blobs(np.random.default_rng(0), image.shape, 9) * np.uint8(2), phase_model
    if kind == "binary":
        operator, ideal = Operator(rank_filter(CROSS, 3, version=2)), (ideal > 0) * np.uint8(3)
    else:
        if kind != "classes":
            operator = Operator(with_objects(phase_model._model, Splitting()))
            ideal = ndimage.label(ideal)[0] * 3 if kind == "numbers" else (ideal > 0) * np.uint8(9)
        ideal[40:50], options = 250, {"unlabelled": 250}
    files = (
        write_slide(tmp_path / "in.tif", image),
        write_ngff(tmp_path / "gt.zarr", ideal),
        write_ngff(tmp_path / "mask.zarr", mask),
    )
    small = image[:20, :20], ideal[:20, :20]
    got = woperator.evaluate(operator, [files, small], **options)
    wanted = woperator.evaluate(operator, [(image, ideal, mask), small], **options)
    assert replace(got, per_image=()) == replace(wanted, per_image=())
    assert got.per_image[0] == (str(files[0]), wanted.per_image[0][1])


@pytest.mark.slow
def test_train_reads_only_what_is_labelled(tmp_path, command, monkeypatch):
    monkeypatch.setattr(large_pairs, "_CONTEXT", 32)
    image, labels = phases(0)
    strokes = np.zeros((384, 384), np.uint8)
    strokes[128:256, :128] = strokes_of(labels)
    source = write_ngff(tmp_path / "in.zarr", np.tile(image, (3, 3)), chunks=(64, 64))
    for row in range(6):
        (source / "s0" / f"{row}.4").write_bytes(b"never read")
    pair = "--input", source, "--ideal", write_ngff(tmp_path / "gt.zarr", strokes)
    more = "--classes", "--unlabelled", 0, "--json", "-o", tmp_path / "m.wop"
    status, output, errors = command("train", *pair, *more)
    assert status == 0, errors
    assert json.loads(output)["classes"] == [1, 2, 3]
    assert np.mean(woperator.load(tmp_path / "m.wop").apply(image) != labels + 1) < 0.1


def test_pairs_are_read_at_a_level(tmp_path, command, phase_model):
    image, labels = phases(3)
    phase_model.save(tmp_path / "m.wop")
    source = write_slide(tmp_path / "in.tif", image, levels=3)
    ideal = write_ngff(tmp_path / "gt.zarr", labels[::2, ::2], levels=2)
    for level, step in ((1, 2), (2, 4)):  # in blocks, and whole
        pair = "--input", source, "--ideal", ideal, "--level", level, "--json"
        scores = json.loads(command("evaluate", tmp_path / "m.wop", *pair)[1])
        wrong = phase_model.apply(image[::step, ::step]) != labels[::step, ::step]
        assert scores["error"] == wrong.mean()
