"""The ``.woproj`` file, which holds the work in the panel. See ``docs/painting.md``.

It is a zip archive of a description in JSON, each image's arrays in ``.npy``, and a model file.
"""

import json
import math
import os
import re
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..image.classes import MAX_NAME
from ..operators.model.cascade import Model
from ..support.errors import InputError
from .atomic import atomic_write
from .models.archive import read_model, write_model
from .models.checks import DamagedError, field, integer, require
from .paths import as_path, cause, check_file, status

SUFFIX = ".woproj"
MAX_LABEL = 65535  # the largest that an image file holds

_FORMAT = "woperator project"
_VERSION = 1
_MAX_COORDINATE = 2**40

# The archive's members. Images are numbered from 0.
_DESCRIPTION_MEMBER = "project.json"
_MODEL_MEMBER = "model.wop"
_STROKES_MEMBER = "strokes/{number}.npy"
_PIXELS_MEMBER = "pixels/{number}.npy"


@dataclass(frozen=True, eq=False)
class ProjectImage:
    """An image and its strokes. The image is a file, or pixels, or neither if it is gone."""

    name: str
    strokes: np.ndarray | None  # the label painted on each pixel
    file: Path | None = None
    pixels: np.ndarray | None = None
    rgb: bool = False  # whether the last axis of `pixels` holds colours
    region: tuple[int, ...] | None = None  # of a large file: the page, top, left, bottom and right


@dataclass(frozen=True, eq=False)
class Project:
    """The work in the panel: the images with their strokes, the classes and the model."""

    entries: list[ProjectImage]  # the image in view comes first
    classes: dict[int, tuple[str, str]]  # by label: the name, and the colour as #rrggbb
    model: Model | None
    live: bool  # whether the panel learns again after each stroke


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
    }
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DESCRIPTION_MEMBER, json.dumps(description, indent=1))
        for number, entry in enumerate(project.entries):
            if entry.strokes is not None:
                _write_array(archive, _STROKES_MEMBER.format(number=number), entry.strokes)
            if entry.pixels is not None:
                _write_array(archive, _PIXELS_MEMBER.format(number=number), entry.pixels)
        if project.model is not None:
            _write_model_member(archive, project.model)


def _describe_entry(entry: ProjectImage, project_path: Path) -> dict[str, Any]:
    """Return what the JSON of the project at `project_path` says of one image."""
    description = {
        "name": entry.name,
        "paths": [] if entry.file is None else _paths_to(entry.file, project_path),
        "rgb": entry.rgb,
    }
    if entry.region is not None:
        description["region"] = entry.region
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
    return Project(entries, classes, model, live=field(description, "live", bool))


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
    strokes = _read_array(
        archive, _STROKES_MEMBER.format(number=number), dtype_kinds="iu", min_axes=2
    )
    pixels = _read_array(
        archive,
        _PIXELS_MEMBER.format(number=number),
        dtype_kinds="biuf",
        min_axes=3 if is_rgb else 2,
    )
    region = None
    if "region" in description:
        region = _parse_region(field(description, "region", list))
    return ProjectImage(name, strokes, file, pixels, rgb=is_rgb, region=region)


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


def _parse_region(numbers: list[Any]) -> tuple[int, ...]:
    """Validate a region from JSON, and return it as (page, top, left, bottom, right)."""
    region = tuple(integer(number, "an end of a region", 0, _MAX_COORDINATE) for number in numbers)
    require(len(region) == 5, "a region is no box")
    _page, top, left, bottom, right = region
    require(top < bottom and left < right, "a region is no box")
    return region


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
    if name not in archive.namelist():
        return None
    with archive.open(name) as member:
        is_whole = _claimed_bytes(member) <= archive.getinfo(name).file_size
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
