"""Objects that are written as outlines and read back are the same to the pixel."""

import json

import numpy as np
import pytest
import roifile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from skimage.measure import points_in_poly

from woperator.api.object_outlines import outlines_of
from woperator.image.outlines import Canvas
from woperator.image.placed_outlines import PlacedOutlines
from woperator.io.outlines.outline_files import outline_writer, read_outlines
from woperator.objects import tracing

SIDES = st.integers(1, 11)


def noise(*sides):
    """Few numbers at random: holes, islands, diagonal contacts, parts and touching objects."""
    numbers = st.sampled_from([0, 1, 1, 1, 2, 70000])
    return arrays(np.int32, st.tuples(*sides), elements=numbers, fill=st.nothing())


def write(folder, volume, canvas):
    files = {"geojson": folder / "a.geojson", "rois": folder / "a.zip"}
    table = {"label": np.unique(volume[volume > 0])}
    with outline_writer(**files) as write_outline:
        for outline in outlines_of(map(tracing.corners_of, volume), table, canvas, 0, ndim=3):
            write_outline(outline, canvas)
    return files.values()


def read(path, canvas, shape):
    placed = PlacedOutlines(read_outlines(path), canvas, shape[1:], "outlines", "image")
    box = slice(0, shape[1]), slice(0, shape[2])
    return np.array([placed.draw(plane, *box).objects() for plane in canvas.planes_of(0, 3)])


def enclosed(ring, shape):
    centres = np.indices(shape)[::-1].reshape(2, -1).T + 0.5
    return points_in_poly(centres, ring).reshape(shape)


@given(noise(st.integers(1, 3), SIDES, SIDES), st.sampled_from([(1, 1), (4, 4), (2.003, 1.997)]))
def test_both_formats_give_the_objects_back(tmp_path, volume, pixel):
    canvas = Canvas((("z", len(volume)),), pixel=pixel)
    for path in write(tmp_path, volume, canvas):
        assert np.array_equal(read(path, canvas, volume.shape), volume)


@given(noise(SIDES, SIDES))
def test_roifile_reads_the_same_objects(tmp_path, labels):
    _, path = write(tmp_path, labels[None], Canvas())
    rois = roifile.roiread(path)
    assert [int(roi.name) for roi in rois] == np.unique(labels[labels > 0]).tolist()
    for roi in rois:
        is_object = labels == roi.properties["label"]
        times_enclosed = sum(enclosed(ring, labels.shape) for ring in roi.coordinates(multi=True))
        assert np.array_equal(times_enclosed % 2, is_object)
        ((rows, columns),) = ndimage.find_objects(is_object.astype(int))
        assert (roi.top, roi.bottom) == (rows.start, rows.stop)
        assert (roi.left, roi.right) == (columns.start, columns.stop)


@given(noise(SIDES, SIDES))
def test_the_polygons_are_valid_geojson(tmp_path, labels):
    """Rings are closed and simple, and each polygon is one part whose pixels join by sides."""
    path, _ = write(tmp_path, labels[None], Canvas())
    for feature in json.loads(path.read_text())["features"]:
        geometry = feature["geometry"]
        polygons = geometry["coordinates"]
        polygons = [polygons] if geometry["type"] == "Polygon" else polygons
        parts, count = ndimage.label(labels == feature["properties"]["measurements"]["label"])
        assert len(polygons) == count
        for rings in polygons:
            for index, ring in enumerate(rings):
                assert ring[0] == ring[-1]
                assert len(set(map(tuple, ring))) == len(ring) - 1
                x, y = np.array(ring).T
                assert (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == (index == 0)  # the right-hand rule
            outer, *holes = (enclosed(ring, labels.shape) for ring in rings)
            is_inside = outer.astype(int) - sum(holes)
            assert np.array_equal(is_inside, parts == parts[is_inside > 0][0])


def test_each_hole_goes_to_the_ring_round_it(tmp_path, monkeypatch):
    monkeypatch.setattr(tracing, "_CORNERS_AT_ONCE", 5)
    rings = np.abs(np.indices((19, 19)) - 9).max(axis=0) % 2
    volume = np.hstack([rings, 2 * rings, rings * 0, rings])[None]
    for path in write(tmp_path, volume, Canvas((("z", 1),))):
        assert np.array_equal(read(path, Canvas((("z", 1),)), volume.shape), volume)


@pytest.mark.parametrize("left", [32760, 60530, 65530, 200_000])
def test_objects_far_out_on_a_slide_keep_their_place(tmp_path, left):
    volume = np.zeros((1, 5, left + 20), np.int32)
    volume[0, 1:4, left : left + 12] = 1
    volume[0, 1:4, left + 13 : left + 18] = 2
    volume[0, 2, left + 15] = 0
    canvas = Canvas((("z", 1),))
    for path in write(tmp_path, volume, canvas):
        assert np.array_equal(read(path, canvas, volume.shape), volume)
    assert roifile.roiread(path)[0].coordinates().min(axis=0).tolist() == [left, 1]
