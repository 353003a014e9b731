"""The table of objects, against scikit-image's, and the command that writes it."""

import csv
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage.measure import label, regionprops_table

import woperator
from hand_made import one_table
from made_up import with_classes
from woperator.objects.properties import Calibration, measure_labels, table_from_sums
from woperator.objects.sums import HALO, merge_sums, sums_within

SIZES = ["area", "centroid", "equivalent_diameter_area", "axis_major_length", "axis_minor_length"]
OTHERS = ["label", "bbox", "extent", *(f"intensity_{k}" for k in ("mean", "std", "min", "max"))]
STORED = Path(__file__).parents[1] / "stored_models"
COPY = woperator.Operator(one_table([(0, 0)], [False, True]))


@st.composite
def labelled_images(draw):
    """Labels with gaps in their numbers, which touch, have holes and come in pieces."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    ndim = draw(st.sampled_from([2, 2, 3]))
    shape = tuple(rng.integers(2, 24 if ndim == 2 else 9, ndim))
    fields = ndimage.gaussian_filter(rng.random((5, *shape)), (0, *[rng.uniform(0, 2)] * ndim))
    labels = np.array([0, 1, 2, 7, 300], np.int32)[fields.argmax(axis=0)]
    values = rng.random((*shape, *draw(st.sampled_from([(), (3,), (5,)]))))
    return labels, values * 9 - 4 if draw(st.booleans()) else (values * 65535).astype(np.uint16)


def assert_as_skimage(table, labels, values):
    names = [*SIZES, *OTHERS, *(["perimeter", "eccentricity"] if labels.ndim == 2 else [])]
    for name, column in regionprops_table(labels, values, names).items():
        np.testing.assert_allclose(np.array(table[name], float), column, atol=1e-6, err_msg=name)


def columns_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        head, *rows = csv.reader(file)
    return {name: [row[place] for row in rows] for place, name in enumerate(head)}


def blobs(seed, shape=(40, 50)):
    return ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 1.5) > 0.53


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COPY.save("copy.wop")
    return "copy.wop"


@given(labelled_images())
def test_the_table_is_scikit_images(image):
    labels, values = image
    table = measure_labels(labels, values)
    assert_as_skimage(table, labels, values)
    rim = labels[np.pad(np.zeros(np.subtract(labels.shape, 2), bool), 1, constant_values=True)]
    assert table["touches_edge"].tolist() == np.isin(table["label"], rim).tolist()


@given(labelled_images(), st.sampled_from([(0.25, 0.25, 0.25), (4, 0.5, 0.7)]))
def test_calibrated_columns_are_scikit_images_with_a_spacing(image, spacing):
    labels, values = image
    spacing = spacing[: labels.ndim]
    table = measure_labels(labels, values, Calibration(spacing, "µm"))
    names = SIZES + ["perimeter"] * (spacing == (0.25, 0.25))
    expected = regionprops_table(labels, properties=names, spacing=spacing)
    expected[f"area_um{labels.ndim}"] = expected.pop("area")
    expected = {name + "_um" * ("_um" not in name): column for name, column in expected.items()}
    assert {name for name in table if "_um" in name} == set(expected)
    for name, column in expected.items():
        np.testing.assert_allclose(table[name], column, atol=1e-6, err_msg=name)


@given(labelled_images(), st.integers(3, 9))
def test_the_sums_of_blocks_give_the_table_of_the_whole(image, side):
    labels, values = image
    parts = []
    for ends in product(*(pairwise([*range(0, n, side), n]) for n in labels.shape)):
        read = tuple(slice(max(low - HALO, 0), high + HALO) for low, high in ends)
        origin = [part.start for part in read]
        box = tuple(
            slice(low - at, high - at) for (low, high), at in zip(ends, origin, strict=True)
        )
        parts.append(sums_within(labels[read], values[read], box, origin))
    table, whole = table_from_sums(merge_sums(parts), labels.shape), measure_labels(labels, values)
    for name, column in whole.items():
        np.testing.assert_allclose(table[name], column, atol=1e-12, err_msg=name)


def test_values_that_are_not_finite_stay_in_their_own_objects():
    table = measure_labels(np.array([[1, 1, 2, 2, 3, 3]]), np.array([[1, np.nan, np.inf, 1, 2, 4]]))
    np.testing.assert_array_equal(table["intensity_mean"], [np.nan, np.inf, 3])
    np.testing.assert_array_equal(table["intensity_total"], [np.nan, np.inf, 6])


def test_a_batch_gives_one_table_that_fits_its_labels(command, model, tmp_path):
    pages = {"a.png": [blobs(0)], "b.tif": [blobs(1), blobs(2)], "c.png": [np.zeros((9, 9), bool)]}
    for name, (first, *more) in pages.items():
        rest = {"save_all": True, "append_images": list(map(Image.fromarray, more))}
        Image.fromarray(first).save(name, **(rest if more else {}))
    status, out, _ = command("measure", model, *pages, "-o", "t.csv", "--labels", "labels")
    assert status == 0 and "0  c.png" in out
    assert f"{label(blobs(2)).max()}  b.tif (page 2)" in out
    table = {name: np.array(cells) for name, cells in columns_of(tmp_path / "t.csv").items()}
    for name, page in [("a.png", 1), ("b.tif", 1), ("b.tif", 2)]:
        saved = tifffile.imread(f"labels/{name[0]}.tif", key=page - 1)
        assert saved.dtype == np.int32 and (saved == label(pages[name][page - 1])).all()
        rows = (table["image"] == name) & (table["page"] == str(page))
        assert_as_skimage({k: v[rows] for k, v in table.items()}, saved, pages[name][page - 1] * 1)
    assert woperator.measure(COPY, "b.tif")["area"].sum() == blobs(1).sum() + blobs(2).sum()


def test_an_image_without_objects_has_all_the_columns(command, model, tmp_path):
    Image.new("1", (9, 9)).save("blank.png")
    assert command("measure", model, "blank.png", "-o", "t.csv", "--split")[0] == 0
    assert columns_of(tmp_path / "t.csv") == {
        name: [] for name in woperator.measure(COPY, blobs(0))
    }


def test_more_objects_than_16_bits_hold(command, model):
    dots = np.zeros((520, 520), bool)
    dots[::2, ::2] = True
    tifffile.imwrite("dots.tif", dots * np.uint8(255), imagej=True)
    assert (
        "67,600 objects" in command("measure", model, "dots.tif", "-o", "t.csv", "--labels", "l")[1]
    )
    assert (tifffile.imread("l/dots.tif") == label(dots)).all()


def test_only_calibrated_images_fill_the_columns_in_their_unit(command, model, tmp_path):
    square = np.pad(np.full((4, 4), 255, np.uint8), 3)
    tifffile.imwrite("a.tif", square, imagej=True, resolution=(4, 2), metadata={"unit": "micron"})
    Image.fromarray(square).save("b.png", dpi=(72, 72))
    Image.fromarray(square).save("c.png", dpi=(400, 400))
    assert command("measure", model, "a.tif", "b.png", "c.png", "-o", "t.csv")[0] == 0
    table = columns_of(tmp_path / "t.csv")
    assert table["area"] == ["16"] * 3 and table["area_um2"] == ["2.0", "", ""]
    assert (table["centroid-0_um"][0], table["centroid-1_um"][0]) == ("2.25", "1.125")
    assert table["area_inch2"][:2] == ["", ""]
    assert float(table["area_inch2"][2]) == pytest.approx(1e-4)


def test_classes_are_measured_apart_and_names_stay_text(command, model, tmp_path):
    image = np.asarray(Image.open(STORED / "colour.png"))
    stored = woperator.load(STORED / "v2-classes.wop")._model
    classes = replace(stored.classes, values=(0, 4, 7), names=("", "=1+1", "1-2"))
    op = woperator.Operator(with_classes(stored, classes))
    output = op.apply(image)
    for wanted, value in [(0, 0), ("7", 7), ("=1+1", 4)]:
        table = woperator.measure(op, image, class_=wanted)
        assert_as_skimage(table, label(output == value), image)
    with pytest.raises(woperator.InputError, match=r"one of the model's: 0, 4 \(=1\+1\)"):
        woperator.measure(op, image, class_=3)
    with pytest.warns(woperator.InputWarning, match="no class 0"):
        assert woperator.measure(woperator.Operator(stored), image)["area"].sum() == output.size

    op.save(model)
    Image.fromarray(image).save("=cmd().png")
    assert command("measure", model, "=cmd().png", "-o", "t.csv", "--min-size", 20)[0] == 0
    table = columns_of(tmp_path / "t.csv")
    areas = np.bincount(label(output).ravel())[1:]
    assert sorted(map(int, table["area"])) == sorted(areas[areas >= 20])
    names = set(zip(table["class"], table["class_name"], strict=True))
    assert names == {("4", "'=1+1"), ("7", "'1-2")} and set(table["image"]) == {"./=cmd().png"}


def test_a_damaged_file_is_named_and_the_rest_are_measured(command, model, tmp_path):
    Image.fromarray(blobs(0)).save("good.png")
    (tmp_path / "bad.png").write_bytes((tmp_path / "good.png").read_bytes()[:60])
    status, out, err = command("measure", model, "bad.png", "good.png", "-o", "t.csv")
    assert status == 2 and "bad.png" in err and "1 failed" in out
    assert set(columns_of(tmp_path / "t.csv")["image"]) == {"good.png"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "a.tif"], "overwrite the input"),
        (["-o", "copy.wop"], "overwrite the input"),
        (["-o", "t.xlsx"], "the table is CSV"),
        (["-o", "t.csv", "--labels", "."], "overwrite the input"),
        (["-o", "t.csv", "--labels", "t.csv"], "both the table and the folder"),
        (["-o", "t.csv", "--min-size", "-1"], "--min-size must be"),
        (["-o", "t.csv", "--class", "7"], "--class must be one of the model's: black, white"),
    ],
)
def test_bad_options_are_refused_before_any_work(command, model, tmp_path, options, message):
    Image.fromarray(blobs(0)).save("a.tif")
    status, _, err = command("measure", model, "a.tif", *options)
    assert status == 2 and message in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "copy.wop"]
