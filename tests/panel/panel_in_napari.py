"""The panel in a real napari window. `test_panel.py` runs these on a virtual screen."""

import csv
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import napari
import npe2
import numpy as np
import pytest
import tifffile
from numba.core import event
from PIL import Image, ImageColor
from qtpy.QtCore import QEvent, QEventLoop, QPoint, Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QColorDialog, QFileDialog, QMessageBox
from scipy import ndimage

import woperator
from made_up import noisy_blobs, phases, strokes_of, with_objects
from slides_made import read_level, small_blocks, write_ngff
from woperator.api import file_actions
from woperator.io.projects import read_project
from woperator.objects.splitting import Splitting
from woperator.panel import jobs, slide_follower, slides
from woperator.panel.controls.outputs_dialog import OutputsDialog
from woperator.panel.launching import open_window
from woperator.panel.object_counting import CountingOptions
from woperator.panel.picture_prediction import PicturePrediction
from woperator.panel.regions import Region
from woperator.panel.snapshots import take_snapshot
from woperator.panel.stroke_windows import strokes_in
from woperator.panel.widget import Panel
from woperator.support.progress import silent

GREY, LABELS = phases(0, 128)
STROKES = strokes_of(LABELS).astype(np.uint8)
_HUNG = 300  # seconds; a first run compiles


def wait_until(condition):
    deadline = time.monotonic() + _HUNG
    while not condition():
        assert time.monotonic() < deadline, "it hangs"
        QApplication.processEvents()
        time.sleep(0.005)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class User:
    """Works the panel by its buttons, and answers its dialogs."""

    def __init__(self, viewer, panel, monkeypatch):
        self.viewer, self.panel, self.monkeypatch = viewer, panel, monkeypatch
        self.session, self.layers = panel.session, viewer.layers
        self.outputs = {}  # which boxes to tick or untick, when asked what to write for a folder

    def press(self, button, path=None, then=None):
        """Click a button. `path` answers its file dialog, and `then` a second one for a folder."""
        for dialog, answer in {
            "getOpenFileName": (str(path), ""),
            "getOpenFileNames": ([str(path)], ""),
            "getSaveFileName": (str(path), ""),
        }.items():
            self.monkeypatch.setattr(QFileDialog, dialog, lambda *_, answer=answer: answer)
        chosen = iter(map(str, (path, then)))
        self.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(chosen))
        self.monkeypatch.setattr(OutputsDialog, "exec", lambda dialog: self._tick_outputs(dialog))
        if button in self.panel.menu_entries:
            assert self.panel.menu_entries[button].isEnabled()
            self.panel.menu_entries[button].trigger()
        else:
            assert self.panel.buttons[button].isEnabled()
            self.panel.buttons[button].click()

    def _tick_outputs(self, dialog):
        for name, is_wanted in self.outputs.items():
            assert dialog.boxes[name].isEnabled()
            dialog.boxes[name].setChecked(is_wanted)
        return True

    def do(self, button, *paths):
        self.press(button, *paths)
        return self.settle()

    def answer(self, button):
        """Answer all later questions with this button. Return the list that collects them."""
        asked, button = [], getattr(QMessageBox.StandardButton, button)
        self.monkeypatch.setattr(
            QMessageBox, "exec", lambda box: asked.append(box.text()) or button
        )
        return asked

    def key(self, key):
        QTest.keyClick(self.viewer.window._qt_viewer.canvas.native, key)
        self.panel._tick()

    def close_window(self):
        """Close the window from within the event loop, as napari's menu does."""
        loop = QEventLoop()
        QTimer.singleShot(0, lambda: (self.panel.window().close(), loop.quit()))
        loop.exec()

    def settle(self):
        """Wait for all work to end, and return the messages."""
        self.panel._tick()
        wait_until(lambda: self.session.is_idle)
        self.panel._tick()
        said = self.panel.messages.toPlainText()
        assert "Unexpected" not in said
        return said

    def choose(self, box, name):
        self.panel._tick()
        assert box.findText(name) >= 0
        box.activated.emit(box.findText(name))
        return self.settle()

    def paint(self, strokes=STROKES, at=()):
        """Paint `strokes` with napari's brush, a class at a time, on the slice `at`."""
        layer = self.session.strokes
        layer.brush_size = 1
        for label in np.unique(strokes[strokes > 0]):
            with layer.block_history():
                for point in np.argwhere(strokes == label):
                    layer.paint((*at, *point), label, refresh=False)
        layer.refresh()

    def look(self, row, column, width):
        """Move the view to a place, and zoom so that it spans this many pixels."""
        self.viewer.scene.camera.center = (row, column)
        self.viewer.scene.camera.zoom = max(self.viewer.canvas.size) / width
        self.settle()

    def open(self, path, pixels=GREY, strokes=None):
        Image.fromarray(pixels).save(path)
        self.do("Open images", path)
        if strokes is not None:
            self.session.strokes.data = strokes.copy()

    @property
    def rows(self):
        return self.panel.classes.rows

    @property
    def prediction(self):
        return self.layers["prediction"].data


@pytest.fixture(autouse=True)
def no_error_in_a_slot(monkeypatch):
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: raised.append(error))
    yield
    assert raised == []


@pytest.fixture(autouse=True)
def hurry(monkeypatch, request):
    """Shorten the pause after painting, and skip the warm-up in all tests but its own."""
    monkeypatch.setattr("woperator.panel.stroke_watcher._PAUSE_SECONDS", 0.05)
    if request.function is not test_paint_train_save_and_apply:
        monkeypatch.setattr(jobs, "warm_up", lambda *_: None)


@pytest.fixture(scope="module", autouse=True)
def plugin():
    """Register the plugin first: napari takes no new one after a window has been closed."""
    plugins = npe2.PluginManager.instance()
    plugins.discover()
    if "woperator" not in plugins:  # a checkout that is not installed has no entry point
        assert not os.environ.get("WOPERATOR_REQUIRE_NAPARI")
        manifest = Path(woperator.__file__).parent / "panel" / "napari.yaml"
        plugins.register(npe2.PluginManifest.from_file(manifest))


