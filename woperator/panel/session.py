"""What the panel does, without Qt. Everything here runs on the interface's thread."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..api.operator import Operator
from ..api.using import load
from ..files.atomic import check_output
from ..files.images.reading import MAX_PIXELS
from ..files.paths import status
from ..report.summary import percent
from ..support.errors import InputError, InputWarning, collected_warnings
from ..support.plain import counted, printable
from ..support.progress import Progress
from . import jobs
from .layers import Layer, Layers, pixels, placement_events
from .pictures import Opened, open_picture
from .strokes import Strokes, file_names, read_strokes, snapshot, write_strokes
from .worker import Job

_PAUSE = 0.4  # seconds without painting before a live update
_HINT = "Paint a few strokes, with a label for each class, and press Train."


class Session:
    """The state that the widget shows, and its actions. Call `poll` several times a second.

    No action raises: what goes wrong is added to `messages`.
    """

    def __init__(
        self, viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self.layers = Layers(viewer)
        self.image: Layer | None = None
        self.operator: Operator | None = None
        self.live = False
        self.status = _HINT
        self.messages: list[str] = []
        self._threads, self._max_pixels = threads, max_pixels
        self._job: Job | None = None  # the latest, even if it was cancelled
        self._then: Callable[[Any], None] | None = None  # what takes its result, if that is wanted
        self._is_training = False
        self._shown: Operator | None = None  # whose prediction the layers hold
        self._known: list[Layer] = []
        self._painted_at: float | None = None
        self._tried: list[tuple[Layer, Strokes]] | None = None  # what was last trained on
        self._saved: dict[Path, Layer] = {}  # the files of strokes, and the layers that have them
        self.poll()

    @property
    def strokes(self) -> Layer | None:
        return None if self.image is None else self.layers.strokes_of(self.image)

    @property
    def progress(self) -> tuple[str, float | None, str] | None:
        """Of the work in hand; None if there is none."""
        return self._job.progress if self._job and self._then else None

    @property
    def is_idle(self) -> bool:
        return self._then is None and not (self.live and self._painted_at is not None)

    def poll(self) -> None:
        with self._reporting():
            self._look_at_layers()
            if self._job and self._then and not self._job.is_running:
                self._finish(self._job, self._then)
            if self.live and self._painted_at and time.monotonic() - self._painted_at > _PAUSE:
                self._train(only_if_changed=True)

    def open_images(self, paths: Iterable[Path]) -> None:
        self.messages, opened = [], []
        for path in paths:
            with self._reporting():
                opened.append(open_picture(path, self._max_pixels))
        self.add_images(opened)

    def add_images(self, opened: Sequence[Opened], warnings: Iterable[InputWarning] = ()) -> None:
        self._warn(warnings)
        with self._reporting():
            images = []
            for each in opened:
                images.append(self.layers.add_image(each))
                self.layers.add_strokes(images[-1])
            if images:
                self._bring_forward(images[0])

    def choose_image(self, image: Layer) -> None:
        self.messages = []
        self._bring_forward(image)

    def choose_strokes(self, strokes: Layer | None) -> None:
        with self._reporting():
            self.layers.pair(self._image(), strokes)
            self._on_paint()

    def new_strokes(self) -> None:
        with self._reporting():
            self.layers.add_strokes(self._image())

    def set_live(self, live: bool) -> None:
        self.live = live
        self._on_paint()

    def train(self) -> None:
        with self._reporting():
            self._train(only_if_changed=False)

    def cancel(self) -> None:
        self._painted_at = None
        if self._then is not None:
            self._stop()
            self.status = "Cancelled."
            self._drop_stale_results()

    def close(self) -> None:
        """Stop all work, and touch no layer: the viewer may be gone."""
        self.live = False
        self._stop()

    def load_model(self, path: Path) -> None:
        self.messages = []
        with self._reporting():
            self.operator = load(path)
            self.live = False  # or the next stroke would replace it unasked
            self._stop()
            self.status = printable(f"Loaded {path.name}: {_output_of(self.operator)}.")
            self._predict()

    def save_model(self, path: Path) -> None:
        with self._reporting():
            if self.operator is None:
                raise InputError("there is no model yet; press Train")
            check_output(path, self._image_files())
            self.operator.save(path)
            self._say(f"Saved the model as {path}")

    def load_strokes(self, path: Path) -> None:
        """They get a layer of their own, unless the image's layer is still blank."""
        with self._reporting():
            image, strokes = self._image(), self.strokes
            data = read_strokes(path, self.layers.picture(image))
            if strokes is not None and strokes.data.shape == data.shape and not strokes.data.any():
                strokes.data = data
            else:
                strokes = self.layers.add_strokes(image, data)
            self._saved[path.resolve()] = strokes
            self._on_paint()

    def save_strokes(self, folder: Path, may_replace: Callable[[list[Path]], bool]) -> None:
        """Write a file for each image. Ask before replacing one that may hold other strokes."""
        with self._reporting():
            stems = {
                own: stem for own in self.layers.labels() if (stem := self.layers.stem_of(own))
            }
            if not any(pixels(own).any() for own in stems):
                raise InputError("there are no strokes to save")
            names = file_names((stem, pixels(own).shape) for own, stem in stems.items())
            files = {folder / name: own for name, own in zip(names, stems, strict=True)}
            others = [
                path
                for path, own in files.items()
                if status(path) and self._saved.get(path.resolve()) is not own
            ]
            if others and not may_replace(others):
                return
            for path, own in files.items():
                with self._reporting():  # one that fails must not cost the others
                    check_output(path, self._image_files())
                    image = self.layers.image_of(own)
                    picture = None if image is None else self.layers.picture(image)
                    write_strokes(path, pixels(own), picture)
                    self._saved[path.resolve()] = own
                    self._say(f"Saved {own.name} as {path}")
            for own in self.layers.labels():
                if own not in stems and pixels(own).any():
                    self._say(f"Warning: {own.name} was not saved: it is no image's strokes")

    def _look_at_layers(self) -> None:
        """Catch up with the layers that were added or removed."""
        images, labels = self.layers.images(), self.layers.labels()
        if images + labels == self._known:
            return
        before, self._known = self._known, images + labels
        self._saved = {path: own for path, own in self._saved.items() if own in labels}
        if self.image not in images:
            self._turn_to(images[0] if images else None)
            if self.image is not None and before:
                self.layers.bring_forward(self.image)
        for layer in (layer for layer in images if layer not in before):
            for event in placement_events(layer):
                event.connect(self._on_move)
        for layer in (layer for layer in labels if layer not in before):
            # Undoing announces itself only as `set_data`, as does turning to another slice.
            for event in (layer.events.paint, layer.events.data, layer.events.set_data):
                event.connect(self._on_paint)
            is_wanted = self.image is not None and self.strokes is None
            is_free = self.layers.stem_of(layer) is None
            if (
                is_wanted
                and is_free
                and pixels(layer).shape == self.layers.picture(self.image).shape
            ):
                self.layers.pair(self.image, layer)
        self._on_paint()

    def _on_paint(self, _: Any = None) -> None:
        self._painted_at = time.monotonic()

    def _on_move(self, event: Any) -> None:
        self.layers.follow(event.source)
        if event.source is self.image:
            self.layers.move_results(self.image)

    def _bring_forward(self, image: Layer) -> None:
        with self._reporting():
            self.layers.bring_forward(image)
            self._turn_to(image)

    def _turn_to(self, image: Layer | None) -> None:
        if image is self.image:
            return
        self.image = image
        self.layers.remove_results()
        if not self._is_training:  # which predicts as it ends
            self._stop()
            self._predict()

    def _train(self, *, only_if_changed: bool) -> None:
        self._painted_at = None
        if not only_if_changed:
            self.messages = []
            self._image()
        painted = []
        for image in self.layers.images():
            if (layer := self.layers.strokes_of(image)) is not None:
                strokes = snapshot(self.layers.picture(image), pixels(layer), layer.name)
                if strokes.pages:
                    self.layers.check_placement(image, layer)
                    painted.append((image, strokes))
        if only_if_changed and self._tried is not None and _are_same(painted, self._tried):
            return
        self.messages, self._tried = [], painted
        self._start(partial(jobs.learn, [own for _, own in painted], self._threads), self._learned)
        self._is_training = True

    def _learned(self, operator: Operator) -> None:
        self.operator, info = operator, operator.info
        painted = counted(info["pixels"], "painted pixel")
        self.status = f"Learned {_output_of(operator)} from {painted}."
        if info["held_out_error"] is not None:
            self.status += f" Error on held-out strokes: {percent(info['held_out_error'])}."
        self._predict()

    def _predict(self) -> None:
        if self.operator is not None and self.image is not None:
            picture = self.layers.picture(self.image)
            self._start(partial(jobs.predict, self.operator, picture, self._threads), self._show)

    def _show(self, prediction: jobs.Prediction) -> None:
        self.layers.show_results(self.image, prediction)
        self._shown = self.operator

    def _start(self, work: Callable[[Progress], Any], then: Callable[[Any], None]) -> None:
        self._stop()
        self._job, self._then = Job(work, after=self._job), then

    def _stop(self) -> None:
        if self._job is not None:
            self._job.cancel()
        self._then, self._is_training = None, False

    def _finish(self, job: Job, then: Callable[[Any], None]) -> None:
        self._stop()
        self._job = None
        self._warn(job.warnings)
        if job.error is None:
            then(job.result)
            return
        self._drop_stale_results()
        if not (self.live and isinstance(job.error, jobs.TooFewStrokes)):
            raise job.error
        self._say(f"Waiting: {job.error}")

    def _drop_stale_results(self) -> None:
        """What is on show must be what a saved model gives."""
        if self._shown is not self.operator:
            self.layers.remove_results()

    def _image(self) -> Layer:
        self._look_at_layers()
        if self.image is None:
            raise InputError("there is no image; open one first")
        return self.image

    def _image_files(self) -> list[Path]:
        return [path for own in self.layers.images() if (path := self.layers.picture(own).path)]

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        with collected_warnings() as raised:
            try:
                yield
            except InputError as error:
                self._say(f"Error: {error}")
            except MemoryError:
                self._say("Error: there is not enough memory; try fewer or smaller images")
            except Exception as error:  # a fault of ours must not take the strokes with it
                self._say(f"Unexpected error: {error!r}")
        self._warn(raised)

    def _warn(self, warnings: Iterable[InputWarning]) -> None:
        """Of those that share a topic, the first."""
        first: dict[str, InputWarning] = {}
        for warning in warnings:
            first.setdefault(warning._topic or str(warning), warning)
        for warning in first.values():
            self._say(f"Warning: {warning}")

    def _say(self, message: str) -> None:
        message = printable(message)
        self.messages = [*(own for own in self.messages if own != message), message]


def _are_same(these: list[tuple[Layer, Strokes]], those: list[tuple[Layer, Strokes]]) -> bool:
    return len(these) == len(those) and all(
        a[0] is b[0] and a[1].is_same(b[1]) for a, b in zip(these, those, strict=True)
    )


def _output_of(operator: Operator) -> str:
    if operator.classes is None:
        return "black and white"
    return f"{len(operator.classes)} class{'es' * (len(operator.classes) > 1)}"
