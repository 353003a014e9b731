"""The panel's parts that need no napari, and the run of `panel_in_napari.py` under Xvfb."""

import dataclasses
import importlib.util
import io
import json
import os
import shutil
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from made_up import phases, strokes_of
from woperator.api.file_batch import FileBatch
from woperator.io.images.reading import read_pages
from woperator.io.projects import (
    Project,
    ProjectImage,
    ProjectSettings,
    read_project,
    write_project,
)
from woperator.panel import jobs
from woperator.panel.channel_options import choice_of, chosen_numbers
from woperator.panel.folder_jobs import write_folder
from woperator.panel.folder_outputs import FolderOutputs, plan_folder
from woperator.panel.object_counting import CountingOptions
from woperator.panel.picture_files import open_picture
from woperator.panel.picture_prediction import PicturePrediction
from woperator.panel.pictures import picture_from_array
from woperator.panel.regions import Region
from woperator.panel.slide_strokes import SlideStrokes
from woperator.panel.snapshots import take_snapshot
from woperator.panel.strokes import read_strokes, stroke_file_names, write_strokes
from woperator.panel.worker import BackgroundJob
from woperator.support.progress import silent

TESTS = Path(__file__).parents[1]
GREY, LABELS = phases(0, 64)
STROKES = strokes_of(LABELS).astype(np.uint8)
COLOUR = np.dstack([GREY, GREY // 2, 255 - GREY])
DEEP = GREY.astype(np.uint16) * 16


def need(is_there, what):
    if not is_there:
        give_up = pytest.fail if os.environ.get("WOPERATOR_REQUIRE_NAPARI") else pytest.skip
        give_up(f"{what} is not installed")


def need_napari():
    need(all(map(importlib.util.find_spec, ("napari", "qtpy"))), "the napari extra")


@pytest.mark.slow
def test_the_panel_in_napari(tmp_path):
    """In a process of its own, with no settings of the user's, and never on the user's screen."""
    need_napari()
    need(shutil.which("xvfb-run"), "Xvfb")
    settings = {"XDG_CONFIG_HOME": str(tmp_path), "QT_QPA_PLATFORM": "xcb", "WAYLAND_DISPLAY": ""}
    screen = "xvfb-run", "-a", "-s", "-screen 0 1280x800x24"
    options = "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'runs'}"
    done = subprocess.run(
        [*screen, sys.executable, "-m", "pytest", *options, TESTS / "panel" / "panel_in_napari.py"],
        cwd=TESTS.parent,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr


def test_paint_names_the_missing_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    status, _, message = command("paint", TESTS / "stored_models" / "grey.png")
    assert status == 2 and 'pip install ".[napari]"' in message


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize("platform", [None, "xcb"])
def test_paint_without_a_display_says_so_once(platform):
    need_napari()
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM", "XDG_SESSION_TYPE")
    env = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(
        [sys.executable, "-m", "woperator", "paint", TESTS / "stored_models" / "grey.png"],
        env=env | ({"QT_QPA_PLATFORM": platform} if platform else {}),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert "needs a display" in done.stderr


def saved_by_pillow(name, *images):
    def save(folder):
        first, *others = images
        first.save(folder / name, **({"save_all": True, "append_images": others} if others else {}))
        return folder / name

    return save


def saved_by_imagej(pixels, axes):
    def save(folder):
        tifffile.imwrite(folder / "a.tif", pixels, imagej=True, metadata={"axes": axes})
        return folder / "a.tif"

    return save


CLEAR_TOP = np.where(np.indices(GREY.shape)[0] < 5, 0, 255).astype(np.uint8)
CHANNELS = np.stack([DEEP // 3, DEEP.T, DEEP[::-1], DEEP])
FILES = {  # how each is made, its leading axes, and how it is shown
    "rgba": (
        saved_by_pillow("a.png", Image.fromarray(np.dstack([COLOUR, CLEAR_TOP]))),
        (),
        "colour",
    ),
    "palette": (saved_by_pillow("a.png", Image.fromarray(COLOUR).quantize(64)), (), "colour"),
    "16-bit": (saved_by_pillow("a.png", Image.fromarray(DEEP)), (), "grey"),
    "channels": (saved_by_imagej(CHANNELS, "CYX"), (), "channels"),
    "hyperstack": (
        saved_by_imagej(np.tile(CHANNELS[2:], (2, 2, 1, 1, 1)), "TZCYX"),
        (2, 2),
        "channels",
    ),
    "unlike pages": (
        saved_by_pillow("a.tif", Image.fromarray(COLOUR[:40, :50]), Image.fromarray(GREY)),
        (2,),
        "colour",
    ),
}


@pytest.mark.parametrize(("save", "leading", "mode"), FILES.values(), ids=FILES)
def test_the_commands_agree_with_the_panel(save, leading, mode, tmp_path, command):
    (tmp_path / "images").mkdir()
    opened = open_picture(path := save(tmp_path / "images"))
    picture = opened.picture
    assert (picture.shape, opened.display_mode) == ((*leading, 64, 64), mode)
    painted = np.zeros(picture.shape, np.uint8)
    painted[(-1,) * len(leading)] = STROKES
    operator = jobs.learn([take_snapshot(picture, painted, "strokes")], 1, silent)
    prediction = PicturePrediction(operator, picture)
    prediction.fill(prediction.missing_pages(nearest_to=0), 1, silent)
    shown = prediction.labels.reshape(-1, 64, 64)
    assert np.mean(shown[-1] == LABELS + 1) > 0.6

    operator.save(tmp_path / "m.wop")
    assert command("apply", tmp_path / "m.wop", path, "-o", tmp_path / "out.tif")[0] == 0
    for labels, page in zip(shown, read_pages(tmp_path / "out.tif"), strict=True):
        rows, columns = page.raster.shape
        assert np.array_equal(labels[:rows, :columns], page.raster.values)

    strokes = tmp_path / "strokes" / stroke_file_names([(path.stem, picture.shape)])[0]
    write_strokes(strokes, painted, picture)
    assert np.array_equal(read_strokes(strokes, picture), painted)
    pairs = "--input", path.parent, "--ideal", strokes.parent
    assert command("train", *pairs, "--unlabelled", 0, "-o", tmp_path / "again.wop")[0] == 0
    again = woperator.load(tmp_path / "again.wop")
    assert (again.classes, again.info["pixels"]) == ((1, 2, 3), np.count_nonzero(painted))


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (0 * STROKES, "no strokes yet"),
        (7 * (STROKES > 0), "all strokes have the label 7"),
        (np.indices(GREY.shape)[0] % 18, "17 labels"),
        (STROKES - np.int8(2), "from 1 to 65,535; got -2"),
        (STROKES[:60], "a is 64 × 64, but b is 60 × 64"),
    ],
)
def test_strokes_that_cannot_be_learned(labels, words):
    with pytest.raises(woperator.InputError, match=words):
        jobs.learn(
            [take_snapshot(picture_from_array(GREY, "a", rgb=False), labels, "b")], 1, silent
        )


@pytest.mark.parametrize(
    ("axes", "scale"), [("ZCYX", (8, 2, 1)), ("TCYX", (1, 1, 1))], ids=["slices", "times"]
)
def test_thick_slices_are_shown_to_scale_and_channels_by_name(axes, scale, tmp_path):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    metadata = {"axes": axes, "Channel": {"Name": ["a", "b", "c", "d"]}, **sizes}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.stack([CHANNELS] * 2), metadata=metadata)
    opened = open_picture(tmp_path / "a.ome.tif")
    assert (opened.display_scale, opened.picture.channel_names) == (scale, ("a", "b", "c", "d"))


@pytest.mark.parametrize(
    ("numbers", "choice"),
    [({0}, ("DAPI",)), ({3, 1, 0}, ("DAPI", 1, 3)), ({0, 1, 2, 3}, None)],
)
def test_a_channel_is_chosen_by_its_name_if_that_is_its_own(numbers, choice):
    picture = picture_from_array(GREY, "a", rgb=False)
    picture = dataclasses.replace(picture, channel_names=("DAPI", "", "gfp", "GFP "))
    assert choice_of(picture, numbers) == choice
    assert chosen_numbers(picture, choice) == sorted(numbers)


def test_channels_chosen_by_number_may_be_named_differently(tmp_path):
    snapshots = []
    for dye in ("DAPI", "Hoechst"):
        path = tmp_path / f"{dye}.ome.tif"
        metadata = {"axes": "CYX", "Channel": {"Name": [dye, "GFP", "Cy5"]}}
        tifffile.imwrite(path, np.stack([GREY] * 3), photometric=1, metadata=metadata)
        snapshots.append(take_snapshot(open_picture(path).picture, STROKES, "strokes"))
    options = jobs.LearningOptions(channels=(0, 1))
    with pytest.warns(woperator.InputWarning, match="by number"):
        operator = jobs.learn(snapshots, 1, silent, quick=True, options=options)
    is_painted = STROKES > 0
    assert np.mean((operator.apply(path) == STROKES)[is_painted]) > 0.9


@pytest.mark.parametrize(("label", "words"), [(1, "no object"), (2, "no background")])
def test_marks_that_cannot_be_learned(label, words):
    taken = take_snapshot(picture_from_array(GREY, "a", rgb=False), label * (STROKES > 0), "b")
    with pytest.raises(jobs.TooFewStrokes, match=words):
        jobs.learn([taken], 1, silent, options=jobs.LearningOptions(objects=True))


def test_a_folder_gets_the_files_that_the_commands_write(tmp_path, command):
    model = TESTS / "stored_models" / "v2-classes.wop"
    operator = woperator.load(model)
    label = operator.classes[-1]
    images, ours, theirs = tmp_path / "images", tmp_path / "ours", tmp_path / "theirs"
    images.mkdir()
    Image.fromarray(GREY).save(images / "a.png")
    Image.fromarray(GREY.T).save(images / "b.png")
    plan = plan_folder(operator._model, FolderOutputs(), images, ours, is_counting=True, keep=[])
    selection = CountingOptions(label).selection(operator)
    write_folder(FileBatch(operator._runner, threads=1), selection, plan, silent)

    assert command("apply", model, images, "-o", f"{theirs}/")[0] == 0
    outputs = "--labels", theirs / "objects", "--summary", theirs / "summary.csv"
    outputs += "-o", theirs / "objects.csv"
    assert command("measure", model, images, "--class", label, *outputs)[0] == 0
    written = plan.image_outputs + plan.tables
    assert len(written) == 6
    for path in written:
        assert path.read_bytes() == (theirs / path.relative_to(ours)).read_bytes()


def test_a_snapshot_is_a_copy():
    painted = STROKES.copy()
    taken = take_snapshot(picture_from_array(GREY, "a", rgb=False), painted, "b")
    painted[:] = 0
    ((_, labels),) = taken.painted_inputs(2, silent)
    assert np.array_equal(labels, STROKES)


@pytest.mark.parametrize("task", ["Reading", "Choosing a plan"])
def test_cancelled_training_leaves_nothing_behind(task):
    painted = [take_snapshot(picture_from_array(GREY, "a", rgb=False), STROKES, "b")] * 2
    expected = jobs.learn(painted, 2, silent).scores(GREY)
    reached, cancelled, later = threading.Event(), threading.Event(), []

    def work(progress):
        def report(*news):
            if cancelled.is_set():
                later.append(news)
            if news[0] == task:
                reached.set()
                cancelled.wait()
            progress(*news)

        try:
            return jobs.learn(painted, 2, report)
        finally:
            reached.set()

    job = BackgroundJob(work)
    reached.wait()
    job.cancel()
    cancelled.set()
    following = BackgroundJob(lambda progress: jobs.learn(painted, 2, progress), after=job)
    following.wait()
    assert (job.is_running, job.result, job.error, later) == (False, None, None, [])
    assert np.array_equal(following.result.scores(GREY), expected)


def test_a_released_project_opens_whole():
    folder = TESTS / "stored_projects"
    project = read_project(folder / "v1.woproj")
    from_file, from_array, of_slide = project.entries
    assert (from_file.name, from_file.file) == ("phases", folder / "phases.png")
    assert np.array_equal(from_array.pixels, np.asarray(Image.open(from_file.file))[::-1, :64])
    (patch,) = of_slide.strokes.patches
    assert (of_slide.file, patch[:4]) == (folder / "slide.tif", (0, 0, 256, 1))
    assert project.classes == {1: ("dark é", "#ffd21f"), 2: ("", "#123456"), 3: ("", "#12b5e8")}
    with np.load(folder / "v1-contents.npz") as stored:
        for number, strokes in enumerate((from_file.strokes, from_array.strokes, patch.labels)):
            assert np.array_equal(strokes, stored[f"strokes-{number}"])
        prediction = woperator.Operator(project.model).apply(from_file.file)
        assert np.array_equal(prediction, stored["prediction"])


def test_a_project_of_version_2_opens_whole():
    folder = TESTS / "stored_projects"
    project = read_project(folder / "v2.woproj")
    from_file, of_slide = project.entries
    assert project.settings == ProjectSettings(
        level=1, channels=("DAPI", 2), learns_objects=True, counted_label=1, split=True, min_size=7
    )
    assert from_file.file == folder / "phases.png" and from_file.strokes[3, 4] == 2
    expected = np.zeros((600, 1100), np.uint8)
    expected[10:13, 510:515] = 1
    expected[520:528, 1024:1032] = 2
    strokes = SlideStrokes.from_patches(of_slide.strokes)
    assert strokes.shape == (2, 600, 1100)
    assert np.array_equal(strokes.read(Region(1, 0, 0, 600, 1100), step=1), expected)


def as_npy(array):
    np.save(packed := io.BytesIO(), array)
    return packed.getvalue()


def slide_with(patch):
    slide = {"name": "a", "paths": [], "rgb": False, "shape": [1, 64, 64], "patches": [patch]}
    return {"images": [slide]}


PATCH = {"strokes/0/0.npy": as_npy(STROKES)}
SETTINGS = dataclasses.asdict(ProjectSettings())


@pytest.mark.parametrize(
    ("changes", "members", "words"),
    [
        ({"format": "other"}, {}, "not a woperator project"),
        ({"version": 3}, {}, "newer woperator"),
        ({"settings": {}}, {}, "level"),
        ({"settings": SETTINGS | {"channels": [-1]}}, {}, "channels"),
        ({"settings": SETTINGS | {"channels": [" "]}}, {}, "channels"),
        ({"settings": SETTINGS | {"min_size": -1}}, {}, "least size"),
        (slide_with([0, 0, 0, 3]), PATCH, "not on a grid"),
        (slide_with([0, 0, 0, 0]), PATCH, "not on a grid"),
        (slide_with([0, 2, 0, 4]), PATCH, "not on a grid"),
        (slide_with([1, 0, 0, 1]), PATCH, "outside its slide"),
        (slide_with([0, 0, 0]), PATCH, "not 4 numbers"),
        (slide_with([0, 0, 0, 1]), {}, "0.npy is missing"),
        ({"images": [{"name": "a", "paths": [3], "rgb": False}]}, {}, "path of an image"),
        ({"classes": [{"label": 0, "name": "", "colour": "#000000"}]}, {}, "label"),
        ({"classes": [{"label": 1, "name": "", "colour": "red } *{"}]}, {}, "colour"),
        ({}, {"strokes/0.npy": as_npy(GREY / 2)}, "wrong type"),
        ({}, {"strokes/0.npy": as_npy(np.array([[{}]]))}, "damaged"),
        ({}, {"strokes/0.npy": as_npy(STROKES)[:-9]}, "damaged"),
        ({}, {"model.wop": b"PK"}, r"^the model in \S*a.woproj is truncated"),
    ],
)
def test_a_damaged_project_is_refused(changes, members, words, tmp_path):
    write_project(
        path := tmp_path / "a.woproj", Project([ProjectImage("a", STROKES)], {}, None, False)
    )
    assert np.array_equal(read_project(path).entries[0].strokes, STROKES)
    with zipfile.ZipFile(path) as archive:
        description = json.dumps(json.loads(archive.read("project.json")) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, contents in {"project.json": description, **members}.items():
            archive.writestr(name, contents)
    with pytest.raises(woperator.InputError, match=words) as raised:
        read_project(path)
    assert "a.woproj" in str(raised.value)