@pytest.fixture(scope="module")
def viewer():
    viewer = napari.Viewer(show=False)  # drawing in software is slow; `open_window` shows its own
    yield viewer
    viewer.close()


@pytest.fixture
def user(viewer, monkeypatch):
    viewer.window.add_dock_widget(panel := Panel(viewer), name="tested")
    yield User(viewer, panel, monkeypatch)
    viewer.window.remove_dock_widget(panel)
    viewer.layers.clear()


@pytest.fixture
def gate(monkeypatch):
    """Block the first quick fit, or full fit if `gate.quick` is False, until `gate.opened`."""
    fit = jobs._fit

    def held(pairs, conventions, threads, progress, *, quick):
        def report(*news):
            if quick == held.quick and not held.reached.is_set():
                progress(*news)
                held.thread = threading.current_thread()
                held.reached.set()
                held.opened.wait()
            if held.listens:
                progress(*news)

        held.learned.append(fit(pairs, conventions, threads, report, quick=quick))
        return held.learned[-1]

    held.reached, held.opened = threading.Event(), threading.Event()
    held.learned, held.listens, held.quick = [], True, True
    monkeypatch.setattr(jobs, "_fit", held)
    yield held
    held.opened.set()


def test_paint_train_save_and_apply(tmp_path, monkeypatch):
    """This test must come first, since it needs a process in which no kernel is loaded yet."""
    Image.fromarray(GREY).save(tmp_path / "a.png")
    with event.install_recorder("numba:compiler_lock") as early:
        user = User(*open_window([tmp_path / "a.png"]), monkeypatch)
        assert user.session.progress is None
        wait_until(lambda: not user.session.preview._fitting.is_busy)
    strokes = user.layers["a strokes"]
    with event.install_recorder("numba:compiler_lock") as late:
        picture = user.session.layers.picture(user.session.image)
        quick = jobs.learn([take_snapshot(picture, STROKES, "a")], None, silent, quick=True)
        PicturePrediction(quick, picture).fill([0], None, silent)
    assert early.buffer and not late.buffer

    user.key("2")
    canvas = user.viewer.window._qt_viewer.canvas.native
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(9, 9))
    assert (
        user.settle() == "" and strokes.data.max() == 2 and "a strokes" in user.panel.saved.text()
    )
    strokes.undo()
    assert user.settle() == "" and user.panel.saved.text() == ""

    assert user.layers.selection.active is strokes and strokes.mode == "paint"
    user.paint()
    assert user.do("Train") == "" and "3 classes" in user.panel.status.text()
    wrong, unsure = user.prediction != LABELS + 1, user.layers["unsure"].data
    assert set(np.unique(user.prediction)) == {1, 2, 3} and wrong.mean() < 0.15
    assert unsure[wrong].mean() > 2 * unsure[~wrong].mean()
    assert user.layers.selection.active is user.layers[-1] is strokes and strokes.mode == "paint"
    assert np.array_equal(strokes.data, STROKES)

    user.do("Save model", tmp_path / "m.wop")
    line = sys.executable, "-m", "woperator", "apply", "m.wop", "a.png", "-o", "out.png"
    subprocess.run(line, cwd=tmp_path, check=True)
    assert np.array_equal(Image.open(tmp_path / "out.png"), user.prediction)

    window, asked = user.panel.window(), user.answer("Cancel")
    user.close_window()
    assert window.isVisible() and asked == ["Not saved: a strokes. Save the project first?"]
    user.answer("Save")
    for name, stays in (("a.png/work", True), ("work", False)):  # the first cannot be written
        answer = str(tmp_path / name), ""
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, answer=answer: answer)
        user.close_window()
        assert window.isVisible() is stays

    user = User(*open_window([tmp_path / "work.woproj"]), monkeypatch)
    assert user.settle() == "" and np.array_equal(user.session.strokes.data, STROKES)
    assert np.array_equal(Image.open(tmp_path / "out.png"), user.prediction)
    user.viewer.close()


def test_the_list_of_classes_and_the_view(user, tmp_path, command, monkeypatch):
    user.open(tmp_path / "a.png")
    strokes = user.session.strokes
    user.key("3")
    assert list(user.rows) == [1, 2] and strokes.selected_label == 1
    user.do("Add class")
    assert list(user.rows) == [1, 2, 3] and strokes.selected_label == 3
    user.key("1")  # which in napari is the eraser
    assert (strokes.selected_label, strokes.mode) == (1, "paint")
    assert user.rows[1].choice.isChecked()
    user.viewer.update_status_from_cursor()  # as any move of the mouse does
    assert user.viewer.help.startswith("1 to 9")
    user.layers.selection.active = user.layers["a"]
    user.rows[2].choice.click()
    assert user.layers.selection.active is strokes and strokes.selected_label == 2

    strokes.data = np.where(STROKES == 3, 20, STROKES)
    user.do("Train")
    shares = {label: row.share.text() for label, row in user.rows.items()}
    assert shares == {3: ""} | {n: f"{np.mean(user.prediction == n):.1%}" for n in (1, 2, 20)}
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#102030"))
    user.rows[20].swatch.click()
    prediction, unsure = user.layers["prediction"], user.layers["unsure"]
    for label, colour in ((1, "#ffd21f"), (20, "#102030")):
        for layer in (strokes, prediction):
            assert np.allclose(255 * layer.get_color(label)[:3], ImageColor.getrgb(colour), atol=1)
    QTest.keyClicks(user.rows[2].name, " <b>big pore")
    user.do("Save model", tmp_path / "m")
    assert "Classes     1, 2 (<b>big pore), 20" in command("inspect", tmp_path / "m.wop")[1]

    user.panel.outlines_box.click()
    assert (prediction.contour, prediction.opacity) == (1, 1)
    user.key("h")
    user.do("Train")
    assert not (prediction.visible or unsure.visible or user.panel.shown_box.isChecked())
    user.key("h")
    assert prediction.visible and unsure.visible and strokes.visible and prediction.contour == 1
    unsure.visible = False
    user.panel.shown_box.click()
    user.panel.shown_box.click()
    assert prediction.visible and not unsure.visible

    user.rows[2].name.selectAll()
    QTest.keyClick(user.rows[2].name, Qt.Key.Key_Delete)
    user.do("Load model", tmp_path / "m.wop")
    assert user.rows[2].name.text() == "<b>big pore"
    user.session.close()
    assert not strokes.keymap and not user.viewer.keymap


