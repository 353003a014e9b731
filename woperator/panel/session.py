"""The panel's state and actions, without Qt. Everything here runs on the interface's thread."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..api.operator import Operator
from ..api.using import load
from ..image.channel_choice import ChannelChoice
from ..io.atomic import check_output
from ..io.images.reading import MAX_PIXELS
from ..io.paths import status
from ..io.projects import Project, ProjectSettings, read_project
from ..support.errors import InputError, InputWarning
from .channel_options import choice_of, chosen_numbers
from .folder_jobs import FolderJobs
from .folder_outputs import plan_folder
from .keys import KeyBindings
from .layer_geometry import Layer, check_aligned, full_size_data, placement_events
from .layers import Layers
from .messages import Messages
from .object_counting import CountingOptions
from .picture_files import OpenedPicture, open_picture
from .preview import Preview
from .saving import ConfirmReplace, WorkSaver
from .slide_follower import SlideFollower
from .snapshots import take_snapshot
from .stroke_summaries import StrokeSummary, last_summary, scan_strokes
from .stroke_watcher import StrokeWatcher
from .stroke_windows import strokes_in
from .worker import JobProgress

HIDING_KEY = "H"  # hides the results, and shows them again
KEYED_LABELS = range(1, 10)  # the classes that their digit's key chooses

_KEYS_HELP = (
    f"1 to 9: paint a class    E: erase    Space: move    {HIDING_KEY}: hide the prediction"
)
_MARKS_HELP = (
    "Label 1 is the background. With label 2, put a dot in each object, or paint a few whole. "
    "To mend a merge, give each object its own dot. To mend a split, join the parts with one line."
)
_SLIDE_HINT = "This image is large. Zoom in, or choose a coarser level, to see the prediction."


class _PaintedImage(NamedTuple):
    """An image layer that has strokes, and their summary at some time."""

    image: Layer
    summary: StrokeSummary


class Session:
    """The state that the widget shows, and its actions. Call `poll` several times a second.

    No action raises: what goes wrong is added to `messages`. The *chosen image* is the one that
    is being painted and predicted.
    """

    def __init__(
        self, viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self.layers = Layers(viewer)
        self.messages = Messages()
        #: Whether to train whenever the strokes change.
        self.live = False
        self.preview = Preview(self.layers, self.messages, threads)
        self.saver = WorkSaver(self.layers, self.messages, max_pixels)
        self.folder_jobs = FolderJobs(self.messages, threads, max_pixels)
        self.slide_follower = SlideFollower(self.layers)
        self._max_pixels = max_pixels
        class_keys = {str(label): partial(self._on_class_key, label) for label in KEYED_LABELS}
        self._keys = KeyBindings({**class_keys, HIDING_KEY: self._toggle_results})
        self._stroke_watcher = StrokeWatcher(self.layers)
        self._known_layers: list[Layer] = []
        # The strokes of the last training, even if it failed. Live update waits for other ones.
        self._last_trained_on: list[_PaintedImage] | None = None
        self.poll()

    # State

    @property
    def image(self) -> Layer | None:
        """Return the layer of the chosen image, or None if there is no image."""
        return self.preview.image

    @property
    def strokes(self) -> Layer | None:
        """Return the layer that holds the chosen image's strokes, or None if there is none."""
        return None if self.image is None else self.layers.strokes_of(self.image)

    @property
    def operator(self) -> Operator | None:
        """Return the model that was last learned or loaded, or None if there is none yet."""
        return self.preview.operator

    @property
    def settings(self) -> ProjectSettings:
        """Return what the user has chosen to learn and to count, as a project holds it."""
        counting = self.preview.counting
        return ProjectSettings(
            level=self.slide_follower.level,
            channels=self.preview.learning.channels,
            learns_objects=self.preview.learning.objects,
            counted_label=counting.label,
            split=counting.split,
            min_size=counting.min_size,
        )

    @property
    def progress(self) -> JobProgress | None:
        """Return the progress of a job that writes files, or else of the preview; None if idle."""
        return self.folder_jobs.progress or self.preview.progress

    @property
    def is_idle(self) -> bool:
        """Return whether no job is running, and no change to the strokes or the view is pending."""
        return (
            not self.preview.is_busy
            and not self.folder_jobs.is_busy
            and not self._stroke_watcher.is_scan_pending
            and self.slide_follower.is_settled
        )

    def poll(self) -> None:
        """React to what the user did in the viewer, and collect the results of background jobs."""
        with self.messages.reporting():
            self._sync_with_layers()
            self._follow_slide_view()
            self._bind_keys()
            if self._stroke_watcher.is_scan_due:
                self._stroke_watcher.scan_dirty()
                if self.live and self._painted_images() != self._last_trained_on:
                    self._start_training()
        with self.messages.reporting():
            self.folder_jobs.poll()
            self.preview.poll(is_painting=self.live and self._stroke_watcher.is_painting)
            self._list_labels_in_use()

    def close(self) -> None:
        """Stop all work and release the keys. Draw nothing, since the viewer may be gone."""
        self.live = False
        self.preview.stop()
        self.folder_jobs.stop()
        self._keys.release()

    # Images, strokes and classes

    def open_images(self, paths: Iterable[Path]) -> None:
        """Read image files and add them to the viewer. One that fails is reported and skipped."""
        self.messages.clear()
        pictures = []
        for path in paths:
            with self.messages.reporting():
                pictures.append(open_picture(path, self._max_pixels))
        self.add_images(pictures)

    def add_images(
        self, pictures: Sequence[OpenedPicture], warnings: Iterable[InputWarning] = ()
    ) -> None:
        """Add images that have been read, each with a blank layer of strokes, and choose the first.

        `warnings` are those that reading them gave, and are shown as messages.
        """
        self.messages.warn(warnings)
        with self.messages.reporting():
            images = []
            for picture in pictures:
                image = self.layers.add_image(picture)
                self.layers.add_strokes(image)
                images.append(image)
            if images:
                self._switch_to(images[0])
            if any(self.layers.slide_region_of(image) is not None for image in images):
                self.messages.say(_SLIDE_HINT)

    def choose_image(self, image: Layer) -> None:
        """Make this the image to paint and predict."""
        self.messages.clear()
        with self.messages.reporting():
            self._switch_to(image)

    def choose_strokes(self, strokes: Layer | None) -> None:
        """Use a labels layer as the chosen image's strokes. With None, the image has none."""
        with self.messages.reporting():
            self.layers.pair(self._require_image(), strokes)
            self._stroke_watcher.mark_all_dirty()

    def new_strokes(self) -> None:
        """Give the chosen image a blank layer of strokes. Its old layer stays, unpaired."""
        with self.messages.reporting():
            self.layers.add_strokes(self._require_image())

    def choose_class(self, label: int) -> None:
        """Select the brush, with this label, on the chosen image's strokes; add them if need be."""
        with self.messages.reporting():
            image = self._require_image()
            strokes = self.layers.strokes_of(image)
            if strokes is None:
                strokes = self.layers.add_strokes(image)
            self.layers.select_brush(strokes)
            self.layers.set_brush_label(strokes, label)

    def add_class(self) -> None:
        """List a new class with the lowest free label, and select the brush with it."""
        label = self.layers.legend.add_class()
        if self.image is not None:
            self.choose_class(label)

    def recolour(self, label: int, colour: str) -> None:
        """Give a class a colour, as "#rrggbb", in the list, the strokes and the prediction."""
        with self.messages.reporting():
            self.layers.legend.recolour(label, colour)
            self.layers.set_legend(self.layers.legend)
            self.preview.results.recolour()

    # Training

    def set_live(self, live: bool) -> None:
        """Turn live update on or off. While it is on, any change to the strokes starts training."""
        self.live = live
        self._stroke_watcher.mark_all_dirty()

    def set_across_slices(self, across: bool) -> None:
        """Choose whether the next training takes a stack as one volume, or as separate slices."""
        self._change_learning(ndim=3 if across else 2)

    def set_learns_objects(self, objects: bool) -> None:
        """Choose whether the strokes are marks of objects and background, or else classes."""
        self.messages.clear()
        self._change_learning(objects=objects)
        if objects:
            self.messages.say(_MARKS_HELP)

    def set_channels(self, choice: ChannelChoice | None) -> None:
        """Choose the channels that the model reads; None for all. Tables still measure all."""
        self._change_learning(channels=choice)
        if self.operator is not None and not self.live:
            self.messages.say("Press Train to learn from these channels.")

    def toggle_channel(self, number: int) -> None:
        """Add one of the chosen image's channels to the choice, or take it out.

        While all are read, it becomes the only one.
        """
        with self.messages.reporting():
            picture = self.layers.picture(self._require_image())
            choice = self.preview.learning.channels
            numbers = set() if choice is None else set(chosen_numbers(picture, choice))
            self.set_channels(choice_of(picture, numbers ^ {number}))

    def set_level(self, level: int) -> None:
        """Paint, learn and predict on this level of the slides' pyramids. All strokes stay."""
        self.messages.clear()
        with self.messages.reporting():
            self.slide_follower.choose_level(level)
            self._match_slide_level()

    def train(self) -> None:
        """Start to learn from the strokes of all images, in the background."""
        self.messages.clear()
        with self.messages.reporting():
            self._require_image()
            self._stroke_watcher.scan_all()
            self._start_training()

    def cancel(self) -> None:
        """Stop the job that writes files if there is one, and else training and predicting."""
        with self.messages.reporting():
            if self.folder_jobs.is_busy:
                self.folder_jobs.stop()
                self.messages.say("Cancelled; the files that were written are whole")
            else:
                # Take in pending strokes now, or the live preview would train again at once.
                self._stroke_watcher.scan_all()
                self.preview.cancel()

    # Using the model

    def load_model(self, path: Path) -> None:
        """Predict with the model in a file, take over its class names, and turn live update off."""
        self.messages.clear()
        with self.messages.reporting():
            operator = load(path)
            if not operator._model.task.gives_probabilities:
                raise InputError(f"{path} restores images; the panel shows only segmentations")
            self.live = False  # or the next stroke would replace the model unasked
            self._last_trained_on = None
            self.layers.legend.take_names_from(operator)
            self.preview.use_loaded(operator, path.name)

    def save_model(self, path: Path) -> None:
        """Write the present model to a file, with the names that the user gave its classes."""
        with self.messages.reporting():
            operator = self.layers.legend.with_class_names(self._require_operator())
            check_output(path, self.layers.image_files())
            operator.save(path)
            message = f"Saved the model as {path}"
            if options := self._options_to_apply(operator):
                message += f"; apply it with {options}"
            if self.preview.is_fitting:
                message += "; a better one is still being learned"
            self.messages.say(message)

    def apply_to_folder(self, source: Path, target: Path, may_replace: ConfirmReplace) -> None:
        """Start to predict the images in the folder `source`, and write the results to `target`.

        `folder_jobs.outputs` says what is written. `may_replace` is asked about files that exist.
        """
        self.messages.clear()
        with self.messages.reporting():
            legend = self.layers.legend
            operator = legend.with_class_names(self._require_operator(), with_palette=True)
            selection = self.preview.counting.selection(operator)
            plan = plan_folder(
                operator._model,
                self.folder_jobs.outputs,
                source,
                target,
                is_counting=selection is not None,
                keep=self.layers.image_files(),
            )
            existing = [path for path in plan.image_outputs + plan.tables if status(path)]
            if not existing or may_replace(existing):
                self.folder_jobs.apply(operator, selection, plan, self.slide_follower.level)

    def set_counting(self, options: CountingOptions) -> None:
        """Choose which objects to find and count, and predict the chosen image again."""
        with self.messages.reporting():
            self.preview.set_counting(options)

    def save_table(self, path: Path) -> None:
        """Start to measure the counted objects on all pages of the chosen image, into a CSV."""
        with self.messages.reporting():
            operator = self.layers.legend.with_class_names(self._require_operator())
            selection = self.preview.counting.selection(operator)
            if selection is None:
                raise InputError("no objects are being counted; choose a class under Objects")
            check_output(path, self.layers.image_files())
            if path.suffix.lower() not in (".csv", ".txt"):
                raise InputError(f"cannot write {path}: the table is CSV; end its name in .csv")
            picture = self.layers.picture(self._require_image())
            self.folder_jobs.measure(operator, selection, picture, path)

    # Saving and restoring work

    def load_strokes(self, path: Path) -> None:
        """Read a file of labels as the chosen image's strokes. No painted layer is overwritten."""
        with self.messages.reporting():
            self.saver.load_strokes(self._require_image(), path)

    def save_strokes(self, folder: Path, may_replace: ConfirmReplace) -> None:
        """Write each image's strokes to a file in `folder`. Ask `may_replace` to overwrite any."""
        with self.messages.reporting():
            self.saver.save_strokes(folder, may_replace)

    def save_project(self, path: Path) -> None:
        """Write the strokes of all images, the classes, the model and the settings as a project."""
        with self.messages.reporting():
            self.saver.save_project(path, self.image, self.operator, self.settings, live=self.live)

    def open_project(self, path: Path, project: Project | None = None) -> None:
        """Replace the present images, strokes, classes and model by those of a project file.

        `project` is the file's contents, if it has been read already.
        """
        self.messages.clear()
        with self.messages.reporting():
            if project is None:
                project = read_project(path)
            operator = None if project.model is None else Operator(project.model)
            self.preview.use_loaded(operator, path.name)
            self.preview.set_image(None)
            self.live = project.live
            self._last_trained_on = None
            image = self.saver.open_project(path, project)
            self._take_settings(project.settings)
            if image is not None:
                self._switch_to(image)
            self._sync_with_layers()
            if operator is not None:  # live update is to keep it until the strokes change
                self._last_trained_on = self._painted_images()

    def unsaved(self) -> list[str]:
        """Scan the strokes now, and return the names of what closing the window would lose."""
        with self.messages.reporting():
            scan_strokes(self.layers.stroke_layers())
        return self.saver.unsaved(self.settings)

    # Keeping up with the viewer

    def _sync_with_layers(self) -> None:
        """Catch up with layers that were added or removed: listen to new ones, and pair strokes.

        If the chosen image is gone, or there was none, the first image becomes the chosen one.
        """
        images = self.layers.images()
        labels_layers = self.layers.labels_layers()
        known_before = self._known_layers
        if images + labels_layers == known_before:
            return
        self._known_layers = images + labels_layers

        if self.image not in images:
            self.preview.set_image(images[0] if images else None)
            if self.image is not None and known_before:
                self.layers.bring_forward(self.image)
        for image in images:
            if image not in known_before:
                for event in placement_events(image):
                    event.connect(self._on_image_moved)
        new_labels_layers = [layer for layer in labels_layers if layer not in known_before]
        for layer in new_labels_layers:
            self._stroke_watcher.watch(layer)
            self._pair_if_suitable(layer)
        self._stroke_watcher.mark_dirty(new_labels_layers)

    def _pair_if_suitable(self, layer: Layer) -> None:
        """Use a new labels layer as strokes, if the chosen image has none and the shapes agree."""
        if self.image is None or self.strokes is not None:
            return
        if layer in self.layers.stroke_layers() or self.layers.slide_region_of(self.image):
            return
        if full_size_data(layer).shape == self.layers.picture(self.image).shape:
            self.layers.pair(self.image, layer)

    def _follow_slide_view(self) -> None:
        """If the view has come to rest on another part of a slide, paint and predict there."""
        self._match_slide_level()  # a slide that was just opened or removed may have changed it
        if self.slide_follower.poll(self.image, is_painting=self._stroke_watcher.is_painting):
            self.preview.set_image(self.image)

    def _match_slide_level(self) -> None:
        """Put all slides on the present level. If any was not, the model is out of date."""
        if not self.slide_follower.match_level():
            return
        self.preview.set_image(self.image)
        self._retrain_if_live()
        if self.operator is not None and not self.live:
            level = self.slide_follower.level
            self.messages.say(f"Level {level} is in use; press Train to learn at this size.")

    def _bind_keys(self) -> None:
        """Bind the panel's keys on the viewer and all strokes, and list them in the status bar."""
        self._keys.bind([self.layers.viewer, *self.layers.stroke_layers()])
        strokes = self.strokes
        if strokes is not None:
            strokes.help = _KEYS_HELP  # napari's text would tell of the keys that these replace

    def _list_labels_in_use(self) -> None:
        """Make the list of classes include each label that is painted, or that the model has."""
        labels: set[int] = set()
        if self.operator is not None:
            labels.update(self.operator.classes or ())
        for strokes in self.layers.stroke_layers():
            labels.update(last_summary(strokes).labels)
        self.layers.legend.set_labels_in_use(labels)

    def _on_image_moved(self, event: Any) -> None:
        """Move and scale an image's other channels, its strokes and its results along with it."""
        image = event.source
        self.layers.align_group_with(image)
        if image is self.image:
            self.preview.results.align_with(image)

    def _on_class_key(self, label: int) -> None:
        """Select the brush with the label whose digit was pressed, if that class is listed."""
        if label in self.layers.legend.labels:
            self.choose_class(label)

    def _toggle_results(self) -> None:
        """Hide the layers of results if they are shown, and show them if they are hidden."""
        results = self.preview.results
        results.set_shown(not results.is_shown)

    # Steps that several actions share

    def _switch_to(self, image: Layer) -> None:
        """Show an image and make it the chosen one. The brush keeps its label, unless that is 0."""
        brush_label = None if self.strokes is None else self.strokes.selected_label
        self.layers.bring_forward(image)
        if image is not self.image:
            self.preview.set_image(image)
        if brush_label and self.strokes is not None:
            self.layers.set_brush_label(self.strokes, brush_label)

    def _take_settings(self, settings: ProjectSettings) -> None:
        """Learn and count as the settings of a project say."""
        self.slide_follower.choose_level(settings.level)
        self.slide_follower.match_level()
        self._change_learning(objects=settings.learns_objects, channels=settings.channels)
        counting = CountingOptions(settings.counted_label, settings.split, settings.min_size)
        self.preview.set_counting(counting)

    def _change_learning(self, **changes: Any) -> None:
        """Change these fields of the `LearningOptions`, and train again if live update is on."""
        with self.messages.reporting():
            self.preview.set_learning(replace(self.preview.learning, **changes))
            self._retrain_if_live()

    def _retrain_if_live(self) -> None:
        """Have live update train again after the next pause, even from the same strokes."""
        self._last_trained_on = None
        self._stroke_watcher.mark_all_dirty()

    def _painted_images(self) -> list[_PaintedImage]:
        """Return the images whose strokes were not blank at their last scan, with the summaries."""
        painted_images = []
        for image in self.layers.images():
            strokes = self.layers.strokes_of(image)
            if strokes is None:
                continue
            summary = last_summary(strokes)
            if summary.labels:
                painted_images.append(_PaintedImage(image, summary))
        return painted_images

    def _start_training(self) -> None:
        """Copy the strokes of all painted images, and start to learn from the copies.

        Raise `InputError` if any strokes differ from their image in shape, scale or position.
        """
        painted_images = self._painted_images()
        snapshots = []
        for image, _ in painted_images:
            strokes = self.layers.strokes_of(image)
            assert strokes is not None
            picture = self.layers.picture(image)
            snapshots.append(take_snapshot(picture, strokes_in(strokes), strokes.name))
            check_aligned(strokes, image, self.layers.footprint_of(strokes))
        self.messages.clear()
        self._last_trained_on = painted_images
        self.preview.learn(snapshots, live=self.live)

    def _options_to_apply(self, operator: Operator) -> str:
        """Return the options that ``woperator apply`` needs to give the panel's results, if any."""
        options = []
        if level := self.slide_follower.level:
            options.append(f"--level {level}")
        if channels := operator._model.adjustments.channels:
            options.append(f"--channels {shlex.quote(','.join(map(str, channels)))}")
        return " ".join(options)

    def _require_image(self) -> Layer:
        """Catch up with the layers and return the chosen image, or raise `InputError` if none."""
        self._sync_with_layers()
        if self.image is None:
            raise InputError("there is no image; open one first")
        return self.image

    def _require_operator(self) -> Operator:
        """Return the present model, or raise `InputError` if there is none."""
        if self.operator is None:
            raise InputError("there is no model yet; press Train")
        return self.operator
