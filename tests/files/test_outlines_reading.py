"""Outlines as QuPath and ImageJ write them, as ideal images and masks; and files to refuse."""

import gzip
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import label, points_in_poly

import woperator
from slides_made import small_blocks, write_slide
from woperator import InputError, InputWarning
from woperator.image.outlines import Canvas, Outline, Plane
from woperator.image.placed_outlines import PlacedOutlines
from woperator.io.outlines import limits, outline_files
from woperator.io.outlines.outline_files import read_outlines
from woperator.io.pairs.pair import as_pairs, match_pairs
from woperator.io.pairs.sets import in_classes, in_objects
from woperator.objects.marks import has_marks

STORED = Path(__file__).parents[1] / "stored_models"
FROM_IMAGEJ = Path(__file__).parents[1] / "stored_rois"
SHAPE = (48, 64)
BLANK = np.zeros(SHAPE, np.uint8)
SEEDS = st.integers(0, 10**6)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def feature(kind, coordinates, class_name=None, plane=None, **properties):
    geometry = {"type": kind, "coordinates": coordinates} | ({"plane": plane} if plane else {})
    if class_name:
        properties["classification"] = {"name": class_name, "color": [200, 0, 0]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def box(left, top, right, bottom, *arguments, **properties):
    ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    return feature("Polygon", [ring], *arguments, **properties)


def geojson(*features, name="a.geojson"):
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return Path(name)


def roi_box(left, top, right, bottom, **fields):
    return ImagejRoi(
        roitype=ROI_TYPE.RECT, left=left, top=top, right=right, bottom=bottom, **fields
    )


def roi_set(*rois, name="a.zip"):
    roifile.roiwrite(name, rois, name=[f"{index:04}-0001" for index in range(len(rois))], mode="w")
    return Path(name)


def drawn(outlines, rows=slice(0, SHAPE[0]), columns=slice(0, SHAPE[1])):
    placed = PlacedOutlines(outlines, Canvas(), SHAPE, "outlines", "image")
    return placed.draw(Plane(0, 0, 0), rows, columns).values


def objects_of(image, ideal, mask=None, unlabelled=None, **options):
    (pair,) = in_objects(as_pairs([(image, ideal, mask)]), unlabelled, None)
    return list(replace(pair, **options)())


def centres():
    return np.indices(SHAPE)[::-1].reshape(2, -1).T + 0.5


@given(SEEDS)
def test_an_area_has_the_pixels_whose_centres_it_encloses(seed):
    rng = np.random.default_rng(seed)
    rings = [rng.uniform(-10, 70, (rng.integers(3, 12), 2)) for _ in range(rng.integers(1, 4))]
    rings[0][0] = 20, 20
    expected = sum(points_in_poly(centres(), ring) for ring in rings).reshape(SHAPE) % 2
    assert np.array_equal(drawn([Outline("area", [rings])]), expected)


@given(SEEDS, st.sampled_from([1, 2.5, 7]))
def test_a_line_is_unbroken_and_as_wide_as_it_says(seed, width):
    path = np.random.default_rng(seed).uniform(0, 47, (4, 2))
    line = [Outline("line", [[path]], width=width)]
    is_drawn = drawn(line) > 0
    along = np.concatenate([np.linspace(*path[index : index + 2], 300) for index in range(3)])
    distances = KDTree(along).query(centres())[0].reshape(SHAPE)
    to_ends = KDTree(path[[0, -1]]).query(centres())[0].reshape(SHAPE)
    assert label(is_drawn).max() == 1
    assert distances[is_drawn].max() < max(width / 2, 0.71) + 0.15
    assert is_drawn[(distances < 0.35 * width) & (to_ends > width)].all()
    assert np.array_equal(drawn(line, slice(7, 30), slice(20, 41)), is_drawn[7:30, 20:41])


def test_rois_have_the_pixels_that_imagej_gives_them():
    """The ROIs were made, saved and filled by ImageJ 1.53t."""
    masks = np.load(FROM_IMAGEJ / "masks.npz")
    outlines = read_outlines(FROM_IMAGEJ / "RoiSet.zip")
    for name in masks:
        is_drawn = drawn([outline for outline in outlines if outline.name == name]) > 0
        allowed = 1 if name == "spline" else 0  # whose curve ImageJ follows in other steps
        assert np.count_nonzero(is_drawn != masks[name]) <= allowed, name


def test_points_lie_in_the_pixels_that_their_programs_mean():
    points = ImagejRoi.frompoints([[5.2, 5.3], [50.7, 2.8]])
    points.roitype = ROI_TYPE.POINT
    of_imagej = drawn(read_outlines(roi_set(points)))
    of_qupath = drawn(read_outlines(geojson(feature("MultiPoint", [[5.2, 5.3], [50.7, 2.8]]))))
    assert np.argwhere(of_imagej).tolist() == [[3, 51], [5, 5]]
    assert np.argwhere(of_qupath).tolist() == [[2, 50], [5, 5]]


def test_every_form_of_qupaths_export_reads_alike():
    one = box(2, 3, 10, 12, measurements={"Area µm^2": float("nan")})
    collection = json.dumps({"type": "FeatureCollection", "features": [one]}, ensure_ascii=False)
    root = box(0, 0, 64, 48, objectType="root", childObjects=[one])
    Path("list.json").write_text(json.dumps([one], indent=2))
    Path("feature.geojson").write_text(json.dumps(one), "utf-16")
    Path("geometry.geojson").write_text(json.dumps(one["geometry"]), "utf-8-sig")
    Path("windows.geojson").write_text(collection, "cp1252")
    Path("hierarchy.geojson").write_text(json.dumps(root))
    Path("packed.geojson.gz").write_bytes(gzip.compress(collection.encode()))
    with zipfile.ZipFile("packed.zip", "w") as archive:
        archive.writestr("packed.geojson", collection)
    expected = BLANK.copy()
    expected[3:12, 2:10] = 1
    for path in Path().iterdir():
        assert np.array_equal(drawn(read_outlines(path)), expected), path


@pytest.mark.parametrize(
    ("classification", "name"),
    [
        ({"name": "Tumor", "colorRGB": -3670016}, "Tumor"),
        ({"names": ["Tumor", "Positive"], "color": [1, 2, 3]}, "Tumor: Positive"),
        ({"parentClass": {"name": "Tumor"}, "name": "1+"}, "Tumor: 1+"),
        ("Stroma", "Stroma"),
        (None, ""),
    ],
)
def test_qupaths_classifications(classification, name):
    (outline,) = read_outlines(geojson(box(0, 0, 5, 5, classification=classification)))
    assert outline.class_name == name


def test_imagejs_classes():
    points = ImagejRoi.frompoints([[1, 1], [2, 2]], name="0001-0001")
    points.roitype, points.counters = ROI_TYPE.POINT, np.array([0, 3], np.uint8)
    path = roi_set(
        roi_box(0, 0, 5, 5, name="pore-1"),
        roi_box(0, 0, 5, 5, name="0012-0034", group=2),
        roi_box(0, 0, 5, 5, name="x", props="class: grain\n"),
        roi_box(0, 0, 5, 5),
        roi_box(0, 0, 5, 5, subtype=ROI_SUBTYPE.TEXT, text="scale"),
        points,
    )
    with pytest.warns(InputWarning, match="passed over 1 ROI"):
        names = [outline.class_name for outline in read_outlines(path)]
    assert names == ["pore", "2", "grain", "", "Counter 0", "Counter 3"]
    roi_box(0, 0, 5, 5, name="well").tofile("well.roi")
    assert read_outlines(Path("well.roi"))[0].class_name == ""


@pytest.mark.parametrize("unlabelled", [None, 0])
def test_classes_are_named_across_files(unlabelled):
    first = geojson(
        box(0, 0, 9, 9, "Tumor"), box(0, 0, 30, 30, "Stroma"), box(40, 0, 50, 9, "Ignore*")
    )
    second = roi_set(roi_box(0, 0, 9, 9, name="tumor"))
    pairs, encoder = in_classes(as_pairs([(BLANK, first), (BLANK, second)]), map, unlabelled)
    assert encoder.classes.values == (0, 1, 2)
    assert encoder.classes.names == ("Background", "Stroma", "Tumor")
    (one,), (two,) = (list(pair()) for pair in pairs)
    assert np.bincount(one.ideal.ravel()).tolist() == [48 * 64 - 900, 900 - 81, 81]
    assert np.bincount(two.ideal.ravel()).tolist() == [48 * 64 - 81, 0, 81]
    assert one.mask is None if unlabelled is None else one.mask.sum() == 900 + 90


def test_each_point_is_an_object_and_the_rest_unlabelled():
    dots = feature("MultiPoint", [[5.5, 5.5], [6.5, 5.5], [30.5, 20.5]])
    path = geojson(dots, feature("LineString", [[0.5, 40.5], [19.5, 40.5]], "Background"))
    (example,) = objects_of(BLANK, path, unlabelled=0)
    assert example.ideal[example.mask].tolist() == [1, 2, 3] + [0] * 20
    assert has_marks(example.ideal, example.mask)
    with pytest.warns(InputWarning, match=r"only lines and points.*unlabelled"):
        objects_of(BLANK, path)


def test_a_region_round_objects_is_background_or_else_warned_of():
    cells = box(5, 5, 10, 10), box(10, 5, 15, 10)
    (example,) = objects_of(BLANK, geojson(*cells, box(0, 0, 30, 20, "Region*")), unlabelled=0)
    assert np.bincount(example.ideal[example.mask]).tolist() == [550, 25, 25]
    with pytest.warns(InputWarning, match="outlines within others"):
        objects_of(BLANK, geojson(*cells, box(0, 0, 30, 20), name="b.geojson"))


@pytest.mark.parametrize(
    ("axes", "shape", "fields", "pages"),
    [
        ("ZYX", (5,), {"position": 2}, [1]),
        ("ZYX", (5,), {}, [0, 1, 2, 3, 4]),
        ("TYX", (5,), {"z_position": 4, "t_position": 1}, [3]),
        ("TZYX", (2, 3), {"z_position": 2, "t_position": 2, "c_position": 1}, [4]),
        ("TZYX", (2, 3), {"z_position": 3}, [2, 5]),
        ("CYX", (2,), {"position": 2}, [0]),
        ("ZCYX", (3, 2), {"position": 4}, [1]),
    ],
)
def test_imagejs_positions(axes, shape, fields, pages):
    tifffile.imwrite("a.tif", np.zeros(shape + SHAPE, "u1"), imagej=True, metadata={"axes": axes})
    examples = objects_of("a.tif", roi_set(roi_box(0, 0, 5, 5, **fields)))
    assert [index for index, example in enumerate(examples) if example.ideal.any()] == pages


def test_outlines_of_one_number_are_one_object_of_a_volume():
    on = [{"c": -1, "z": z, "t": 0} for z in range(3)]
    path = geojson(
        box(0, 0, 5, 5, name="7"),
        box(0, 0, 5, 5, None, on[1], name="7"),
        box(9, 9, 12, 12, None, on[1], name="7"),
        box(0, 0, 5, 5, None, on[2]),
    )
    (example,) = objects_of(np.zeros((3, *SHAPE), "u1"), path, ndim=3)
    assert example.ideal[:, 0, 0].tolist() == [1, 1, 3] and example.ideal[1, 10, 10] == 2
    with pytest.raises(InputError, match=r"slice 3, counting from 1, but .* has 1 slice"):
        objects_of(BLANK, path)


@pytest.mark.parametrize("model", ["v3-grey", "v3-classes", "v3-objects"])
@pytest.mark.parametrize("by_blocks", [False, True])
def test_a_model_scores_perfectly_on_its_own_outlines(command, monkeypatch, model, by_blocks):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(90, 100)), 4)
    noise = np.random.default_rng(1).normal(0, 8, field.shape)
    write_slide("a.ome.tif", (60 + 130 * (field > 0.03) + noise).astype(np.uint8))
    if by_blocks:
        small_blocks(monkeypatch.setattr)
    model = STORED / f"{model}.wop"
    command("measure", model, "a.ome.tif", "-o", "t.csv", "--outlines", "out", "--rois", "out")
    mask = geojson(box(0, 10, 95, 90), name="field.geojson")
    for ideal in ("out/a.geojson", "out/a.zip"):
        assert read_outlines(Path(ideal))
        scores = woperator.evaluate(woperator.load(model), [("a.ome.tif", ideal, mask)])
        assert (scores.error, scores.pixels) == (0, 95 * 80)
        assert scores.objects is None or scores.objects.panoptic_quality == 1