def test_a_quick_preview_is_improved_until_the_next_stroke(user, gate, tmp_path):
    user.open(tmp_path / "a.png", strokes=STROKES * (STROKES < 3))
    gate.quick = False
    user.panel.live_box.click()
    wait_until(lambda: gate.reached.is_set() and "Improving" in user.panel.status.text())
    (quick,) = gate.learned
    assert np.array_equal(user.prediction, quick.apply(GREY))
    user.press("Save model", tmp_path / "m.wop")
    assert "a better one" in user.panel.messages.toPlainText()
    assert np.array_equal(woperator.load(tmp_path / "m.wop").scores(GREY), quick.scores(GREY))

    user.paint(STROKES * (STROKES == 3))
    user.panel._tick()
    gate.opened.set()
    gate.thread.join()
    assert gate.learned == [quick]
    user.settle()
    assert [operator.classes for operator in gate.learned] == [(1, 2), (1, 2, 3), (1, 2, 3)]
    user.do("Save model", tmp_path / "m.wop")
    best = woperator.train([(GREY, STROKES)], unlabelled=0)
    assert np.array_equal(woperator.load(tmp_path / "m.wop").scores(GREY), best.scores(GREY))
    assert np.array_equal(user.prediction, best.apply(GREY))


def test_the_slice_in_view_comes_first(user, gate):
    stack = np.stack([np.roll(GREY, 9 * z, 0) for z in range(5)])
    user.viewer.add_image(stack, scale=(3, 1, 1))
    user.do("New strokes")
    user.session.strokes.data[0] = STROKES
    user.viewer.dims.set_current_step(0, 3)
    gate.quick = False
    user.press("Train")
    wait_until(gate.reached.is_set)
    assert np.flatnonzero(user.prediction.any(axis=(1, 2))).tolist() == [3]
    user.viewer.dims.set_current_step(0, 1)
    wait_until(lambda: user.layers["prediction"]._slice.image.view.any())
    assert np.flatnonzero(user.prediction.any(axis=(1, 2))).tolist() == [1, 3]
    gate.opened.set()
    user.settle()
    assert np.array_equal(user.prediction, [gate.learned[1].apply(page) for page in stack])


def test_a_project_holds_all_the_work(user, tmp_path):
    (first := tmp_path / "first").mkdir()
    assert "nothing to save" in user.do("Save project", first / "p.woproj")
    user.open(first / "a.png", strokes=STROKES)
    user.open(first / "b.png", GREY.T, STROKES.T * (STROKES.T == 1))
    user.viewer.add_image(GREY[::-1], name="array")
    user.choose(user.panel.inputs.image_box, "array")
    user.do("New strokes")
    user.session.strokes.data = STROKES[::-1].copy()
    user.choose(user.panel.inputs.image_box, "b")
    user.rows[1].name.textEdited.emit("é <i>")
    user.session.recolour(2, "#123456")
    user.panel.live_box.click()
    assert user.settle() == "" and "Not saved" in user.panel.saved.text()
    assert "overwrite the input" in user.do("Save project", first / "a.png")
    user.do("Save project", first / "p.woproj")
    assert user.panel.saved.text() == "Project: p.woproj"
    before = {layer.name: layer.data.copy() for layer in user.layers}
    classes = user.session.layers.legend.names_and_colours()

    moved = first.rename(tmp_path / "moved")
    user.panel.live_box.click()
    user.rows[1].name.textEdited.emit("other")
    user.paint(STROKES * (STROKES == 2))
    asked = user.answer("Cancel")
    user.do("Open project", moved / "p.woproj")
    assert "b strokes, the list of classes" in asked[0] and user.rows[1].name.text() == "other"
    user.answer("Discard")
    assert "not a woperator project" in user.do("Open project", moved / "a.png")
    assert user.do("Open project", moved / "p.woproj") == "" and len(user.layers) == len(before)
    assert all(np.array_equal(user.layers[name].data, data) for name, data in before.items())
    assert (
        user.session.layers.legend.names_and_colours() == classes
        and user.rows[1].name.text() == "é <i>"
    )
    assert user.session.image.name == "b" and user.panel.live_box.isChecked()
    assert user.panel.status.text().startswith("Loaded") and user.session.unsaved() == []

    (moved / "a.png").unlink()
    Image.fromarray(GREY[:99]).save(moved / "b.png")
    said = user.do("Open project", moved / "p.woproj")
    assert "a.png: no such file" in said and "a strokes has no image" in said
    assert "shapes differ" in said and "b strokes has no image" in said
    user.do("Save project")
    kept = {entry.name: entry for entry in read_project(moved / "p.woproj").entries}
    assert all(np.array_equal(kept[name].strokes, before[f"{name} strokes"]) for name in "ab")
    assert kept["a"].file == moved / "a.png"


def test_a_released_project_shows_its_strokes_and_prediction(user, monkeypatch):
    small_blocks(monkeypatch.setattr)  # as when it was stored, so that its small slide is one
    folder = Path(__file__).parents[1] / "stored_projects"
    assert user.do("Open project", folder / "v1.woproj") == ""
    with np.load(folder / "v1-contents.npz") as stored:
        assert np.array_equal(user.layers["phases strokes"].data, stored["strokes-0"])
        assert np.array_equal(user.layers["array strokes"].data, stored["strokes-1"])
        on_slide = strokes_in(user.layers["slide strokes"])
        assert np.array_equal(on_slide.read(Region(0, 0, 256, 133, 384), 1), stored["strokes-2"])
        assert np.array_equal(user.prediction, stored["prediction"])
    assert user.rows[1].name.text() == "dark é"


