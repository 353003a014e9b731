"""``measure`` with ``--within``, ``--parents``, ``--outlines`` and ``--rois``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from PIL import Image
from scipy import ndimage

import woperator
from hand_made import one_table
from slides_made import phase_operator, small_blocks, write_slide

COPY = woperator.Operator(one_table([(0, 0)], [False, True], version=2))


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COPY.save("copy.wop")


def spots(shape, seed=0):
    field = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), 1, axes=(-2, -1)
    )
    return (field > 0.2).astype(np.uint8) * 255


def regions_for(shape):
    """Region 9 is one pixel in a corner, and so holds nothing."""
    regions = np.zeros(shape, np.uint16)
    regions[..., 5:40, 3:50] = 7
    regions[..., 40:, 20:70] = 300
    regions[..., 0, 0] = 9
    return regions


def naive_within(image, regions):
    """Return the kept objects, numbered anew, and their parents."""
    labels, count = ndimage.label(image, np.ones((3,) * image.ndim))
    kept, parents = np.zeros_like(labels), []
    for label in range(1, count + 1):
        centre = np.floor(np.argwhere(labels == label).mean(axis=0) + 0.5).astype(int)
        if regions[tuple(centre)]:
            parents.append(regions[tuple(centre)])
            kept[labels == label] = len(parents)
    return kept, parents


def rectangle(left, top, right, bottom, **properties):
    ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_features(path, *features):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def test_objects_get_their_parents_and_regions_their_counts(command):
    image, regions = spots((80, 90)), regions_for((80, 90))
    image[:3, :3] = 0
    Image.fromarray(image).save("a.png")
    tifffile.imwrite("a_labels.tif", regions)
    status, _, errors = command(
        *("measure", "copy.wop", "a.png", "-o", "t.csv", "--within", "a_labels.tif"),
        *("--parents", "p.csv", "--labels", "out", "--summary", "s.csv"),
    )
    assert (status, errors) == (0, "")
    kept, parents = naive_within(image, regions)
    table, by_region = pd.read_csv("t.csv"), pd.read_csv("p.csv")
    assert table["parent"].tolist() == parents
    assert table["label"].tolist() == list(range(1, len(parents) + 1))
    assert np.array_equal(tifffile.imread("out/a.tif"), kept)
    assert pd.read_csv("s.csv")["objects"].tolist() == [len(parents)]
    assert by_region["label"].tolist() == [7, 9, 300]
    assert by_region["objects"].tolist() == [parents.count(7), 0, parents.count(300)]
    assert by_region["area"].tolist() == [35 * 47, 1, 40 * 50]
    assert by_region["objects_area"].sum() == np.count_nonzero(kept)

    for within in ("a_labels.tif", regions):
        assert woperator.measure(COPY, image, within=within)["parent"].tolist() == parents
    assert woperator.measure(COPY, "a.png", within="a_labels.tif")["parent"].tolist() == parents


def test_outlines_are_regions_with_names_and_the_smaller_wins(command):
    image = spots((80, 90))
    Image.fromarray(image).save("a.png")
    Image.fromarray(image).save("b.png")
    write_features(
        "field.geojson",
        rectangle(10, 10, 40, 40, name="=left", classification={"name": "Tumor"}),
        rectangle(0, 0, 60, 80),
        rectangle(0, 60, 60, 80, classification={"name": "Ignore*"}),
    )
    regions = np.zeros(image.shape, int)
    regions[:60, :60] = 2
    regions[10:40, 10:40] = 1
    options = "--within", "field.geojson", "--parents", "p.csv"
    assert command("measure", "copy.wop", "a.png", "b.png", "-o", "t.csv", *options)[0] == 0
    assert pd.read_csv("t.csv")["parent"].tolist() == 2 * naive_within(image, regions)[1]
    by_region = pd.read_csv("p.csv", keep_default_na=False)
    assert by_region["name"].tolist() == ["'=left", ""] * 2
    assert by_region["class_name"].tolist() == ["Tumor", ""] * 2


@pytest.mark.parametrize("option", ["--labels", "--outlines", "--rois"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TZYX", "TCYX"])
def test_each_object_is_its_own_parent(command, option, axes):
    image = spots((2, 3, 30, 40)[-len(axes) :])
    Path("in/deep").mkdir(parents=True)
    for path in ("in/a.tif", "in/deep/a.tif"):
        tifffile.imwrite(path, image, imagej=True, metadata={"axes": axes})
        image = image[..., ::-1]
    measure = "measure", "copy.wop", "in", "--recursive"
    assert command(*measure, "-o", "all.csv", option, "found")[0] == 0
    assert command(*measure, "-o", "t.csv", "--within", "found", "--parents", "p.csv")[0] == 0
    everything, by_region = pd.read_csv("all.csv"), pd.read_csv("p.csv")
    pd.testing.assert_frame_equal(by_region[everything.columns], everything)


@pytest.mark.parametrize("within", ["a_labels.tif", "a.geojson"])
@pytest.mark.parametrize("axes", ["YX", "ZTYX"])
def test_blocks_give_what_pages_do(command, monkeypatch, axes, within):
    image = spots((2, 2, 80, 90)[-len(axes) :])
    write_slide("a.ome.tif", image, axes)
    write_slide("a_labels.tif", regions_for(image.shape), axes)
    write_features("a.geojson", rectangle(10.2, 9.7, 77, 70), rectangle(30, 30, 70, 40))

    def results(folder):
        outputs = [
            part for name in ("labels", "outlines", "rois") for part in (f"--{name}", folder)
        ]
        status, _, errors = command(
            *("measure", "copy.wop", "a.ome.tif", "-o", f"{folder}/t.csv", *outputs),
            *("--within", within, "--parents", f"{folder}/p.csv"),
        )
        assert status == 0, errors
        features = json.loads(Path(folder, "a.geojson").read_text())["features"]
        rois = [roi.tobytes() for roi in roifile.roiread(f"{folder}/a.zip")]
        labels = np.sort(tifffile.imread(f"{folder}/a.ome.tif").reshape(-1, 80, 90), axis=0)
        return sorted(map(json.dumps, features)), sorted(rois), labels.tolist()

    by_pages = results("pages")
    small_blocks(monkeypatch.setattr)
    assert by_pages[0] and results("blocks") == by_pages
    for name in ("t.csv", "p.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(f"blocks/{name}"), pd.read_csv(f"pages/{name}"))


@pytest.mark.parametrize("by_blocks", [False, True])
def test_a_volumes_objects_keep_their_numbers_across_slices(command, monkeypatch, by_blocks):
    volume = spots((20, 40, 40)) * (spots((20, 40, 40), seed=1) > 0)
    woperator.design([(volume > 0, volume > 0)], "1x1x1", threads=1).save("deep.wop")
    write_slide("a.ome.tif", volume, "ZYX")
    if by_blocks:
        small_blocks(monkeypatch.setattr)
    measure = "measure", "deep.wop", "a.ome.tif"
    assert command(*measure, "-o", "all.csv", "--outlines", "found", "--rois", "found")[0] == 0
    everything = pd.read_csv("all.csv")
    assert (everything["bbox-3"] - everything["bbox-0"]).max() > 1
    for within in ("found/a.geojson", "found/a.zip"):
        assert command(*measure, "-o", "t.csv", "--within", within, "--parents", "p.csv")[0] == 0
        pd.testing.assert_frame_equal(pd.read_csv("p.csv")[everything.columns], everything)


@pytest.mark.parametrize("by_blocks", [False, True])
def test_outlines_are_in_pixels_of_the_full_resolution(command, monkeypatch, by_blocks):
    image = np.zeros((160, 200), np.uint8)
    image[20:40, 60:100] = 255
    write_slide("a.ome.tif", image, levels=2)
    if by_blocks:
        small_blocks(monkeypatch.setattr)
    measure = "measure", "copy.wop", "a.ome.tif", "--level", 1, "-o", "t.csv"
    assert command(*measure, "--outlines", "found")[0] == 0
    (feature,) = json.loads(Path("found/a.geojson").read_text())["features"]
    assert feature["geometry"] == rectangle(60, 20, 100, 40)["geometry"]
    assert command(*measure, "--within", "found", "--parents", "p.csv")[0] == 0
    assert pd.read_csv("p.csv")[["area", "objects"]].values.tolist() == [[10 * 20, 1]]


def test_classes_are_written_and_counted_apart(command):
    phase_operator().save("phases.wop")
    Image.fromarray(ndimage.gaussian_filter(spots((80, 90)), 2) * 2).save("a.png")
    write_features("a.geojson", rectangle(0, 0, 90, 80))
    options = "--within", "a.geojson", "--parents", "p.csv", "--outlines", "out", "--rois", "out"
    assert command("measure", "phases.wop", "a.png", "-o", "t.csv", *options)[0] == 0
    classes = pd.read_csv("t.csv")["class"].tolist()
    features = json.loads(Path("out/a.geojson").read_text())["features"]
    assert classes and [int(f["properties"]["classification"]["name"]) for f in features] == classes
    assert [roi.properties["class"] for roi in roifile.roiread("out/a.zip")] == classes
    counts = pd.read_csv("p.csv")[["objects-1", "objects-2"]].values.tolist()
    assert counts == [[classes.count(1), classes.count(2)]]


def test_resuming_measures_again_where_regions_have_changed(command):
    for name in "ab":
        Image.fromarray(spots((40, 40))).save(f"{name}.png")
        write_features(f"regions/{name}.geojson", rectangle(0, 0, 40, 40))
    measure = "measure", "copy.wop", "a.png", "b.png", "-o", "t.csv", "--skip-existing"
    options = "--within", "regions", "--parents", "p.csv", "--outlines", "out"
    command(*measure, *options)
    assert "2 skipped" in command(*measure, *options)[1]
    write_features("regions/b.geojson", rectangle(0, 0, 20, 40))
    assert "1 skipped" in command(*measure, *options)[1]
    assert pd.read_csv("p.csv")["area"].tolist() == [1600, 800]
    Path("out/a.geojson").unlink()
    assert "1 skipped" in command(*measure, *options)[1]
    assert Path("out/a.geojson").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--outlines", "mine"], "that would replace what woperator did not write"),
        (["--rois", "mine"], "that would replace what woperator did not write"),
        (["--outlines", "mine", "--within", "mine"], "would overwrite the input"),
        (["--outlines", "cells.geojson"], "that would be a folder"),
        (["--outlines", "t.csv"], "both the table and the folder of --outlines"),
        (["--parents", "p.csv"], "name those with --within"),
        (["--within", "mine", "--parents", "t.csv"], "would both be written"),
        (["--within", "other"], "no regions for a.png"),
        (["--within", "small.png"], "the sizes differ"),
        (["--within", "pages.tif", "--outlines", "out"], "the numbers of pages differ"),
        (["--within", "photo.png"], "does not show numbered regions"),
    ],
)
def test_refusals_leave_nothing_behind(command, options, message):
    Image.fromarray(spots((40, 40))).save("a.png")
    Image.fromarray(spots((40, 30))).save("small.png")
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 40), np.uint8)).save("photo.png")
    tifffile.imwrite("pages.tif", spots((2, 40, 40)))
    write_features("mine/a.geojson", rectangle(0, 0, 9, 9))
    write_features("other/b.geojson", rectangle(0, 0, 9, 9))
    roifile.roiwrite("mine/a.zip", [roifile.ImagejRoi.frompoints([[0, 0], [9, 0], [9, 9]])])
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    status, _, errors = command("measure", "copy.wop", "a.png", "-o", "t.csv", *options)
    assert status == 2 and message in errors
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
