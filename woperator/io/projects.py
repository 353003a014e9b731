"""The ``.woproj`` file, which holds the work in the panel. See ``docs/painting.md``.

It is a zip archive of a description in JSON, each image's arrays in ``.npy``, and a model file.
"""

import json
import math
import os
import re
import tempfile
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..image.channel_choice import is_channel_choice
from ..image.classes import MAX_NAME
from ..operators.model.cascade import Model
from ..support.errors import InputError
from .atomic import atomic_write
from .models.archive import read_model, write_model
from .models.checks import DamagedError, field, integer, require
from .paths import as_path, cause, check_file, status

SUFFIX = ".woproj"
MAX_LABEL = 65535  # the largest that an image file holds
MAX_MIN_SIZE = 999_999  # pixels; the highest limit on the size of objects that can be chosen
MAX_STEP = 512  # full-size pixels on a side of the coarsest cells of a slide's strokes

_FORMAT = "woperator project"
_VERSION = 2
_MAX_COORDINATE = 2**40

# The archive's members. Images are numbered from 0.
_DESCRIPTION_MEMBER = "project.json"
_MODEL_MEMBER = "model.wop"
_STROKES_MEMBER = "strokes/{number}.npy"
_PATCH_MEMBER = "strokes/{number}/{patch}.npy"
_PIXELS_MEMBER = "pixels/{number}.npy"


class StrokePatch(NamedTuple):
    """A rectangle of a slide's strokes, as square cells."""

    page: int  # from 0
    top: int  # in full-size pixels, as is `left`; both are multiples of the step
    left: int
    step: int  # the full-size pixels on a side of a cell: a power of two, up to `MAX_STEP`
    labels: np.ndarray  # (rows, columns) of cells


class PatchedStrokes(NamedTuple):
    """The strokes on a slide. Where painted cells of two patches overlap, the later one's count."""

    shape: tuple[int, ...] | None  # the slide's pages, rows and columns; version 1 lacks them
    patches: list[StrokePatch]


@dataclass(frozen=True, eq=False)
class ProjectImage:
    """An image and its strokes. The image is a file, or pixels, or neither if it is gone."""

    name: str
    strokes: np.ndarray | PatchedStrokes | None  # the label painted on each pixel
    file: Path | None = None
    pixels: np.ndarray | None = None
    rgb: bool = False  # whether the last axis of `pixels` holds colours


@dataclass(frozen=True)
class ProjectSettings:
    """What the user has chosen to learn and to count. Version 1 has none of it."""

    level: int = 0  # of the slides' pyramids
    channels: tuple[str | int, ...] | None = None  # names, or numbers from 0; None for all
    learns_objects: bool = False  # whether the strokes mark objects, and not classes
    counted_label: int | None = None  # the class whose objects are counted, if any
    split: bool = False  # whether touching objects are cut apart
    min_size: int = 0  # in pixels, of an object that is counted


@dataclass(frozen=True, eq=False)
class Project:
    """The work in the panel: the images with their strokes, the classes and the model."""

    entries: list[ProjectImage]  # the image in view comes first
    classes: dict[int, tuple[str, str]]  # by label: the name, and the colour as #rrggbb
    model: Model | None
    live: bool  # whether the panel learns again after each stroke
    settings: ProjectSettings = ProjectSettings()


def write_project(path: Path, project: Project) -> None:
    """Write a project to the file `path`, which is replaced only once the new one is whole."""
    description = {
        "format": _FORMAT,
        "version": _VERSION,
        "images": [_describe_entry(entry, path) for entry in project.entries],
        "classes": [
            {"label": label, "name": name, "colour": colour}
            for label, (name, colour) in project.classes.items()
        ],
        "live": project.live,
        "settings": asdict(project.settings),
    }
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DESCRIPTION_MEMBER, json.dumps(description, indent=1))
        for number, entry in enumerate(project.entries):
            if isinstance(entry.strokes, PatchedStrokes):
                for index, patch in enumerate(entry.strokes.patches):
                    name = _PATCH_MEMBER.format(number=number, patch=index)
                    _write_array(archive, name, patch.labels)
            elif entry.strokes is not None:
                _write_array(archive, _STROKES_MEMBER.format(number=number), entry.strokes)
            if entry.pixels is not None:
                _write_array(archive, _PIXELS_MEMBER.format(number=number), entry.pixels)
        if project.model is not None:
            _write_model_member(archive, project.model)


