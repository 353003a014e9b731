"""Saving the user's work, and bringing it back: strokes as image files, or all as a project."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..api.operator import Operator
from ..io.atomic import check_output
from ..io.paths import status
from ..io.projects import PatchedStrokes, Project, ProjectImage, ProjectSettings, write_project
from ..support.errors import InputError
from .layer_geometry import Layer, full_size_data
from .layers import Layers
from .legend import Legend
from .messages import Messages
from .picture_files import open_picture
from .slide_strokes import SlideStrokes
from .stroke_summaries import is_saved, mark_saved
from .stroke_windows import strokes_in, window_of
from .strokes import check_label_range, check_shape, read_strokes, stroke_file_names, write_strokes

#: Asks the user whether these existing files may be replaced, and returns the answer.
ConfirmReplace = Callable[[list[Path]], bool]


class WorkSaver:
    """Writes and reads files of strokes and projects, and knows what has not been saved."""

    def __init__(self, layers: Layers, messages: Messages, max_pixels: int) -> None:
        #: The project file that was last saved or opened.
        self.project_path: Path | None = None
        self._saved_settings: ProjectSettings | None = None  # as that file has them
        self._layers = layers
        self._messages = messages
        self._max_pixels = max_pixels
        # For each file of strokes, by its resolved path, the layer it was saved from or read into.
        self._layer_of_file: dict[Path, Layer] = {}

    def unsaved(self, settings: ProjectSettings) -> list[str]:
        """Return the names of what closing the window would lose, as of the strokes' last scan.

        The present `settings` count only once there is a project.
        """
        names = [layer.name for layer in self._layers.stroke_layers() if not is_saved(layer)]
        if not self._layers.legend.is_saved:
            names.append("the list of classes")
        if self._saved_settings not in (None, settings):
            names.append("the settings")
        return names

    # Files of strokes

    def load_strokes(self, image: Layer, path: Path) -> None:
        """Read an image's strokes from a file: into its layer if that is blank, else a new one."""
        if self._layers.slide_region_of(image) is not None:
            raise InputError("a slide's strokes cannot be loaded from a file; open its project")
        strokes = self._layers.strokes_of(image)
        data = read_strokes(path, self._layers.picture(image))
        if strokes is not None and strokes.data.shape == data.shape and not strokes.data.any():
            strokes.data = data
        else:
            strokes = self._layers.add_strokes(image, data)
        self._record_strokes_file(strokes, path)

    def save_strokes(self, folder: Path, may_replace: ConfirmReplace) -> None:
        """Write a file of strokes for each image and each slide into a folder.

        Ask `may_replace` before replacing a file that may hold other strokes. Warn of painted
        labels layers that belong to no image, since they are not saved.
        """
        layers = self._layers
        stems = {}
        for layer in layers.labels_layers():
            if stem := layers.stem_for_strokes(layer):
                stems[layer] = stem
        if not any(_has_paint(layer) for layer in stems):
            raise InputError("there are no strokes to save")

        slide_stems = {layer: stem for layer, stem in stems.items() if window_of(layer)}
        whole_image_stems = {layer: stem for layer, stem in stems.items() if not window_of(layer)}
        self._save_slide_strokes(slide_stems, folder, may_replace)
        if not self._save_image_strokes(whole_image_stems, folder, may_replace):
            return
        for layer in layers.labels_layers():
            if layer not in stems and _has_paint(layer):
                self._messages.say(f"Warning: {layer.name} was not saved: it is no image's strokes")

    def _save_image_strokes(
        self, stems: dict[Layer, str], folder: Path, may_replace: ConfirmReplace
    ) -> bool:
        """Write each layer of strokes in `stems` to a file in `folder`, named after its stem.

        Return False, with nothing written, if the user refuses to replace files. The user is not
        asked about a file that the same layer was saved to or loaded from.
        """
        names = stroke_file_names(
            (stem, full_size_data(layer).shape) for layer, stem in stems.items()
        )
        layer_by_path = {folder / name: layer for name, layer in zip(names, stems, strict=True)}
        self._layer_of_file = {
            path: layer for path, layer in self._layer_of_file.items() if layer in stems
        }
        files_of_other_strokes = [
            path
            for path, layer in layer_by_path.items()
            if status(path) is not None and self._layer_of_file.get(path.resolve()) is not layer
        ]
        if files_of_other_strokes and not may_replace(files_of_other_strokes):
            return False
        for path, layer in layer_by_path.items():
            with self._messages.reporting():  # one that fails must not stop the others
                check_output(path, self._layers.image_files())
                image = self._layers.image_of(layer)
                picture = None if image is None else self._layers.picture(image)
                write_strokes(path, full_size_data(layer), picture)
                self._record_strokes_file(layer, path)
                self._messages.say(f"Saved {layer.name} as {path}")
        return True

    def _save_slide_strokes(
        self, stems: dict[Layer, str], folder: Path, may_replace: ConfirmReplace
    ) -> None:
        """Write each slide's layer of strokes that has paint as an OME-Zarr image in `folder`."""
        painted_layers = [layer for layer in stems if _has_paint(layer)]
        names = stroke_file_names((stems[layer], ()) for layer in painted_layers)
        for name, layer in zip(names, painted_layers, strict=True):
            path = (folder / name).with_suffix(".ome.zarr")
            slide_region = self._layers.slide_region_of(layer)
            if slide_region is None:
                self._messages.say(f"Warning: {layer.name} was not saved: its slide is missing")
            elif status(path) is None or may_replace([path]):
                with self._messages.reporting():
                    strokes = strokes_in(layer)
                    check_label_range(np.array([*strokes.painted_labels]), f"cannot write {path}")
                    slide_region.slide.write_strokes(path, strokes)
                    mark_saved([layer])
                    self._messages.say(f"Saved {layer.name} as {path}")

    def _record_strokes_file(self, strokes: Layer, path: Path) -> None:
        """Record that a file holds what a layer of strokes holds now, so the layer is saved."""
        self._layer_of_file[path.resolve()] = strokes
        mark_saved([strokes])

    # Projects

    def save_project(
        self,
        path: Path,
        chosen_image: Layer | None,
        operator: Operator | None,
        settings: ProjectSettings,
        *,
        live: bool,
    ) -> None:
        """Write a project file with the images, all strokes, the classes, the model and settings.

        `chosen_image` is listed first, and so is chosen again when the project is opened. `live`
        says whether live update is on.
        """
        layers = self._layers
        images = sorted(self._project_images(), key=lambda image: image is not chosen_image)
        orphans = [layer for layer in layers.stroke_layers() if layers.image_of(layer) is None]
        entries = [self._entry_for_image(image) for image in images]
        entries += [self._entry_for_orphan(strokes) for strokes in orphans]
        if not entries:
            raise InputError("there is nothing to save yet; open an image, and paint")
        check_output(path, layers.image_files())
        model = None if operator is None else layers.legend.with_class_names(operator)._model
        classes = layers.legend.names_and_colours()
        write_project(path, Project(entries, classes, model, live, settings))
        self._record_project_file(path, settings)
        self._messages.say(f"Saved the project as {path}")

    def open_project(self, path: Path, project: Project) -> Layer | None:
        """Replace the images, strokes and classes by those of `project`, which was read at `path`.

        Return the first image that could be restored, or None. The first was the chosen one.
        """
        self._layers.remove_work(self._project_images())
        self._layers.set_legend(Legend(project.classes))
        self.project_path = None  # should this fail, half a project must not replace the whole
        images = [self._restore_entry(entry) for entry in project.entries]
        self._record_project_file(path, project.settings)
        return next((image for image in images if image is not None), None)

    def _project_images(self) -> list[Layer]:
        """Return the images that go into a project: those the panel opened, or with strokes."""
        layers = self._layers
        return [
            image
            for image in layers.images()
            if not layers.picture(image).is_external or layers.strokes_of(image) is not None
        ]

    def _entry_for_image(self, image: Layer) -> ProjectImage:
        """Return a project's entry for an image and its strokes.

        It refers to the image's file if the panel read that. Otherwise it holds the pixels, since
        no reader of woperator's would give them again.
        """
        strokes = self._layers.strokes_of(image)
        picture = self._layers.picture(image)
        labels = None if strokes is None else _stored_strokes(strokes)
        if picture.is_external:
            name = self._layers.stem_for_strokes(strokes) or picture.name
            return ProjectImage(name, labels, pixels=_as_array(image), rgb=bool(image.rgb))
        return ProjectImage(picture.name, labels, picture.path)

    def _entry_for_orphan(self, strokes: Layer) -> ProjectImage:
        """Return a project's entry for strokes that have no image, with its file if it is known."""
        name = self._layers.stem_for_strokes(strokes) or strokes.name
        image_file = self._layers.image_file_of(strokes)
        return ProjectImage(name.removesuffix(" strokes"), _stored_strokes(strokes), image_file)

    def _restore_entry(self, entry: ProjectImage) -> Layer | None:
        """Add the image and strokes of a project's entry. Return the image, or None if it is gone.

        Strokes whose image is missing or has changed its shape are kept in a hidden layer, with a
        warning, so that they can be saved again or paired with an image.
        """
        layers = self._layers
        image = None
        painted: np.ndarray | SlideStrokes | None
        if isinstance(entry.strokes, PatchedStrokes):
            painted = SlideStrokes.from_patches(entry.strokes)
        else:
            painted = entry.strokes
        with self._messages.reporting():
            if entry.pixels is not None:
                image = layers.viewer.add_image(entry.pixels, name=entry.name, rgb=entry.rgb)
            elif entry.file is not None:
                image = layers.add_image(open_picture(entry.file, self._max_pixels))
            if image is not None and painted is not None:
                check_shape(layers.picture(image), painted, "its saved layer of strokes")
                layers.add_strokes(image, painted)
        if painted is not None and (image is None or layers.strokes_of(image) is None):
            stem = entry.name if entry.file is None else entry.file.stem
            missing_file = entry.file if image is None else None
            orphan = layers.add_orphan_strokes(stem, missing_file, painted)
            self._messages.say(
                f"Warning: {orphan.name} has no image; to learn from it, open the image and choose "
                "this layer under Strokes"
            )
        return image

    def _record_project_file(self, path: Path, settings: ProjectSettings) -> None:
        """Record that a project file holds these settings, and all strokes and classes."""
        self._saved_settings = settings
        self.project_path = path
        self._layers.legend.is_saved = True
        mark_saved(self._layers.stroke_layers())


def _as_array(layer: Layer) -> np.ndarray:
    """Return a layer's full-size data as a NumPy array, computing it if it is lazy."""
    return np.asarray(full_size_data(layer))


def _has_paint(layer: Layer) -> bool:
    """Return whether a labels layer has any pixel that is not 0."""
    painted = strokes_in(layer)
    return bool(painted.tiles if isinstance(painted, SlideStrokes) else painted.any())


def _stored_strokes(layer: Layer) -> np.ndarray | PatchedStrokes:
    """Return all that is painted in a layer, as a project holds it."""
    painted = strokes_in(layer)
    return painted.as_patches() if isinstance(painted, SlideStrokes) else np.asarray(painted)
