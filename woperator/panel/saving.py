"""Saving the user's work, and bringing it back: strokes as image files, or all as a project."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..api.operator import Operator
from ..io.atomic import check_output
from ..io.paths import status
from ..io.projects import Entry, Project, write_project
from ..support.errors import InputError
from . import ledger
from .layers import Layer, Layers, pixels
from .legend import Legend
from .messages import Messages
from .pictures import open_picture
from .slides import Region, Slide
from .strokes import check_shape, check_values, file_names, read_strokes, write_strokes


class Saving:
    def __init__(self, layers: Layers, messages: Messages, max_pixels: int) -> None:
        self.project: Path | None = None  # where the work was last saved, or came from
        self._layers, self._messages, self._max_pixels = layers, messages, max_pixels
        self._files: dict[Path, Layer] = {}  # of strokes, and the layers that have them

    def unsaved(self) -> list[str]:
        """What closing the window would lose, as of the ledger's last review."""
        found = [own.name for own in self._layers.painted() if not ledger.is_saved(own)]
        return found if self._layers.legend.is_saved else [*found, "the list of classes"]

    def load_strokes(self, image: Layer, path: Path) -> None:
        """They get a layer of their own, unless the image's layer is still blank."""
        strokes = self._layers.strokes_of(image)
        data = read_strokes(path, self._layers.picture(image))
        if strokes is not None and strokes.data.shape == data.shape and not strokes.data.any():
            strokes.data = data
        else:
            strokes = self._layers.add_strokes(image, data)
        self._note_saved(strokes, path)

    def save_strokes(self, folder: Path, may_replace: Callable[[list[Path]], bool]) -> None:
        """Write a file for each image. Ask before replacing one that may hold other strokes."""
        layers, messages = self._layers, self._messages
        stems = {own: stem for own in layers.labels() if (stem := layers.stem_of(own))}
        if not any(pixels(own).any() for own in stems):
            raise InputError("there are no strokes to save")
        self._save_slides({own for own in stems if layers.part_of(own)}, folder, may_replace)
        all_stems, stems = (
            stems,
            {own: stem for own, stem in stems.items() if not layers.part_of(own)},
        )
        names = file_names((stem, pixels(own).shape) for own, stem in stems.items())
        files = {folder / name: own for name, own in zip(names, stems, strict=True)}
        self._files = {path: own for path, own in self._files.items() if own in stems}
        others = [
            path
            for path, own in files.items()
            if status(path) and self._files.get(path.resolve()) is not own
        ]
        if others and not may_replace(others):
            return
        for path, own in files.items():
            with messages.reporting():  # one that fails must not cost the others
                check_output(path, layers.files())
                image = layers.image_of(own)
                write_strokes(path, pixels(own), None if image is None else layers.picture(image))
                self._note_saved(own, path)
                messages.say(f"Saved {own.name} as {path}")
        for own in layers.labels():
            if own not in all_stems and pixels(own).any():
                messages.say(f"Warning: {own.name} was not saved: it is no image's strokes")

    def save_project(
        self, path: Path, chosen: Layer | None, operator: Operator | None, *, live: bool
    ) -> None:
        layers = self._layers
        images = sorted(self._images(), key=lambda own: own is not chosen)
        lone = [own for own in layers.painted() if layers.image_of(own) is None]
        entries = [*map(self._entry, images), *map(self._lone_entry, lone)]
        if not entries:
            raise InputError("there is nothing to save yet; open an image, and paint")
        check_output(path, layers.files())
        model = None if operator is None else layers.legend.named(operator)._model
        write_project(path, Project(entries, layers.legend.classes(), model, live))
        self._note_project(path)
        self._messages.say(f"Saved the project as {path}")

    def open_project(self, path: Path, project: Project) -> Layer | None:
        """In place of all that a project would hold. Return the image that was in view."""
        self._layers.remove(self._images())
        self._layers.set_legend(Legend(project.classes))
        self.project = None  # half a project must not be saved over the whole
        images = list(map(self._restore, project.entries))
        self._note_project(path)
        return next((own for own in images if own is not None), None)

    def _save_slides(
        self, strokes: set[Layer], folder: Path, may_replace: Callable[[list[Path]], bool]
    ) -> None:
        """The strokes of all regions of a slide go into one image."""
        slides: dict[Path, list[tuple[Layer, Slide, Region]]] = {}
        for layer in self._layers.labels():
            if layer in strokes and (part := self._layers.part_of(layer)) and pixels(layer).any():
                slides.setdefault(part[0].path, []).append((layer, *part))
        names = file_names((parts[0][1].stem, ()) for parts in slides.values())
        for name, parts in zip(names, slides.values(), strict=True):
            path = (folder / name).with_suffix(".ome.zarr")
            if not status(path) or may_replace([path]):
                with self._messages.reporting():
                    for layer, _, _ in parts:
                        check_values(_array(layer), f"cannot write {path}")
                    parts[0][1].write_strokes(path, [(at, _array(own)) for own, _, at in parts])
                    ledger.mark_saved([layer for layer, _, _ in parts])
                    self._messages.say(f"Saved the strokes of {parts[0][1].stem} as {path}")

    def _images(self) -> list[Layer]:
        """Those that the panel opened, or that have strokes."""
        return [
            own
            for own in self._layers.images()
            if not self._layers.picture(own).is_foreign or self._layers.strokes_of(own) is not None
        ]

    def _entry(self, image: Layer) -> Entry:
        layer, picture = self._layers.strokes_of(image), self._layers.picture(image)
        strokes = None if layer is None else _array(layer)
        if not picture.is_foreign:
            region = None if picture.part is None else picture.part[1]
            return Entry(picture.name, strokes, picture.path, region=region)
        # No reader of ours would give these pixels again.
        name = self._layers.stem_of(layer) or picture.name
        return Entry(name, strokes, pixels=np.asarray(pixels(image)), rgb=bool(image.rgb))

    def _lone_entry(self, strokes: Layer) -> Entry:
        name = self._layers.stem_of(strokes) or strokes.name
        return Entry(name.removesuffix(" strokes"), _array(strokes), self._layers.file_of(strokes))

    def _restore(self, entry: Entry) -> Layer | None:
        """Strokes whose image is missing or has changed are kept, to be saved again or paired."""
        layers, image = self._layers, None
        with self._messages.reporting():
            if entry.pixels is not None:
                image = layers.viewer.add_image(entry.pixels, name=entry.name, rgb=entry.rgb)
            elif entry.file is not None:
                region = None if entry.region is None else Region(*entry.region)
                image = layers.add_image(open_picture(entry.file, self._max_pixels, region))
            if image is not None and entry.strokes is not None:
                check_shape(layers.picture(image), entry.strokes, "its saved layer of strokes")
                layers.add_strokes(image, entry.strokes)
        if entry.strokes is not None and (image is None or layers.strokes_of(image) is None):
            stem = entry.name if entry.file is None else entry.file.stem
            file = entry.file if image is None else None
            lone = layers.add_lone_strokes(stem, file, entry.strokes)
            self._messages.say(
                f"Warning: {lone.name} has no image; to learn from it, open the image and choose "
                "this layer under Strokes"
            )
        return image

    def _note_saved(self, strokes: Layer, path: Path) -> None:
        self._files[path.resolve()] = strokes
        ledger.mark_saved([strokes])

    def _note_project(self, path: Path) -> None:
        self.project, self._layers.legend.is_saved = path, True
        ledger.mark_saved(self._layers.painted())


def _array(strokes: Layer) -> np.ndarray:
    return np.asarray(pixels(strokes))