def _describe_entry(entry: ProjectImage, project_path: Path) -> dict[str, Any]:
    """Return what the JSON of the project at `project_path` says of one image."""
    description: dict[str, Any] = {
        "name": entry.name,
        "paths": [] if entry.file is None else _paths_to(entry.file, project_path),
        "rgb": entry.rgb,
    }
    if isinstance(entry.strokes, PatchedStrokes):
        description["shape"] = entry.strokes.shape
        description["patches"] = [
            [patch.page, patch.top, patch.left, patch.step] for patch in entry.strokes.patches
        ]
    return description


def _paths_to(file: Path, project_path: Path) -> list[str]:
    """Return a file's path from the project's folder, if there is one, and then its full path.

    The first lets the project and its images move together.
    """
    full_path = file.parent.resolve() / file.name
    try:
        relative_path = Path(os.path.relpath(full_path, project_path.resolve().parent))
    except ValueError:  # on another drive
        return [str(full_path)]
    return [relative_path.as_posix(), str(full_path)]


def _write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    """Add an array to the archive as the ``.npy`` member `name`."""
    with archive.open(name, "w", force_zip64=True) as member:
        np.save(member, array, allow_pickle=False)


def _write_model_member(archive: zipfile.ZipFile, model: Model) -> None:
    """Add a model to the archive, as an ordinary model file."""
    with tempfile.TemporaryDirectory() as folder:
        model_path = Path(folder, _MODEL_MEMBER)
        write_model(model_path, model)
        archive.writestr(_MODEL_MEMBER, model_path.read_bytes())


def read_project(path: Path) -> Project:
    """Read and validate a project file. Raises InputError if it is missing, damaged or too new."""
    path = check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_archive(archive, path)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"cannot read {path}: there is not enough memory") from None
    except DamagedError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    except Exception as error:  # zipfile, zlib, json and NumPy raise nearly every type on bad bytes
        raise InputError(
            f"{path} is not a woperator project, or is damaged ({cause(error)})"
        ) from error


def _read_archive(archive: zipfile.ZipFile, project_path: Path) -> Project:
    """Build the project from its open archive, which is the file at `project_path`."""
    description = _read_description(archive, project_path)
    entries = [
        _read_entry(archive, image, number, project_path)
        for number, image in enumerate(field(description, "images", list))
    ]
    classes = dict(map(_parse_class, field(description, "classes", list)))
    model = _read_model_member(archive, project_path)
    live = field(description, "live", bool)
    if description["version"] == 1:
        entries = _with_regions_joined(entries)
        has_objects = model is not None and model.task.numbers_objects
        settings = ProjectSettings(counted_label=1 if has_objects else None)  # as they were shown
    else:
        settings = _parse_settings(field(description, "settings", dict))
    return Project(entries, classes, model, live, settings)


def _read_description(archive: zipfile.ZipFile, project_path: Path) -> dict[str, Any]:
    """Return the archive's JSON, once it is known to describe a project of a readable version."""
    description = None
    if _DESCRIPTION_MEMBER in archive.namelist():
        description = json.loads(archive.read(_DESCRIPTION_MEMBER))
    if not isinstance(description, dict) or description.get("format") != _FORMAT:
        raise InputError(f"{project_path} is not a woperator project, or is damaged")
    if field(description, "version", int) > _VERSION:
        raise InputError(f"{project_path} is from a newer woperator; upgrade woperator to open it")
    return description


