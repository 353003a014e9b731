"""Channels go by their names."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from made_up import random_cascade
from woperator.api.operator import Operator
from woperator.image.raster import Channels
from woperator.io.images.reading import read_pages
from woperator.operators.design.value_ranges import PixelSample, fit_normalization

NAMES = ("DAPI", "CD3", "β-actin")
STACK = np.random.default_rng(0).integers(0, 256, (5, 40, 48), np.uint8)


def written(path, stack, names, dialect="ome", **options):
    stated = {"Labels": list(names)} if dialect == "imagej" else {"Channel": {"Name": list(names)}}
    metadata = {"axes": "CYX" if stack.ndim == 3 else "ZCYX", **(stated if names else {})}
    tifffile.imwrite(path, stack, photometric=1, metadata=metadata | options, **{dialect: True})
    return path


def named(names, seed=1):
    model = random_cascade(np.random.default_rng(seed), channels=len(names))
    return Operator(
        replace(model, preprocessing=replace(model.preprocessing, names=names, coloured=False))
    )


@pytest.mark.filterwarnings("error:.*channel")
@pytest.mark.parametrize("dialect", ["ome", "imagej", "shaped"])
def test_another_order_and_more_channels_give_the_same(tmp_path, dialect):
    named(NAMES).save(tmp_path / "model.wop")
    op = woperator.load(tmp_path / "model.wop")
    expected = op.scores(STACK[:3], channel_axis=0)
    assert not np.array_equal(expected, op.scores(STACK[[2, 0, 1]], channel_axis=0))
    names = np.array(["dapi ", "CD3", "β-actin", "CD8", "CD20"])
    for order in ([2, 0, 1], [4, 1, 3, 0, 2]):
        path = written(tmp_path / "a.tif", STACK[order], names[order].tolist(), dialect)
        assert np.array_equal(op.scores(path), expected)


def test_channels_of_one_name_go_by_their_order(tmp_path):
    op = named(("blank", "CD3", "blank"))
    path = written(tmp_path / "a.tif", STACK[[1, 0, 2]], ("CD3", "blank", "blank"))
    assert np.array_equal(op.scores(path), op.scores(STACK[:3], channel_axis=0))


def test_a_missing_name_is_reported(tmp_path):
    op, path = named(NAMES), tmp_path / "a.tif"
    for names in (("DAPI", "CD8", "β-actin"), ("DAPI", "β-actin"), ("a", "b", "c", "d")):
        with pytest.raises(woperator.InputError, match=r"a\.tif has no channel named .*'CD3'"):
            op.apply(written(path, STACK[: len(names)], names))
    for names in (("a", "b", "c"), ()):
        with pytest.warns(woperator.InputWarning, match="taken for 'DAPI', 'CD3'"):
            scores = op.scores(written(path, STACK[:3], names))
        assert np.array_equal(scores, op.scores(STACK[:3], channel_axis=0))


def test_a_model_of_one_channel_finds_it(tmp_path, command):
    op, output = named(("CD3",)), tmp_path / "out.tif"
    op.save(tmp_path / "model.wop")
    for names, planes in ((NAMES, [1]), ((), [0, 1, 2])):
        path = written(tmp_path / "a.tif", STACK[:3], names)
        assert command("apply", tmp_path / "model.wop", path, "-o", output)[0] == 0
        found = [page.raster.values for page in read_pages(output, apart=True)]
        assert np.array_equal(found, [op.apply(STACK[plane]) for plane in planes])
    path = written(tmp_path / "a.tif", STACK[:2], ("DAPI", "CD8"))
    status, _, said = command("apply", tmp_path / "model.wop", path, "-o", output)
    assert status and "no channel named 'CD3'" in said


def test_labels_of_planes_are_not_taken_for_names(tmp_path):
    stack, path = STACK[:4].reshape(2, 2, 40, 48), tmp_path / "a.tif"
    for labels, names in (("abab", ("a", "b")), ("abcd", ("", "")), (["c:1/2 x"] * 4, ("", ""))):
        assert next(read_pages(written(path, stack, labels, "imagej"))).raster.names == names


def test_examples_are_put_in_the_order_of_the_first():
    values = np.broadcast_to(np.uint8([0, 51, 255]), (9, 9, 3))
    rasters = Channels(values, names=NAMES), Channels(values[..., ::-1], names=NAMES[::-1])
    samples = [PixelSample.of("a", raster, is_colour=False) for raster in (*rasters, rasters[1])]
    shades = fit_normalization(samples, one_channel=False)
    assert shades.names == NAMES and shades.background == pytest.approx((0, 0.2, 1))


@pytest.mark.slow
def test_forty_channels_are_learned_from(tmp_path, command):
    rng = np.random.default_rng(0)
    labels = np.kron(rng.integers(1, 3, (6, 6)), np.ones((8, 8))).astype(np.uint8)
    stack, names = rng.integers(0, 60, (40, 48, 48), np.uint8), [f"CD{n}" for n in range(40)]
    stack[37] += 90 * labels
    Image.fromarray(labels).save(tmp_path / "labels.png")
    pair = written(tmp_path / "a.tif", stack, names), tmp_path / "labels.png"
    woperator.train([pair], classes=True).save(tmp_path / "model.wop")
    op = woperator.load(tmp_path / "model.wop")
    assert (op.apply(written(tmp_path / "b.tif", stack[::-1], names[::-1])) == labels).mean() > 0.97
    assert "CD37" in command("inspect", tmp_path / "model.wop")[1]


def test_too_many_channels(tmp_path):
    path = written(tmp_path / "a.tif", STACK[[0] * 65], ())
    with pytest.raises(woperator.InputError, match="has 65 channels, which is over 64"):
        woperator.train([(path, STACK[0] > 99)])
    with pytest.raises(woperator.InputError, match="must be one picture"):
        named(("CD3",)).apply(STACK)  # a volume


@pytest.mark.parametrize("names", [["a"], ["a", "b", 3], "abc", None])
def test_names_in_a_model_file_are_checked(tmp_path, names):
    named(NAMES).save(tmp_path / "a.wop")
    with (
        zipfile.ZipFile(tmp_path / "a.wop") as old,
        zipfile.ZipFile(tmp_path / "b.wop", "w") as new,
    ):
        members = {name: old.read(name) for name in old.namelist()}
        description = json.loads(members["model.json"])
        description["input"]["shades"]["names"] = names
        for name, data in (members | {"model.json": json.dumps(description)}).items():
            new.writestr(name, data)
    with pytest.raises(woperator.InputError, match="name"):
        woperator.load(tmp_path / "b.wop")


def test_another_pixel_size_is_told_in_the_images_own_unit(tmp_path):
    model = named(NAMES)._model
    op = Operator(replace(model, info={"input_dpi": [50_800.0, 50_800.0]}))
    for size, unit, expected in ((0.25, "µm", "0.25 µm.*0.5 µm"), (250, "nm", "250 nm.*500 nm")):
        sizes = {f"PhysicalSize{axis}": size for axis in "XY"}
        sizes |= {f"PhysicalSize{axis}Unit": unit for axis in "XY"}
        with pytest.warns(woperator.InputWarning, match=f"has pixels of {expected}"):
            op.apply(written(tmp_path / "a.tif", STACK[:3], NAMES, **sizes))