def test_a_slide_is_learned_where_it_has_outlines(monkeypatch):
    write_slide("a.ome.tif", np.zeros((200, 200), np.uint8))
    path = geojson(box(150, 150, 160, 170), box(3, 3, 9, 9, "Background"))
    small_blocks(monkeypatch.setattr)
    examples = objects_of("a.ome.tif", path, unlabelled=0)
    assert len(examples) > 1
    counted = np.concatenate([example.ideal[example.mask] for example in examples])
    assert np.bincount(counted).tolist() == [36, 200]


@pytest.mark.parametrize("foreground", [None, "black"])
def test_what_is_outlined_is_the_foreground_even_if_it_is_most(foreground):
    image = np.ones(SHAPE, bool)
    image[:, 50:] = False
    pairs = [(image, geojson(box(0, 0, 50, 48)))]
    operator = woperator.design(pairs, "1x1", foreground=foreground, threads=1)
    assert operator.foreground == (foreground or "white")
    assert woperator.measure(operator, image)["area"].tolist() == [50 * 48]
    assert woperator.evaluate(operator, pairs).error == 0


def test_a_class_that_the_model_lacks_is_refused():
    pairs = [(BLANK, geojson(box(0, 0, 9, 9, "Tumor")))]
    with pytest.raises(InputError, match="'Tumor', which is not one of the model's classes"):
        woperator.evaluate(woperator.load(STORED / "v3-classes.wop"), pairs)