def _read_entry(
    archive: zipfile.ZipFile, description: Any, number: int, project_path: Path
) -> ProjectImage:
    """Build the entry of image `number` from its `description` in JSON and its stored arrays."""
    stored_paths = field(description, "paths", list)
    is_rgb = field(description, "rgb", bool)
    require(
        all(isinstance(path, str) for path in stored_paths), "the path of an image is not a text"
    )
    file = _locate_image(stored_paths, project_path)
    name = field(description, "name", str)
    strokes: np.ndarray | PatchedStrokes | None = _read_array(
        archive, _STROKES_MEMBER.format(number=number), dtype_kinds="iu", min_axes=2
    )
    pixels = _read_array(
        archive,
        _PIXELS_MEMBER.format(number=number),
        dtype_kinds="biuf",
        min_axes=3 if is_rgb else 2,
    )
    if "patches" in description:
        strokes = _read_patches(archive, description, number)
    elif "region" in description:
        strokes = _region_as_patch(field(description, "region", list), strokes)
    return ProjectImage(name, strokes, file, pixels, rgb=is_rgb)


def _read_patches(archive: zipfile.ZipFile, description: Any, number: int) -> PatchedStrokes:
    """Read and validate the strokes of image `number`, which is a slide."""
    shape = None
    if description.get("shape") is not None:
        shape = _coordinates(field(description, "shape", list), "a slide's shape", count=3)
    patches = []
    for index, place in enumerate(field(description, "patches", list)):
        page, top, left, step = _coordinates(place, "the place of a patch", count=4)
        is_power_of_two = step.bit_count() == 1
        is_on_grid = is_power_of_two and step <= MAX_STEP and top % step == left % step == 0
        require(is_on_grid, "a patch of strokes is not on a grid")
        name = _PATCH_MEMBER.format(number=number, patch=index)
        labels = _read_array(archive, name, dtype_kinds="iu", min_axes=2)
        if labels is None or labels.ndim > 2:
            raise DamagedError(f"{name} is missing, or has the wrong shape")
        patches.append(StrokePatch(page, top, left, step, labels))
    patched = PatchedStrokes(shape, patches)
    require(_start_within_shape(patched), "a patch of strokes lies outside its slide")
    return patched


def _start_within_shape(strokes: PatchedStrokes) -> bool:
    """Tell whether every patch starts on the slide, as far as its shape is known."""
    if strokes.shape is None:
        return True
    pages, rows, columns = strokes.shape
    return all(
        patch.page < pages and patch.top < rows and patch.left < columns
        for patch in strokes.patches
    )


def _region_as_patch(region: list[Any], labels: Any) -> PatchedStrokes:
    """Convert the strokes of version 1 on a region, which is [page, top, left, bottom, right]."""
    page, top, left, bottom, right = _coordinates(region, "a region", count=5)
    require(top < bottom and left < right, "a region is no box")
    if labels is None:
        return PatchedStrokes(shape=None, patches=[])
    shape = bottom - top, right - left
    is_valid = labels.shape[-2:] == shape and labels.size == math.prod(shape) and labels.min() >= 0
    require(is_valid, "a region's strokes have the wrong shape, or a negative label")
    labels = labels.reshape(shape).astype(np.min_scalar_type(labels.max()))
    return PatchedStrokes(shape=None, patches=[StrokePatch(page, top, left, 1, labels)])


def _with_regions_joined(entries: list[ProjectImage]) -> list[ProjectImage]:
    """Make one entry of all those for regions of one slide, as version 1 has them."""
    joined = []
    patches_by_file: dict[Path | None, list[StrokePatch]] = {}
    for entry in entries:
        if not isinstance(entry.strokes, PatchedStrokes):
            joined.append(entry)
        elif entry.file in patches_by_file:
            patches_by_file[entry.file] += entry.strokes.patches
        else:
            patches = list(entry.strokes.patches)
            patches_by_file[entry.file] = patches
            joined.append(replace(entry, strokes=PatchedStrokes(None, patches)))
    return joined


