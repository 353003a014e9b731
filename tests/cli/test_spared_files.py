"""A batch replaces nobody's annotations, and writes nothing under another format's name."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from hand_made import one_table
from made_up import with_objects
from slides_made import files_in, phase_operator, write_ngff, write_slide
from woperator.io.images.page import Page
from woperator.io.images.writing import write_pages
from woperator.objects.splitting import Splitting

nibabel = pytest.importorskip("nibabel")
mrcfile = pytest.importorskip("mrcfile")
zarr = pytest.importorskip("zarr")

NAMES = ["a.tif", "stack.tif", "slide.ome.tif", "a.zarr", "a.nii", "a.nii.gz", "a.mrc"]
DOTS = (np.random.default_rng(0).random((2, 32, 48)) < 0.1).astype(np.uint8)
MEASURE = ("measure", "m.wop", "in", "-o", "t.csv", "--labels", "labels")


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    woperator.Operator(one_table([(0, 0)], [False, True])).save("m.wop")
    Path("in").mkdir()
    Path("labels").mkdir()
    Image.fromarray(DOTS[0] * 255).save("in/0.png")


def write(path, values):
    """Write an image as another program would."""
    if path.name == "stack.tif":
        tifffile.imwrite(path, values, ome=True, metadata={"axes": "ZYX"})
    elif path.name == "slide.ome.tif":
        write_slide(path, values[0])
    elif path.suffix == ".tif":
        tifffile.imwrite(path, values[0], compression="zlib")
    elif path.suffix == ".zarr":
        write_ngff(path, values[0])
    elif path.suffix == ".mrc":
        mrcfile.write(path, values.astype(np.uint16))
    else:
        nibabel.save(nibabel.Nifti1Image(values.T, np.eye(4)), path)


def correct(path):
    """Change a pixel, and keep the file's mark."""
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            values, mark = tiff.asarray(), tiff.pages[0].software
        values.flat[0] = 99
        tifffile.imwrite(path, values, software=mark, compression="zlib")
    elif path.suffix == ".zarr":
        zarr.open_group(path, mode="r+")["0"][0, 0] = 99
    elif path.suffix == ".mrc":
        with mrcfile.open(path, "r+") as file:
            file.data[0, 0, 0] = 99
    else:
        image = nibabel.load(path, mmap=False)
        values = np.asarray(image.dataobj).copy()
        values[0, 0, 0] = 99
        nibabel.save(nibabel.Nifti1Image(values, image.affine, image.header), path)


def assert_refused(command, arguments, message):
    before = files_in(Path()), sorted(Path().iterdir())
    status, _, said = command(*arguments)
    assert status == 2 and str(message) in said
    assert (files_in(Path()), sorted(Path().iterdir())) == before


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [(), ("--skip-existing",)])
def test_annotations_are_not_replaced(command, name, options):
    write(Path("in", name), DOTS * 255)
    write(Path("labels", name), DOTS.astype(np.int32))
    assert_refused(command, (*MEASURE, *options), Path("labels", name))


@pytest.mark.parametrize("name", NAMES)
def test_our_labels_are_replaced_until_they_are_corrected(command, name):
    write(Path("in", name), DOTS * 255)
    assert command(*MEASURE)[0] == 0
    first = files_in(Path("labels"))
    assert "2 skipped" in command(*MEASURE, "--skip-existing")[1]
    assert command(*MEASURE, "--min-size", 2)[0] == 0 and files_in(Path("labels")) != first
    assert command(*MEASURE)[0] == 0 and files_in(Path("labels")) == first
    correct(Path("labels", name))
    assert_refused(command, MEASURE, Path("labels", name))


def test_strokes_and_damaged_files_are_not_replaced(command):
    write_pages("labels/0.tif", [Page(DOTS[0])])  # as the panel saves them
    assert_refused(command, MEASURE, "0.tif")
    Path("labels/0.tif").write_text("notes")
    assert_refused(command, MEASURE, "0.tif")


def test_an_object_model_replaces_outputs_and_spares_annotations(command):
    woperator.Operator(with_objects(phase_operator()._model, Splitting())).save("objects.wop")
    shutil.copy(Path(__file__).parents[1] / "stored_models" / "colour.png", "in/0.png")
    apply = ("apply", "objects.wop", "in", "-o", "labels")
    unmarked = DOTS[0].astype(np.int32)
    tifffile.imwrite("labels/0.tif", unmarked, compression="zlib", software=False, metadata=None)
    assert command(*apply)[0] == command(*apply)[0] == 0
    correct(Path("labels/0.tif"))
    assert_refused(command, apply, "0.tif")
    tifffile.imwrite("labels/0.tif", DOTS[0], imagej=True)
    assert_refused(command, apply, "0.tif")
    assert "1 skipped" in command(*apply, "--skip-existing")[1]
    assert command(*apply[:-1], "labels/0.tif")[0] == 0


@pytest.mark.parametrize("name", ["x.geojson", "x.JSON", "x.xlsx", "x.csv.gz", "x.zarr", "x/"])
def test_a_table_is_not_written_under_another_format_s_name(command, name):
    assert_refused(command, ("measure", "m.wop", "in", "-o", name), "the table is CSV")


@pytest.mark.parametrize("name", ["RoiSet.zip", "x.geojson", "x.csv", "x.h5", "x.nrrd"])
def test_a_folder_is_not_made_under_a_file_s_name(command, name):
    assert_refused(command, ("apply", "m.wop", "in", "-o", name), f"cannot write {name}")
    assert_refused(command, (*MEASURE[:-1], name), f"cannot write {name}")
    for spelling in (f"{name}/", name):
        assert command("apply", "m.wop", "in", "-o", spelling)[0] == 0
    assert Path(name, "0.png").exists()


def test_a_table_named_tsv_has_tabs(command):
    for name in ("x.csv", "x.tsv"):
        assert command("measure", "m.wop", "in", "-o", name)[0] == 0
    assert Path("x.tsv").read_text() == Path("x.csv").read_text().replace(",", "\t")


def test_names_that_promise_nothing_are_taken(command):
    assert command("apply", "m.wop", "in", "-o", "sigma0.5")[0] == 0
    assert command("measure", "m.wop", "in", "-o", "t.txt", "--labels", "run.v2")[0] == 0
    assert_refused(command, (*MEASURE[:-1], "x.tif"), "a folder of images")