def test_outlines_pair_with_the_images_of_their_folder(recwarn):
    for name in "abc":
        Image.fromarray(BLANK).save(f"{name}.png")
    ideals = [
        geojson(box(0, 0, 5, 5), name="a.json"),
        roi_set(roi_box(0, 0, 5, 5), name="b.png_RoiSet.zip"),
        geojson(box(0, 0, 5, 5), name="C-annotations.geojson"),
    ]
    assert [pair.ideal for pair in match_pairs(".", ".")] == ideals
    assert not recwarn
    Path("list.csv").write_text(
        "".join(f"{n}.png,{i}\n" for n, i in zip("abc", ideals, strict=True))
    )
    assert [pair.ideal for pair in as_pairs("list.csv")] == ideals


def test_label_images_still_pair_beside_outlines_and_other_archives():
    for name in ("a.png", "a_masks.png"):
        Image.fromarray(BLANK).save(name)
    roi_set(roi_box(0, 0, 5, 5), name="a_rois.zip")
    Path("a.json").write_text('{"exposure": 3}')
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("notes.txt", "notes")
    assert [pair.ideal for pair in match_pairs(".", ".")] == [Path("a_masks.png")]


def polygon_text(coordinates):
    return f'{{"type":"Polygon","coordinates":[[[0,0],[9,0],{coordinates}]]}}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ('{"type": "FeatureCollection", "features": [', "not valid JSON"),
        ("[" * 100_000 + "]" * 100_000, "nested too deeply"),
        ('{"type":"GeometryCollection","geometries":[' * 5000 + "]}" * 5000, "nested too deeply"),
        ('{"images": [], "annotations": []}', "it is JSON, but not GeoJSON"),
        ('{"type": "Topology"}', "'Topology', which is not GeoJSON's"),
        ('{"type": "Polygon"}', 'has no "coordinates"'),
        ('{"type": "Polygon", "coordinates": [[0, 0], [9, 0], [9, 9]]}', r"lists of \[x, y\]"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [9, 0]]]}', "under 3 vertices"),
        (polygon_text("[NaN,9]"), "not a finite number"),
        (polygon_text("[1e999,9]"), "not a finite number"),
        (polygon_text("[1e12,9]"), "pixels from the origin"),
        (polygon_text(f"[{'9' * 400},9]"), "too large a number"),
        (polygon_text(f"[{'9' * 5000},9]"), "thousands of digits"),
        (polygon_text('["9",9]'), r"lists of \[x, y\]"),
        (polygon_text("[true,9]"), r"lists of \[x, y\]"),
        (
            polygon_text("[9,9]," * 3 * limits.MAX_VERTICES_OF_ONE + "[0,0]"),
            "vertices in one outline",
        ),
        (polygon_text("[0,-1],[9,48]," * 110_000 + "[0,0]"), "too long to draw"),
        (json.dumps(box(0, 0, 5, 5, None, {"z": -2})), "whole numbers from 0"),
        (json.dumps(box(100, 100, 105, 105)), "lie outside .* 64 wide and 48 high"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_geojson_is_refused(text, message):
    Path("a.geojson").write_text(text)
    with pytest.raises(InputError, match=rf"a\.geojson.*{message}"):
        objects_of(BLANK, "a.geojson")


def test_bombs_are_refused_before_they_are_unpacked(monkeypatch):
    monkeypatch.setattr(outline_files, "MAX_BYTES", 100_000)
    monkeypatch.setattr(outline_files, "MAX_OUTLINES", 50)
    Path("a.geojson.gz").write_bytes(gzip.compress(b" " * 200_000))
    with zipfile.ZipFile("large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.roi", b"Iout" + bytes(200_000))
    with zipfile.ZipFile("bzip.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.roi", b"Iout" + bytes(200))
    monkeypatch.setattr(limits, "MAX_VERTICES", 100)
    geojson(*[box(0, 0, 5, 5)] * 21, name="many.geojson")
    roi_set(*[roi_box(0, 0, 5, 5)] * 51, name="many.zip")
    messages = {
        "a.geojson.gz": "over 100,000 bytes",
        "large.zip": "over 100,000 bytes unpacked",
        "bzip.zip": "compressed in a way",
        "many.geojson": "over 100 vertices",
        "many.zip": "over 50 outlines",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_outlines(Path(name))


def test_a_roi_that_is_cut_off_anywhere_is_refused():
    data = ImagejRoi.frompoints([[0, 0], [9, 0], [9, 9]], name="cell", z=3).tobytes()
    for length in range(len(data)):
        Path(f"{length}.roi").write_bytes(data[:length])
        with pytest.raises(InputError, match=r"empty|not an ImageJ ROI|truncated"):
            read_outlines(Path(f"{length}.roi"))


def test_damaged_rois_are_read_or_refused_in_our_own_words():
    rng = np.random.default_rng(0)
    with zipfile.ZipFile(FROM_IMAGEJ / "RoiSet.zip") as archive:
        rois = [archive.read(name) for name in archive.namelist()]
    refused = 0
    for number in range(400):
        data = np.frombuffer(rois[number % len(rois)], np.uint8).copy()
        data[rng.integers(4, min(len(data), 130), 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        Path(f"{number}.roi").write_bytes(data.tobytes())
        try:
            drawn(read_outlines(Path(f"{number}.roi")))
        except InputError as error:
            assert error.__cause__ is None, error
            refused += 1
    assert 0 < refused < 400
