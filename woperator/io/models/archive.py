"""The ``.wop`` model file: a ZIP archive of JSON and raw integers. See ``docs/model-format.md``."""

import io
import json
import sys
import zipfile
from functools import partial
from typing import Any

import numpy as np

from ...operators.model.cascade import Model
from ...support.errors import InputError, check_count, option
from ..atomic import atomic_write
from ..paths import PathLike, cause, check_file
from .checks import DamagedError
from .schema import describe, rebuild

FORMAT, VERSION = "woperator", 4
MAX_MODEL_BYTES = 1 << 29

_DESCRIPTION = "model.json"
_TEXT_WEIGHT = 16  # parsed JSON takes about this many times the memory of its text


def write_model(path: PathLike, model: Model) -> None:
    """Write a model file, whole or not at all."""
    data = model_bytes(model)
    with atomic_write(path) as file:
        file.write(data)


def model_bytes(model: Model) -> bytes:
    """Return the contents of a model's file."""
    description, data = describe(model)
    text = json.dumps({"format": FORMAT, **description}, allow_nan=False, default=np.generic.item)
    members = {_DESCRIPTION: text.encode(), **data}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, contents in members.items():
            # A bare ZipInfo has a fixed date, so that equal models make equal files.
            archive.writestr(zipfile.ZipInfo(name), contents, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def model_from_bytes(data: bytes) -> Model:
    """Read what `model_bytes` returned, however large it is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _read_archive(archive, "a pickled operator", limit=sys.maxsize)


def read_model(path: PathLike, *, max_model_bytes: int = MAX_MODEL_BYTES) -> Model:
    check_count("max_model_bytes", max_model_bytes, optional=False)
    path = check_file(path)
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                raise InputError(f"{path} is not a woperator model, or is damaged")
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, str(path), max_model_bytes)
    except InputError:
        raise
    except DamagedError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except Exception as error:  # zipfile, zlib and json raise nearly every type on bad bytes
        if isinstance(error, PermissionError):
            raise InputError(f"cannot read {path}: {cause(error)}") from None
        raise InputError(f"{path} is truncated or damaged ({cause(error)})") from error


def _read_archive(archive: zipfile.ZipFile, name: str, limit: int) -> Model:
    if _DESCRIPTION not in archive.namelist():
        raise InputError(f"{name} is not a woperator model, or is damaged")
    size = sum(member.file_size for member in archive.infolist())
    size += _TEXT_WEIGHT * archive.getinfo(_DESCRIPTION).file_size
    if size > limit:
        raise InputError(
            f"{name} unpacks to {size:,} bytes, over the limit of {limit:,}; "
            f"raise it with {option('max_model_bytes')}"
        )
    description = json.loads(_member(archive, _DESCRIPTION), parse_constant=_refuse)
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise InputError(f"{name} is not a woperator model, or is damaged")
    version = description.get("version")
    if type(version) is not int or version < 1:
        raise DamagedError("it has no format version")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, from a newer woperator; "
            f"this one reads up to version {VERSION}. Upgrade woperator to open it"
        )
    return rebuild(description, partial(_member, archive))


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member's bytes, checked against its checksum. No more is unpacked than it declares."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DamagedError(f"{name} is compressed in an unknown way")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _refuse(constant: str) -> Any:
    raise DamagedError(f"it holds {constant}")