def test_apply_to_a_folder(user, tmp_path, monkeypatch):
    images, results = tmp_path / "images", tmp_path / "results.png"
    images.mkdir()
    user.open(images / "a.png", strokes=STROKES)
    (images / "b<i>.png").write_text("no picture")
    tifffile.imwrite(images / "c.tif", np.stack([GREY.T, GREY]))
    assert not user.panel.buttons["Apply to a folder"].isEnabled()
    user.do("Train")
    assert "overwrite the input" in user.do("Apply to a folder", images, images)
    said = user.do("Apply to a folder", images, results)
    assert "b<i>.png" in said and f"Wrote 2 images to {results}, 1 failed" in said
    written = Image.open(results / "a.png")
    assert np.array_equal(written, user.prediction) and written.getpalette()[3:6] == [255, 210, 31]
    assert np.array_equal(tifffile.imread(results / "c.tif")[1], user.prediction)

    (results / "c.tif").unlink()
    asked = user.answer("No")
    assert user.do("Apply to a folder", images, results) == "" and "a.png" in asked[0]
    user.answer("Yes")
    opened, convert = threading.Event(), file_actions.convert_file

    def held(source, *more, **options):
        assert source.name == "a.png" or opened.wait(_HUNG)
        convert(source, *more, **options)

    monkeypatch.setattr(file_actions, "convert_file", held)
    user.press("Apply to a folder", images, results)
    wait_until(lambda: user.panel.status.text() == "Applying: b<i>.png, 2 of 3")
    assert user.panel.bar.value() == 33 and "Cancelled" in user.do("Cancel")
    opened.set()
    user.session.folder_jobs._job.wait()
    assert sorted(path.name for path in results.glob("[!.]*")) == ["a.png", "summary.csv"]
    assert [row["image"] for row in rows_of(results / "summary.csv")] == [str(images / "a.png")]


