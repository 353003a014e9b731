"""A slide's strokes, against one plain array of the slide's size."""

import json
import zipfile

import numpy as np
import pytest

import woperator
from slides_made import small_blocks, write_ngff
from woperator.io.projects import Project, ProjectImage, StrokePatch, read_project, write_project
from woperator.panel import slides, snapshots
from woperator.panel.regions import Region
from woperator.panel.slide_strokes import SlideStrokes
from woperator.support.progress import silent

SHAPE = (2, 1024, 1536)


def enlarged(array, factor):
    return np.kron(array, np.ones((factor, factor), array.dtype))


def randomly_painted(seed):
    """Paint and erase at random steps, both on strokes and on a plain array."""
    rng = np.random.default_rng(seed)
    strokes, plain = SlideStrokes(SHAPE), np.zeros(SHAPE, np.uint16)
    for _ in range(12):
        step, page = int(rng.choice([1, 2, 8, 64, 512])), int(rng.integers(2))
        top, bottom = np.sort(rng.choice(SHAPE[1] // step + 1, 2, replace=False)).tolist()
        left, right = np.sort(rng.choice(SHAPE[2] // step + 1, 2, replace=False)).tolist()
        shape = bottom - top, right - left
        labels = rng.choice(np.array([0, 1, 2, 300], np.uint16), shape)
        changed = rng.random(shape) < rng.choice([0.001, 0.5, 1])
        strokes = strokes.painted(StrokePatch(page, top * step, left * step, step, labels), changed)
        part = plain[page, top * step : bottom * step, left * step : right * step]
        np.copyto(part, enlarged(labels, step), where=enlarged(changed, step))
    return strokes, plain


def whole(strokes):
    return [strokes.read(Region(page, 0, 0, *SHAPE[1:]), step=1) for page in range(SHAPE[0])]


@pytest.mark.parametrize("seed", range(4))
def test_strokes_agree_with_a_plain_array_and_survive_a_project(seed, tmp_path):
    strokes, plain = randomly_painted(seed)
    assert np.array_equal(whole(strokes), plain)
    assert strokes.painted_labels == set(np.unique(plain[plain > 0]))
    highest = plain[1].reshape(64, 16, 96, 16).max(axis=(1, 3))
    assert np.array_equal(strokes.read(Region(1, 3, 30, 40, 70), step=16), highest[3:40, 30:70])

    entry = ProjectImage("a", strokes.as_patches())
    write_project(tmp_path / "a.woproj", Project([entry], {}, None, False))
    stored = SlideStrokes.from_patches(read_project(tmp_path / "a.woproj").entries[0].strokes)
    assert stored.shape == SHAPE and np.array_equal(whole(stored), plain)


def test_erased_strokes_take_no_room():
    strokes, _ = randomly_painted(0)
    for page in range(2):
        eraser = StrokePatch(page, 0, 0, 512, np.zeros((2, 3), np.uint8))
        strokes = strokes.painted(eraser, np.ones((2, 3), bool))
    assert not strokes.tiles


def test_the_regions_of_version_1_become_one_slide(tmp_path):
    entries = [ProjectImage("a", np.array(labels, np.uint8)) for labels in ([[1, 1]], [[0, 2]])]
    write_project(tmp_path / "new.woproj", Project(entries, {}, None, False))
    with (
        zipfile.ZipFile(tmp_path / "new.woproj") as new,
        zipfile.ZipFile(tmp_path / "old.woproj", "w") as old,
    ):
        description = json.loads(new.read("project.json")) | {"version": 1}
        del description["settings"]
        for number, image in enumerate(description["images"]):
            image |= {"paths": ["a.tif"], "region": [0, 5, 7 + number, 6, 9 + number]}
            old.writestr(f"strokes/{number}.npy", new.read(f"strokes/{number}.npy"))
        old.writestr("project.json", json.dumps(description))
    (entry,) = read_project(tmp_path / "old.woproj").entries
    strokes = SlideStrokes.from_patches(entry.strokes)
    assert strokes.read(Region(0, 5, 6, 6, 11), step=1).tolist() == [[0, 1, 1, 2, 0]]


@pytest.mark.parametrize("level", [0, 2])
def test_each_painted_pixel_is_learned_once_with_its_own_value(level, tmp_path, monkeypatch):
    small_blocks(monkeypatch.setattr)
    monkeypatch.setattr(snapshots, "_GROUP_SIDE", 512 >> level)
    monkeypatch.setattr(slides, "MARGIN", 40)
    coarse = np.random.default_rng(0).integers(0, 4, (150, 275)).astype(np.uint8)
    path = write_ngff(tmp_path / "a.ome.zarr", enlarged(coarse, 4), chunks=(256, 256), levels=3)
    strokes = SlideStrokes(None).painted(StrokePatch(0, 0, 0, 4, coarse), coarse > 0)
    snapshot = snapshots.SlideSnapshot(slides.open_slide(path, 10**9), level, strokes)
    inputs = list(snapshot.painted_inputs(2, silent))
    assert len(inputs) == 6
    for page, labels in inputs:
        assert np.array_equal(page.raster.values[labels > 0], labels[labels > 0])
    painted = sum(np.count_nonzero(labels) for _, labels in inputs)
    assert painted == np.count_nonzero(coarse) * (4 >> level) ** 2

    monkeypatch.setattr(snapshots, "_MAX_SLIDE_PIXELS", 1000)
    with pytest.raises(woperator.InputError, match="choose a coarser level"):
        next(snapshot.painted_inputs(2, silent))
