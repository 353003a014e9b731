"""What the panel does, without Qt. Everything here runs on the interface's thread."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from ..api.operator import Operator
from ..api.using import load
from ..io.atomic import check_output
from ..io.images.reading import MAX_PIXELS
from ..io.projects import Project, read_project
from ..support.errors import InputError, InputWarning
from . import ledger
from .folder_jobs import FolderJobs
from .keys import Keys
from .layers import Layer, Layers, pixels, placement_events
from .messages import Messages
from .object_counting import Wanted
from .pictures import Opened, open_picture, open_region
from .preview import Preview
from .saving import Saving
from .slides import WIDEST_VIEW, Region
from .strokes import snapshot
from .worker import News

HIDING_KEY = "H"
KEYED_LABELS = range(1, 10)

_KEYS_HELP = (
    f"1 to 9: paint a class    E: erase    Space: move    {HIDING_KEY}: hide the prediction"
)
_SLIDE_HINT = "This image is large. Zoom in: you paint, and see the prediction, in what is in view."
_PAUSE = 0.4  # seconds without painting before the strokes are looked at

MayReplace = Callable[[list[Path]], bool]


class Session:
    """The state that the widget shows, and its actions. Call `poll` several times a second.

    No action raises: what goes wrong is added to `messages`.
    """

    def __init__(
        self, viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        self.layers, self.messages, self.live = Layers(viewer), Messages(), False
        self.preview = Preview(self.layers, self.messages, threads)
        self.saving = Saving(self.layers, self.messages, max_pixels)
        self.batch = FolderJobs(self.messages, threads, max_pixels)
        self._reporting, self._max_pixels = self.messages.reporting, max_pixels
        actions = {str(label): partial(self._on_key, label) for label in KEYED_LABELS}
        self._keys = Keys({**actions, HIDING_KEY: self._toggle_results})
        self._known: list[Layer] = []
        self._touched_at: float | None = None  # when strokes may last have changed
        self._is_painting = False  # whether they surely have
        self._touched: WeakSet[Layer] = WeakSet()  # since the ledger last reviewed them
        self._drawn_at: WeakKeyDictionary[Layer, tuple[float, ...]] = WeakKeyDictionary()
        self._tried: list[tuple[Layer, ledger.Paint]] | None = None  # what was last trained on
        self._view: Region | None = None  # of a slide, at the last poll
        self._followed: Region | None = None
        self.poll()

    @property
    def image(self) -> Layer | None:
        return self.preview.image

    @property
    def strokes(self) -> Layer | None:
        return None if self.image is None else self.layers.strokes_of(self.image)

    @property
    def operator(self) -> Operator | None:
        """The best so far."""
        return self.preview.operator

    @property
    def progress(self) -> News | None:
        """Of the work in hand; None if there is none."""
        return self.batch.progress or self.preview.progress

    @property
    def is_idle(self) -> bool:
        is_at_rest = self._view in (None, self._followed)
        return (
            not (self.preview.is_busy or self.batch.is_busy)
            and self._touched_at is None
            and is_at_rest
        )

    def poll(self) -> None:
        with self._reporting():
            self._look_at_layers()
            self._follow_view()
            self._keys.bind([self.layers.viewer, *self.layers.painted()])
            if (strokes := self.strokes) is not None:
                strokes.help = _KEYS_HELP  # napari's own tells of the keys that these replace
            if self._touched_at and time.monotonic() - self._touched_at > _PAUSE:
                self._review([own for own in self.layers.painted() if own in self._touched])
                if self.live and self._paint() != self._tried:
                    self._train()
        with self._reporting():
            self.batch.poll()
            self.preview.poll(is_painting=self.live and self._is_painting)
            painted = (ledger.paint_of(own).labels for own in self.layers.painted())
            learned = self.operator.classes if self.operator else None
            self.layers.legend.list_too(set(learned or ()).union(*painted))

    def open_images(self, paths: Iterable[Path]) -> None:
        self.messages.clear()
        opened = []
        for path in paths:
            with self._reporting():
                opened.append(open_picture(path, self._max_pixels))
        self.add_images(opened)

    def add_images(self, opened: Sequence[Opened], warnings: Iterable[InputWarning] = ()) -> None:
        self.messages.warn(warnings)
        with self._reporting():
            images = []
            for each in opened:
                images.append(self.layers.add_image(each))
                self.layers.add_strokes(images[-1])
            if images:
                self._bring_forward(images[0])
            if any(map(self.layers.part_of, images)):
                self.messages.say(_SLIDE_HINT)

    def choose_image(self, image: Layer) -> None:
        self.messages.clear()
        with self._reporting():
            self._bring_forward(image)
            if self.layers.part_of(image):
                self.layers.look_at(image)

    def choose_strokes(self, strokes: Layer | None) -> None:
        with self._reporting():
            self.layers.pair(self._image(), strokes)
            self._touch(*self.layers.painted())

    def new_strokes(self) -> None:
        with self._reporting():
            self.layers.add_strokes(self._image())

    def choose_class(self, label: int) -> None:
        """Take the brush, with this label on it."""
        with self._reporting():
            strokes = self.layers.strokes_of(image := self._image())
            self.layers.take_brush(self.layers.add_strokes(image) if strokes is None else strokes)
            self.layers.set_label(self.strokes, label)

    def add_class(self) -> None:
        label = self.layers.legend.add()
        if self.image is not None:
            self.choose_class(label)

    def recolour(self, label: int, colour: str) -> None:
        with self._reporting():
            self.layers.legend.recolour(label, colour)
            self.layers.set_legend(self.layers.legend)
            self.preview.results.recolour()

    def set_live(self, live: bool) -> None:
        self.live = live
        self._touch(*self.layers.painted())

    def set_across_slices(self, across: bool) -> None:
        """For the next training."""
        self.preview.ndim, self._tried = 3 if across else 2, None
        self._touch(*self.layers.painted())

    def train(self) -> None:
        self.messages.clear()
        with self._reporting():
            self._image()
            self._review(self.layers.painted())
            self._train()

    def cancel(self) -> None:
        """The work whose `progress` is on show."""
        with self._reporting():
            if self.batch.is_busy:
                self.batch.stop()
                self.messages.say("Cancelled; the files that were written are whole")
            else:
                self._review(self.layers.painted())
                self.preview.cancel()

    def close(self) -> None:
        """Stop all work, and draw nothing: the viewer may be gone."""
        self.live = False
        self.preview.stop()
        self.batch.stop()
        self._keys.release()

    def load_model(self, path: Path) -> None:
        self.messages.clear()
        with self._reporting():
            operator = load(path)
            self.live = False  # or the next stroke would replace it unasked
            self._tried = None
            self.layers.legend.take_names(operator)
            self.preview.use(operator, path.name)

    def save_model(self, path: Path) -> None:
        with self._reporting():
            operator = self.layers.legend.named(self._operator())
            check_output(path, self.layers.files())
            operator.save(path)
            more = "; a better one is still being learned" * self.preview.is_fitting
            self.messages.say(f"Saved the model as {path}{more}")

    def apply_to_folder(self, source: Path, target: Path, may_replace: MayReplace) -> None:
        self.messages.clear()
        with self._reporting():
            operator = self.layers.legend.named(self._operator(), coloured=True)
            selection = self.preview.wanted.selection(operator)
            self.batch.apply(operator, selection, source, target, self.layers.files(), may_replace)

    def count(self, wanted: Wanted) -> None:
        with self._reporting():
            self.preview.count(wanted)

    def save_table(self, path: Path) -> None:
        with self._reporting():
            operator = self.layers.legend.named(self._operator())
            if (selection := self.preview.wanted.selection(operator)) is None:
                raise InputError("no objects are being counted; choose a class under Objects")
            check_output(path, self.layers.files())
            if path.suffix.lower() not in (".csv", ".txt"):
                raise InputError(f"cannot write {path}: the table is CSV; end its name in .csv")
            self.batch.measure(operator, selection, self.layers.picture(self._image()), path)

    def load_strokes(self, path: Path) -> None:
        with self._reporting():
            self.saving.load_strokes(self._image(), path)

    def save_strokes(self, folder: Path, may_replace: MayReplace) -> None:
        with self._reporting():
            self.saving.save_strokes(folder, may_replace)

    def save_project(self, path: Path) -> None:
        with self._reporting():
            self.saving.save_project(path, self.image, self.operator, live=self.live)

    def open_project(self, path: Path, project: Project | None = None) -> None:
        """`project` is the file's contents, if it has been read."""
        self.messages.clear()
        with self._reporting():
            project = project or read_project(path)
            self.preview.use(None if project.model is None else Operator(project.model), path.name)
            self.preview.turn_to(None)
            self.live, self._tried = project.live, None
            if (image := self.saving.open_project(path, project)) is not None:
                self._bring_forward(image)
            self._look_at_layers()
            if project.model is not None:  # which then stays until the strokes change
                self._tried = self._paint()

    def unsaved(self) -> list[str]:
        """What closing the window would lose, even if it was changed this moment."""
        with self._reporting():
            ledger.review(self.layers.painted())
        return self.saving.unsaved()

    def _look_at_layers(self) -> None:
        """Catch up with the layers that were added or removed."""
        images, labels = self.layers.images(), self.layers.labels()
        if images + labels == self._known:
            return
        before, self._known = self._known, images + labels
        if self.image not in images:
            self.preview.turn_to(images[0] if images else None)
            if self.image is not None and before:
                self.layers.bring_forward(self.image)
        for layer in (layer for layer in images if layer not in before):
            for event in placement_events(layer):
                event.connect(self._on_move)
        added = [layer for layer in labels if layer not in before]
        for layer in added:
            for event in (layer.events.labels_update, layer.events.paint, layer.events.data):
                event.connect(self._on_paint)
            layer.events.set_data.connect(self._on_draw)
            is_wanted = self.image is not None and self.strokes is None
            if (
                is_wanted
                and layer not in self.layers.painted()
                and pixels(layer).shape == self.layers.picture(self.image).shape
            ):
                self.layers.pair(self.image, layer)
        self._touch(*added)

    def _follow_view(self) -> None:
        """Once the view of a slide has come to rest outside the region, turn to one that has it."""
        if (part := self.layers.part_of(left := self.image)) is None:
            self._view = None
            return
        slide, before, self._view = part[0], self._view, self.layers.view_of(part[0])
        if (view := self._view) is None or view != before or view == self._followed:
            return
        self._followed, strokes = view, self.strokes
        if part[1].holds(view) or max(view.bottom - view.top, view.right - view.left) > WIDEST_VIEW:
            return
        parts = ((image, self.layers.part_of(image)) for image in self.layers.images())
        own = (
            image for image, at in parts if at and at[0].path == slide.path and at[1].holds(view)
        )
        if (image := next(own, None)) is None:
            self.layers.add_strokes(
                image := self.layers.add_image(open_region(slide, slide.around(view)))
            )
        self._bring_forward(image)
        if strokes is not None and self.strokes is not None:
            self.strokes.brush_size = strokes.brush_size
            if not pixels(strokes).any():
                self.layers.viewer.layers.remove(strokes)
                self.layers.viewer.layers.remove(left)
                self.layers.take_brush(self.strokes)

    def _on_paint(self, event: Any) -> None:
        self._is_painting = True
        self._touch(event.source)

    def _on_draw(self, event: Any) -> None:
        """Undoing announces itself only by this, as does turning to another slice."""
        point = tuple(self.layers.viewer.dims.point)
        if self._drawn_at.get(event.source, point) == point:
            self._touch(event.source)
        self._drawn_at[event.source] = point

    def _on_move(self, event: Any) -> None:
        self.layers.follow(event.source)
        if event.source is self.image:
            self.preview.results.move(self.image)

    def _on_key(self, label: int) -> None:
        if label in self.layers.legend.labels:
            self.choose_class(label)

    def _toggle_results(self) -> None:
        self.preview.results.set_shown(not self.preview.results.is_shown)

    def _touch(self, *layers: Layer) -> None:
        self._touched_at = time.monotonic()
        self._touched.update(layers)

    def _review(self, layers: list[Layer]) -> None:
        self._touched_at, self._is_painting = None, False
        self._touched.clear()
        ledger.review(layers)

    def _bring_forward(self, image: Layer) -> None:
        label = None if self.strokes is None else self.strokes.selected_label
        self.layers.bring_forward(image)
        if image is not self.image:
            self.preview.turn_to(image)
        if label and self.strokes is not None:
            self.layers.set_label(self.strokes, label)

    def _paint(self) -> list[tuple[Layer, ledger.Paint]]:
        """The images that have strokes, as of the ledger's last review."""
        pairs = ((image, self.layers.strokes_of(image)) for image in self.layers.images())
        found = ((image, ledger.paint_of(own)) for image, own in pairs if own is not None)
        return [(image, paint) for image, paint in found if paint.labels]

    def _train(self) -> None:
        painted, paint = [], self._paint()
        for image, _ in paint:
            layer = self.layers.strokes_of(image)
            assert layer is not None
            painted.append(snapshot(self.layers.picture(image), pixels(layer), layer.name))
            self.layers.check_placement(image, layer)
        self.messages.clear()
        self._tried = paint
        self.preview.learn(painted, live=self.live)

    def _image(self) -> Layer:
        self._look_at_layers()
        if self.image is None:
            raise InputError("there is no image; open one first")
        return self.image

    def _operator(self) -> Operator:
        if self.operator is None:
            raise InputError("there is no model yet; press Train")
        return self.operator