def test_objects_are_counted_and_measured(user, tmp_path, command):
    rows, columns = np.indices((64, 64))
    discs = [(20, 14, 9), (20, 30, 9), (48, 16, 7), (48, 48, 3)]  # the first two touch
    inside = np.any([np.hypot(rows - y, columns - x) < r for y, x, r in discs], axis=0)
    stack = np.where([inside, inside & (rows > 35), 0 * inside], 200, 50).astype(np.uint8)
    (images := tmp_path / "images").mkdir()
    tifffile.imwrite(path := images / "a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    user.do("Open images", path)
    user.viewer.dims.set_current_step(0, 0)
    user.session.strokes.data[0, ::2] = 1 + inside[::2]
    user.rows[2].name.textEdited.emit("=<b>")
    user.do("Train")
    controls = user.panel.objects
    assert user.choose(controls.class_box, "2 (=<b>)") == ""
    parts = [ndimage.label(page == 2, np.ones((3, 3)))[0] for page in user.prediction]
    assert np.array_equal(user.layers["objects"].data, parts)
    assert controls.count.text() == "3 in this slice, 5 objects in all"
    controls.split_box.click()
    controls.size_box.setValue(60)
    assert user.settle() == "" and controls.count.text() == "3 in this slice, 4 objects in all"

    assert "overwrite the input" in user.do("Save table", path)
    assert "Wrote 4 objects" in user.do("Save table", tmp_path / "panel.csv")
    assert "1 numbered image" in user.do("Apply to a folder", images, tmp_path / "results")
    user.do("Save model", tmp_path / "m.wop")
    options = "--class", 2, "--split", "--min-size", 60, "-o", tmp_path / "command.csv"
    options += "--labels", tmp_path / "labels", "--summary", tmp_path / "summary.csv"
    assert command("measure", tmp_path / "m.wop", path, *options)[0] == 0
    for ours, theirs in (("objects/a.tif", "labels/a.tif"), ("summary.csv", "summary.csv")):
        assert (tmp_path / "results" / ours).read_bytes() == (tmp_path / theirs).read_bytes()
    for name in ("panel.csv", "results/objects.csv"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "command.csv").read_bytes()

    user.outputs = {"predictions": False, "numbered": False, "summary": False}
    user.do("Apply to a folder", images, tmp_path / "only")
    assert [path.name for path in (tmp_path / "only").glob("[!.]*")] == ["objects.csv"]
    user.outputs["table"] = False
    assert "nothing to write" in user.do("Apply to a folder", images, tmp_path / "none")

    user.do("Save project", tmp_path / "work.woproj")
    controls.size_box.setValue(0)
    controls.split_box.click()
    user.choose(controls.class_box, "(none)")
    asked = user.answer("Discard")
    assert user.do("Open project", tmp_path / "work.woproj") == "" and "the settings" in asked[0]
    assert controls.count.text().endswith("4 objects in all") and user.session.unsaved() == []
    assert controls.split_box.isChecked() and controls.size_box.value() == 60
    user.viewer.dims.set_current_step(0, 0)

    model = with_objects(user.session.operator._model, Splitting())
    controls.split_box.click()
    user.panel.live_box.click()
    user.session.strokes.data = (3 - user.session.strokes.data) % 3
    assert user.settle() == "" and controls.count.text() == "1 in this slice, 3 objects in all"
    user.choose(controls.class_box, "(none)")
    assert "objects" not in user.layers and user.layers["prediction"].opacity > 0

    woperator.Operator(model).save(tmp_path / "objects.wop")
    controls.size_box.setValue(0)
    assert user.do("Load model", tmp_path / "objects.wop") == ""
    assert np.array_equal(user.layers["objects"].data[0], woperator.Operator(model).apply(stack[0]))
    assert np.array_equal(user.layers["objects"].data > 0, user.prediction)
    assert controls.count.text() == "4 in this slice, 6 objects in all"


def test_live_update_follows_strokes_and_undoing(user, tmp_path):
    user.open(tmp_path / "a.png")
    user.panel.live_box.click()
    user.paint(STROKES * (STROKES == 1))
    assert user.settle().startswith("Waiting") and "prediction" not in user.layers
    user.paint(STROKES * (STROKES > 1))
    assert user.settle() == "" and user.prediction.max() == 3
    user.session.strokes.undo()
    assert user.settle() == "" and user.prediction.max() == 2
    operator = user.session.operator
    user.session.strokes.refresh()
    assert user.settle() == "" and user.session.operator is operator


def test_cancel(user, gate, tmp_path):
    user.open(tmp_path / "a.png", strokes=STROKES)
    user.press("Train")
    wait_until(gate.reached.is_set)
    user.do("Cancel")
    gate.opened.set()
    gate.thread.join()
    assert user.settle() == "" and user.panel.status.text() == "Cancelled."
    assert gate.learned == [] and "prediction" not in user.layers
    assert user.do("Train") == "" and user.prediction.max() == 3


def test_a_stale_result_is_dropped(user, gate, tmp_path):
    user.open(tmp_path / "a.png", strokes=STROKES)
    gate.listens = False  # so that the first training runs to its end
    user.press("Train")
    wait_until(gate.reached.is_set)
    user.session.strokes.data[STROKES == 3] = 9
    user.press("Train")
    gate.opened.set()
    user.settle()
    assert [operator.classes for operator in gate.learned] == [(1, 2, 3), (1, 2, 9), (1, 2, 9)]
    assert user.session.operator.classes == (1, 2, 9) and user.prediction.max() == 9


def test_closing_the_window_ends_training(gate, tmp_path, monkeypatch):
    Image.fromarray(GREY).save(tmp_path / "a.png")
    user = User(*open_window([tmp_path / "a.png"]), monkeypatch)
    user.session.strokes.data = STROKES.copy()
    user.press("Train")
    wait_until(gate.reached.is_set)
    user.panel.window().close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gate.opened.set()
    gate.thread.join()
    assert gate.learned == [] and user.session.operator is None


def test_errors_are_plain_messages_and_keep_the_strokes(user, tmp_path, monkeypatch):
    assert "no image" in user.do("Train")
    (tmp_path / "<b>bad.png").write_text("no picture")
    assert "<b>bad.png" in user.do("Open images", tmp_path / "<b>bad.png")
    user.open(tmp_path / "a.png")
    assert "no strokes" in user.do("Train") and "no strokes" in user.do("Save strokes", tmp_path)
    user.session.strokes.data = STROKES.copy()
    assert "Error" in user.do("Load model", tmp_path / "a.png")
    assert "not a folder" in user.do("Save strokes", tmp_path / "a.png")
    user.do("Train")
    assert "overwrite the input" in user.do("Save model", tmp_path / "a.png")

    user.viewer.add_labels(STROKES[:100], name="<i>short</i>")
    user.choose(user.panel.inputs.strokes_box, "<i>short</i>")
    assert "<i>short</i> is 100 × 128" in user.do("Train")
    user.choose(user.panel.inputs.strokes_box, "a strokes")
    monkeypatch.setattr(jobs, "_fit", lambda *_, **__: 1 / 0)
    user.press("Train")
    wait_until(lambda: "ZeroDivisionError" in user.panel.messages.toPlainText())
    assert np.array_equal(user.layers["a strokes"].data, STROKES)
    assert user.panel.status.textFormat() == Qt.TextFormat.PlainText


def test_warnings_are_messages(user):
    pixels = GREY / 255
    pixels[0, 0] = np.nan
    user.viewer.add_image(pixels, name="holed")
    user.viewer.add_labels(STROKES.copy())
    said = user.do("Train")
    assert "Warning: holed" in said and "NaN" in said and user.prediction.max() == 3


def test_several_images_and_their_saved_strokes(user, tmp_path, command):
    images, saved = tmp_path / "images", tmp_path / "strokes"
    images.mkdir()
    other, labels = phases(1, 96)
    user.open(images / "a.png", strokes=STROKES * (STROKES < 3))
    user.open(images / "b.png", other, strokes_of(labels) * (labels == 2))
    user.open(images / "c.png", GREY.T)
    user.choose(user.panel.inputs.image_box, "b")
    assert user.do("Train") == "" and np.mean(user.prediction == labels + 1) > 0.7
    user.choose(user.panel.inputs.image_box, "a")
    assert np.array_equal(user.prediction, user.session.operator.apply(GREY))
    assert [user.layers[name].visible for name in "abc"] == [True, False, False]

    user.layers["a"].name = "renamed"
    user.do("Save strokes", saved)
    assert user.panel.inputs.image_box.currentText() == "renamed"
    pairs = "--input", images, "--ideal", saved
    assert command("train", *pairs, "--unlabelled", 0, "-o", tmp_path / "m.wop")[0] == 0
    assert woperator.load(tmp_path / "m.wop").info["pixels"] == user.session.operator.info["pixels"]

    user.do("New strokes")
    before = (saved / "a_labels.png").read_bytes()
    for answer, is_kept in (("No", True), ("Yes", False)):
        user.answer(answer)
        said = user.do("Save strokes", saved)
        assert ((saved / "a_labels.png").read_bytes() == before) is is_kept
    assert "a strokes was not saved" in said


def test_loading_strokes_replaces_none(user, tmp_path):
    Image.fromarray(STROKES).save(tmp_path / "saved.png")
    Image.fromarray(STROKES[:9]).save(tmp_path / "small.png")
    user.open(tmp_path / "a.png", strokes=STROKES.T)
    assert "shapes differ" in user.do("Load strokes", tmp_path / "small.png")
    user.do("Load strokes", tmp_path / "saved.png")
    assert np.array_equal(user.session.strokes.data, STROKES)
    assert np.array_equal(user.layers["a strokes"].data, STROKES.T)


def test_loading_models(user, tmp_path):
    noisy, clean = noisy_blobs(0)
    woperator.design([(noisy, clean)], "3x3").save(tmp_path / "<b>binary.wop")
    user.open(tmp_path / "a.png", noisy)
    user.panel.live_box.click()
    user.do("Load model", tmp_path / "<b>binary.wop")
    assert np.array_equal(user.prediction, woperator.load(tmp_path / "<b>binary.wop").apply(noisy))
    assert "<b>binary.wop" in user.panel.status.text() and not user.panel.live_box.isChecked()

    two = np.stack([GREY, GREY.T])
    woperator.train([(two, STROKES)], unlabelled=0, channel_axis=0).save(tmp_path / "two.wop")
    assert "the model needs 2" in user.do("Load model", tmp_path / "two.wop")
    assert "prediction" not in user.layers


def test_a_stack_of_channels(user, tmp_path, command):
    stack = np.stack([[GREY.T, GREY.T], [GREY[::-1], GREY], [GREY, GREY[::-1]]]) * np.uint16(16)
    tifffile.imwrite(path := tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    user.do("Open images", path)
    assert len(user.layers) == 3 and user.panel.inputs.image_box.count() == 1
    user.open(tmp_path / "flat.png", GREY[:50])
    user.choose(user.panel.inputs.image_box, "a (2 channels)")
    user.paint(at=(1,))
    user.layers.remove("a, channel 0")
    user.do("Train")
    user.do("Save model", tmp_path / "m.wop")
    assert command("apply", tmp_path / "m.wop", path, "-o", tmp_path / "out.tif")[0] == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), user.prediction)
    assert np.mean(user.prediction[1] == LABELS + 1) > 0.7


