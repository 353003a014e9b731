"""The ``.woproj`` file, which holds the work in the panel. See ``docs/painting.md``."""

import json
import os
import re
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..image.classes import MAX_NAME
from ..operators.model.cascade import Model
from ..support.errors import InputError
from .atomic import atomic_write
from .models.archive import read_model, write_model
from .models.checks import DamagedError, field, integer, require
from .paths import as_path, cause, check_file, status

SUFFIX = ".woproj"
MAX_LABEL = 65535  # that an image file holds

_FORMAT, _VERSION = "woperator project", 1
_DESCRIPTION, _MODEL = "project.json", "model.wop"


@dataclass(frozen=True, eq=False)
class Entry:
    """An image and its strokes. The image is a file, or pixels, or neither if it is gone."""

    name: str
    strokes: np.ndarray | None
    file: Path | None = None
    pixels: np.ndarray | None = None
    rgb: bool = False  # of the pixels
    region: tuple[int, ...] | None = None  # of a large file: the page, top, left, bottom and right


@dataclass(frozen=True, eq=False)
class Project:
    entries: list[Entry]  # the image in view comes first
    classes: dict[int, tuple[str, str]]  # by label: the name, and the colour as #rrggbb
    model: Model | None
    live: bool


def write_project(path: Path, project: Project) -> None:
    description = {
        "format": _FORMAT,
        "version": _VERSION,
        "images": [
            {"name": entry.name, "paths": _paths_to(entry.file, path), "rgb": entry.rgb}
            | ({} if entry.region is None else {"region": entry.region})
            for entry in project.entries
        ],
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
        archive.writestr(_DESCRIPTION, json.dumps(description, indent=1))
        for number, entry in enumerate(project.entries):
            for kind, array in (("strokes", entry.strokes), ("pixels", entry.pixels)):
                if array is not None:
                    with archive.open(f"{kind}/{number}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
        if project.model is not None:
            with tempfile.TemporaryDirectory() as folder:
                write_model(Path(folder, _MODEL), project.model)
                archive.writestr(_MODEL, Path(folder, _MODEL).read_bytes())


def read_project(path: Path) -> Project:
    path = check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_archive(archive, path)
    except (InputError, MemoryError):
        raise
    except DamagedError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    except Exception as error:  # zipfile, zlib, json and NumPy raise nearly every type on bad bytes
        raise InputError(
            f"{path} is not a woperator project, or is damaged ({cause(error)})"
        ) from error


def _read_archive(archive: zipfile.ZipFile, path: Path) -> Project:
    description = json.loads(archive.read(_DESCRIPTION)) if _has(archive, _DESCRIPTION) else None
    if not isinstance(description, dict) or description.get("format") != _FORMAT:
        raise InputError(f"{path} is not a woperator project, or is damaged")
    if field(description, "version", int) > _VERSION:
        raise InputError(f"{path} is from a newer woperator; upgrade woperator to open it")
    images = enumerate(field(description, "images", list))
    return Project(
        [_entry(entry, archive, number, path) for number, entry in images],
        dict(map(_class, field(description, "classes", list))),
        _model(archive, path) if _has(archive, _MODEL) else None,
        field(description, "live", bool),
    )


def _paths_to(file: Path | None, project: Path) -> list[str]:
    """From the project's folder, so that both can move together, and then in full."""
    if file is None:
        return []
    full = file.parent.resolve() / file.name
    try:
        return [Path(os.path.relpath(full, project.resolve().parent)).as_posix(), str(full)]
    except ValueError:  # on another drive
        return [str(full)]


def _entry(entry: Any, archive: zipfile.ZipFile, number: int, project: Path) -> Entry:
    paths, rgb = field(entry, "paths", list), field(entry, "rgb", bool)
    require(all(isinstance(own, str) for own in paths), "the path of an image is not a text")
    files = [as_path(os.path.normpath(project.resolve().parent / own)) for own in paths]
    return Entry(
        field(entry, "name", str),
        _array(archive, f"strokes/{number}.npy", "iu", 2),
        next(filter(status, files), files[0]) if files else None,
        _array(archive, f"pixels/{number}.npy", "biuf", 2 + rgb),
        rgb,
        _region(field(entry, "region", list)) if "region" in entry else None,
    )


def _region(numbers: list[Any]) -> tuple[int, ...]:
    region = tuple(integer(number, "an end of a region", 0, 2**40) for number in numbers)
    require(
        len(region) == 5 and region[1] < region[3] and region[2] < region[4], "a region is no box"
    )
    return region


def _array(archive: zipfile.ZipFile, name: str, kinds: str, axes: int) -> np.ndarray | None:
    if not _has(archive, name):
        return None
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    require(
        array.dtype.kind in kinds and array.ndim >= axes and array.size > 0,
        f"{name} has the wrong type or shape",
    )
    return array


def _class(entry: Any) -> tuple[int, tuple[str, str]]:
    name, colour = field(entry, "name", str), field(entry, "colour", str)
    require(len(name) <= MAX_NAME, f"a class's name has over {MAX_NAME} characters")
    require(bool(re.fullmatch("#[0-9a-f]{6}", colour)), "a class's colour is not like #12b5e8")
    return integer(entry.get("label"), "a class's label", 1, MAX_LABEL), (name, colour)


def _model(archive: zipfile.ZipFile, project: Path) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        path = archive.extract(_MODEL, folder)
        try:
            return read_model(path)
        except InputError as error:
            raise InputError(str(error).replace(path, f"the model in {project}")) from None


def _has(archive: zipfile.ZipFile, name: str) -> bool:
    return name in archive.namelist()