def _locate_image(stored_paths: list[str], project_path: Path) -> Path | None:
    """Return the first of an image's paths that exists, or else the first, or None if it has none.

    A relative path starts from the project's folder.
    """
    if not stored_paths:
        return None
    project_folder = project_path.resolve().parent
    candidates = [as_path(os.path.normpath(project_folder / path)) for path in stored_paths]
    for candidate in candidates:
        if status(candidate):
            return candidate
    return candidates[0]


def _coordinates(numbers: Any, name: str, *, count: int) -> tuple[int, ...]:
    """Validate a list of `count` numbers of pages or pixels from JSON. Errors call it `name`."""
    require(isinstance(numbers, list) and len(numbers) == count, f"{name} is not {count} numbers")
    return tuple(integer(number, f"a number of {name}", 0, _MAX_COORDINATE) for number in numbers)


def _parse_settings(description: dict[str, Any]) -> ProjectSettings:
    """Validate the settings from JSON."""
    channels = None
    if description.get("channels") is not None:
        channels = tuple(field(description, "channels", list))
        require(is_channel_choice(channels), "the channels are not names, or numbers from 0")
    counted_label = None
    if description.get("counted_label") is not None:
        counted_label = field(description, "counted_label", int)
    return ProjectSettings(
        level=integer(description.get("level"), "the level", 0, _MAX_COORDINATE),
        channels=channels,
        learns_objects=field(description, "learns_objects", bool),
        counted_label=counted_label,
        split=field(description, "split", bool),
        min_size=integer(description.get("min_size"), "the least size", 0, MAX_MIN_SIZE),
    )


def _parse_class(description: Any) -> tuple[int, tuple[str, str]]:
    """Validate a class from JSON, and return it as (label, (name, colour))."""
    name = field(description, "name", str)
    colour = field(description, "colour", str)
    require(len(name) <= MAX_NAME, f"a class's name has over {MAX_NAME} characters")
    require(bool(re.fullmatch("#[0-9a-f]{6}", colour)), "a class's colour is not like #12b5e8")
    label = integer(description.get("label"), "a class's label", 1, MAX_LABEL)
    return label, (name, colour)


def _read_array(
    archive: zipfile.ZipFile, name: str, *, dtype_kinds: str, min_axes: int
) -> np.ndarray | None:
    """Read the ``.npy`` member `name`, or return None if the archive has none.

    The array must not be empty, must have at least `min_axes` axes, and must be of one of
    `dtype_kinds`, which are NumPy's letters, such as "iu" for integers.
    """
    try:
        size = archive.getinfo(name).file_size
    except KeyError:
        return None
    with archive.open(name) as member:
        is_whole = _claimed_bytes(member) <= size
        require(is_whole, f"{name} ends too soon")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    require(
        array.dtype.kind in dtype_kinds and array.ndim >= min_axes and array.size > 0,
        f"{name} has the wrong type or shape",
    )
    return array


def _claimed_bytes(member: IO[bytes]) -> int:
    """Read the header of an open ``.npy`` file, and return the size that it gives the file."""
    if np.lib.format.read_magic(member) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(member)
    return member.tell() + math.prod(shape) * dtype.itemsize


def _read_model_member(archive: zipfile.ZipFile, project_path: Path) -> Model | None:
    """Read the archive's model, or return None if it has none. Errors name the project's file."""
    if _MODEL_MEMBER not in archive.namelist():
        return None
    with tempfile.TemporaryDirectory() as folder:
        model_path = archive.extract(_MODEL_MEMBER, folder)
        try:
            return read_model(model_path)
        except InputError as error:
            message = str(error).replace(model_path, f"the model in {project_path}")
            raise InputError(message) from None