def test_strokes_on_some_slices_train_a_model_of_volumes(user, tmp_path, command):
    series = np.array([[np.roll(GREY, z + 9 * t, 1)[:48, :48] for t in (0, 1)] for z in range(6)])
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", series, metadata={"axes": "ZTYX", **sizes})
    user.do("Open images", path)
    user.viewer.dims.order = (1, 2, 0, 3)  # from the side, 6 slices of 2 µm by 48 pixels of 0.5
    assert all(layer.scale.tolist() == [4, 1, 1, 1] for layer in user.layers)
    user.viewer.dims.order = (0, 1, 2, 3)
    for z in (1, 4):
        user.session.strokes.data[z, 0] = np.roll(STROKES, z, 1)[:48, :48]
    user.panel.volume_box.click()
    user.do("Train")
    op = user.session.operator
    assert op.ndim == 3 and op._model.voxel == ((2, 0.5, 0.5), "µm")
    user.do("Save model", tmp_path / "m.wop")
    assert command("apply", tmp_path / "m.wop", path, "-o", tmp_path / "b.ome.tif")[0] == 0
    assert np.array_equal(user.prediction, tifffile.imread(tmp_path / "b.ome.tif"))
    assert np.array_equal(user.prediction[:, 1], op.apply(series[:, 1]))
    user.session.set_counting(CountingOptions(op.classes[-1]))
    user.settle()
    table = woperator.measure(op, path, class_=op.classes[-1])
    assert user.panel.objects.count.text().startswith(f"{len(table['label'])} object")


def test_a_file_that_napari_reads_otherwise(user, tmp_path):
    two = np.stack([GREY, GREY.T])
    tifffile.imwrite(tmp_path / "a.tif", two, imagej=True, metadata={"axes": "CYX"})
    user.viewer.open(tmp_path / "a.tif", plugin="napari")
    user.do("New strokes")
    user.session.strokes.data[0] = STROKES
    assert "may give other labels" in user.do("Train") and user.prediction.shape == two.shape


def test_scale(user):
    colour = np.dstack([GREY, GREY // 2, 255 - GREY])
    image = user.viewer.add_image(colour, rgb=True, scale=(2, 0.5), translate=(10, 20))
    strokes = user.viewer.add_labels(STROKES.copy())
    assert "scales or positions differ" in user.do("Train")
    strokes.scale, strokes.translate = image.scale, image.translate
    assert user.do("Train") == ""
    assert all(np.allclose(layer.extent.world, image.extent.world) for layer in user.layers)
    image.scale = 3, 3
    assert [tuple(layer.scale) for layer in user.layers] == [(3, 3)] * 4


def test_removed_layers(user, gate, tmp_path):
    user.open(tmp_path / "a.png", strokes=STROKES)
    user.press("Train")
    wait_until(gate.reached.is_set)
    user.layers.remove("a")
    gate.opened.set()
    assert user.settle() == "" and [layer.name for layer in user.layers] == ["a strokes"]
    user.do("Save strokes", tmp_path)
    assert np.array_equal(Image.open(tmp_path / "a_labels.png"), STROKES)

    user.viewer.add_image(GREY)
    user.choose(user.panel.inputs.strokes_box, "a strokes")
    user.layers.remove("prediction")
    assert user.do("Train") == "" and user.prediction.max() == 3
    user.layers.remove("a strokes")
    assert "no strokes" in user.do("Train")


def test_napari_finds_the_plugin(viewer, monkeypatch):
    viewer.add_image(GREY)
    viewer.add_labels(STROKES.copy())
    panel = viewer.window.add_plugin_dock_widget("woperator", "Learn from strokes")[1]
    user = User(viewer, panel, monkeypatch)
    assert user.do("Train") == "" and np.mean(user.prediction == LABELS + 1) > 0.85
    viewer.window.remove_dock_widget(panel)
    viewer.layers.clear()


@pytest.fixture
def small_slides(monkeypatch):
    """Make an image of a few hundred pixels a slide, of which only a part can be in view."""
    small_blocks(monkeypatch.setattr)
    monkeypatch.setattr(slides, "MARGIN", 48)
    monkeypatch.setattr(slides, "_MAX_OVERVIEW_SIDE", 512)
    monkeypatch.setattr(slide_follower, "_MAX_VIEW_SIDE", 200)
    monkeypatch.setattr(slide_follower, "_OVERVIEW_CELLS", 64)


def test_a_slide_is_read_and_predicted_where_it_is_in_view(user, small_slides, tmp_path):
    stack = np.tile(GREY, (2, 3, 4))
    source = write_ngff(tmp_path / "in" / "a.ome.zarr", stack, "zyx", (1, 64, 64), levels=3)
    session = user.session

    def look(page, row, column):
        user.viewer.dims.set_point(0, page)
        user.look(row, column, width=40)
        region = session.layers.slide_region_of(session.image).region
        assert region.contains(Region(page, row - 10, column - 10, row + 10, column + 10))
        return np.s_[page, region.top : region.bottom, region.left : region.right]

    session.open_images([source])
    assert user.layers["a"].multiscale and np.array_equal(
        user.layers["a"].data[1], stack[:, ::2, ::2]
    )
    painted, box = np.zeros(stack.shape, np.uint8), look(1, 64, 320)
    painted[box] = np.tile(STROKES, (2, 3, 4))[box]
    session.strokes.data = painted[box][None].copy()
    user.do("Train")
    for place in ((0, 300, 70), (1, 320, 450)):
        there = look(*place)
        assert np.array_equal(user.prediction[0], session.operator.apply(stack[there]))
        assert user.layers["prediction"].translate.tolist() == [
            place[0],
            *(s.start for s in there[1:]),
        ]
    assert [layer.name for layer in user.layers] == ["a", "unsure", "prediction", "a strokes"]

    user.do("Save strokes", tmp_path / "strokes")
    for level in (0, 1):
        saved = read_level(tmp_path / "strokes" / "a_labels.ome.zarr", level)
        assert np.array_equal(saved, painted[:, :: level + 1, :: level + 1])
    user.do("Apply to a folder", tmp_path / "in", tmp_path / "out")
    assert np.array_equal(
        read_level(tmp_path / "out" / "a.ome.zarr")[0], session.operator.apply(stack[0])
    )
    session.save_project(tmp_path / "work.woproj")
    session.open_project(tmp_path / "work.woproj")
    assert look(1, 64, 320) == box and np.array_equal(session.strokes.data[0], painted[box])
    assert not session.unsaved()

    moved = source.rename(tmp_path / "moved.ome.zarr")
    assert "has no image" in user.do("Open project", tmp_path / "work.woproj")
    user.do("Save project")
    user.do("Open project", tmp_path / "work.woproj")
    user.do("Open images", moved)
    assert user.choose(user.panel.inputs.strokes_box, "a.ome strokes").count("Error") == 0
    assert look(1, 64, 320) == box and np.array_equal(session.strokes.data[0], painted[box])


def test_a_slides_strokes_are_corrected_at_any_zoom(user, small_slides, tmp_path):
    source = write_ngff(tmp_path / "a.ome.zarr", np.tile(GREY, (5, 8)), chunks=(64, 64), levels=3)
    user.do("Open images", source)
    strokes = user.session.strokes
    places = [(100, 500), (100, 520), (120, 510), (120, 540)]  # on both sides of a tile's edge

    def dab(place, label):
        strokes.paint(strokes.world_to_data(place), label)

    def labels_at_places():
        everything = strokes_in(strokes).read(Region(0, 0, 0, 640, 1024), step=1)
        return [everything[place] for place in places]

    user.look(100, 510, width=100)
    for place in places:
        dab(place, 1)
    user.look(320, 512, width=1500)
    assert strokes.scale.tolist() == [16, 16] and strokes.mode == "paint"
    assert all(strokes.get_value(place, world=True) == 1 for place in places)
    before = strokes_in(strokes)
    strokes.undo()  # which must not replay a step that was made on another grid
    dab(places[0], 2)
    strokes.undo()
    assert strokes_in(strokes) is before
    strokes.brush_size = 1
    dab(places[3], 0)
    assert labels_at_places() == [1, 1, 1, 0]

    user.look(130, 550, width=160)
    strokes.brush_size = 7
    dab(places[0], 0)
    dab(places[1], 2)
    user.look(500, 100, width=100)
    assert labels_at_places() == [0, 2, 1, 0] and user.session.layers.stroke_layers() == [strokes]
    assert "a strokes" in user.panel.saved.text()


def test_a_slide_is_learned_at_the_chosen_level(user, small_slides, tmp_path):
    large = np.kron(GREY, np.ones((4, 4), np.uint8))
    source = write_ngff(tmp_path / "in" / "a.ome.zarr", large, chunks=(64, 64), levels=3)
    user.do("Open images", source)
    user.look(256, 256, width=600)
    user.choose(user.panel.inputs.level_box, "2: 1/4 size")
    user.paint()
    user.do("Train")
    operator = user.session.operator
    assert operator.info["pixels"] == np.count_nonzero(STROKES)
    assert np.array_equal(user.prediction, operator.apply(GREY))
    for name in ("prediction", "a strokes"):  # their pixels cover those of the slide exactly
        assert user.layers[name].data_to_world((-0.5, 127.5)) == (-0.5, 511.5)
    assert "--level 2" in user.do("Save model", tmp_path / "m.wop")
    user.do("Apply to a folder", tmp_path / "in", tmp_path / "out")
    assert np.array_equal(read_level(tmp_path / "out" / "a.ome.zarr"), user.prediction)

    assert "press Train" in user.choose(user.panel.inputs.level_box, "0: full size")
    user.choose(user.panel.inputs.level_box, "2: 1/4 size")
    user.do("Save project", tmp_path / "work.woproj")
    user.choose(user.panel.inputs.level_box, "1: 1/2 size")
    user.answer("Discard")
    user.do("Open project", tmp_path / "work.woproj")
    user.look(256, 256, width=600)
    assert user.panel.inputs.level_box.currentText() == "2: 1/4 size"
    assert np.array_equal(user.session.strokes.data, STROKES)
    assert np.array_equal(user.prediction, operator.apply(GREY))


def write_dyes(path, dyes):
    metadata = {"axes": "CYX", "Channel": {"Name": list(dyes)}}
    tifffile.imwrite(path, np.stack(list(dyes.values())), metadata=metadata, ome=True)


def test_the_model_reads_the_chosen_channels(user, tmp_path):
    (images := tmp_path / "images").mkdir()
    write_dyes(images / "a.ome.tif", {"GFP": GREY.T, "DAPI": GREY, "A&B": GREY // 2})
    write_dyes(images / "b.ome.tif", {"DAPI": GREY, "A&B": GREY // 2, "GFP": 0 * GREY})
    with pytest.raises(woperator.InputError, match="no channel 'Cy5'"):
        open_window([images / "a.ome.tif"], channels=("Cy5",))
    user.do("Open images", images / "a.ome.tif")
    assert [layer.name.partition(", ")[2] for layer in user.layers] == ["GFP", "DAPI", "A&B", ""]
    button = user.panel.inputs.channel_button

    def tick(title):
        {entry.text(): entry for entry in button.menu().actions()}[title].trigger()
        user.settle()
        return [entry.text() for entry in button.menu().actions() if entry.isChecked()]

    assert tick("A&&B") == ["A&&B"] and tick("DAPI") == ["DAPI", "A&&B"]
    assert tick("All") == ["All"] and tick("DAPI") == ["DAPI"]
    user.session.strokes.data = STROKES.copy()
    assert user.do("Train") == ""
    of_dapi = user.prediction.copy()
    assert np.array_equal(of_dapi, user.session.operator.apply(GREY))
    user.choose(user.panel.objects.class_box, "2")
    assert "Warning" not in user.do("Apply to a folder", images, tmp_path / "out")
    assert np.array_equal(tifffile.imread(tmp_path / "out" / "b.ome.tif"), of_dapi)
    rows = rows_of(tmp_path / "out" / "objects.csv")
    assert float(rows[0]["intensity_mean-GFP"]) > 0 == float(rows[-1]["intensity_mean-GFP"])

    user.do("Save project", tmp_path / "work.woproj")
    assert tick("GFP") == ["GFP", "DAPI"] and np.array_equal(user.prediction, of_dapi)
    assert tick("DAPI") == ["GFP"] and "--channels GFP" in user.do("Save model", tmp_path / "m.wop")
    assert np.array_equal(user.prediction, woperator.load(tmp_path / "m.wop").apply(GREY.T))
    user.answer("Discard")
    user.do("Open project", tmp_path / "work.woproj")
    assert user.session.settings.channels == ("DAPI",) and np.array_equal(user.prediction, of_dapi)


def test_objects_are_marked_numbered_and_mended(user, tmp_path, monkeypatch):
    fit = jobs._fit_objects  # the full fit is the library's, and would take most of a minute
    monkeypatch.setattr(jobs, "_fit_objects", lambda *given, quick: fit(*given, quick=True))
    singles = [(16, 16), (16, 48), (16, 80), (16, 112)]
    twins = [((row, left), (row, left + 15)) for row in (48, 80, 112) for left in (20, 85)]
    centres = singles + [centre for twin in twins for centre in twin]
    rows, columns = np.indices(GREY.shape)
    inside = np.any([np.hypot(rows - y, columns - x) < 9 for y, x in centres], axis=0)
    noise = np.random.default_rng(0).normal(0, 6, GREY.shape)
    user.open(tmp_path / "a.png", (40 + 150 * inside + noise).astype(np.uint8))
    assert "mend a split" in user.choose(user.panel.inputs.task_box, "objects")
    assert [row.name.text() for row in user.rows.values()] == ["background", "objects"]
    assert "no object is marked" in user.do("Train")
    strokes = user.session.strokes

    def draw_lines(label):
        for (row, left), (_, right) in twins:
            for column in range(left, right + 1):
                strokes.paint((row, column), label)

    def numbers_at_twins():
        objects = user.layers["objects"].data
        return [{objects[first], objects[second]} for first, second in twins]

    for centre in centres:
        strokes.paint(centre, 2)
    assert "no background is marked" in user.do("Train")
    strokes.data[[31, 32, 63, 64, 95, 96]] = 1
    assert user.do("Train") == "" and user.panel.objects.count.text() == "16 objects"
    assert "16 dots" in user.panel.status.text()
    numbers = user.layers["numbers"]
    under_numbers = user.layers["objects"].data[tuple(numbers.data.round().astype(int).T)]
    assert numbers.text.values.tolist() == [str(number) for number in under_numbers]
    assert sorted(under_numbers) == list(range(1, 17)) and user.layers.selection.active is strokes

    draw_lines(2)  # each twin is one object, which the model has split
    assert user.do("Train") == "" and user.panel.objects.count.text() == "10 objects"
    assert all(len(found) == 1 for found in numbers_at_twins()) and len(numbers.data) == 10
    for (row, left), _ in twins:  # no, each is two, which it has merged
        strokes.data[row - 3 : row + 4, left + 3 : left + 13] = 0
    assert user.do("Train") == "" and all(len(found) == 2 for found in numbers_at_twins())

    objects, marks = user.layers["objects"].data.copy(), strokes.data.copy()
    user.do("Save project", tmp_path / "work.woproj")
    user.choose(user.panel.inputs.task_box, "classes")
    assert user.do("Train") == "" and "objects" not in user.layers and "numbers" not in user.layers
    user.answer("Discard")
    assert user.do("Open project", tmp_path / "work.woproj") == ""
    assert user.panel.inputs.task_box.currentText() == "objects"
    assert np.array_equal(user.session.strokes.data, marks)
    assert np.array_equal(user.layers["objects"].data, objects)
    user.do("Apply to a folder", tmp_path, tmp_path / "out")
    (numbered,) = (tmp_path / "out").glob("a.*")
    assert np.array_equal(Image.open(numbered), objects)
    assert rows_of(tmp_path / "out" / "summary.csv")[0]["objects"] == "16"
