"""The ``.wop`` model file: a ZIP archive of JSON and raw integers. See ``docs/model-format.md``."""

import io
import json
import sys
import zipfile
from functools import partial
from typing import NoReturn

import numpy as np

from ...operators.model.cascade import Model
from ...support.errors import InputError, check_count, option
from ..atomic import atomic_write
from ..paths import PathLike, cause, check_file
from .builtin import model_file
from .checks import DamagedError
from .members import DESCRIPTION_MEMBER
from .schema import describe, rebuild

#: What the description's "format" says.
FORMAT = "woperator"
#: The newest version of the format, and the newest that can be read.
VERSION = 4
#: By default, a file that would take more memory than this is refused.
MAX_MODEL_BYTES = 1 << 29

_ZIP_SIGNATURE = b"PK"
_MEMORY_PER_JSON_BYTE = 16  # parsed JSON takes about this many times the memory of its text


def write_model(path: PathLike, model: Model) -> None:
    """Write a model file, whole or not at all."""
    data = model_bytes(model)
    with atomic_write(path) as file:
        file.write(data)


def model_bytes(model: Model) -> bytes:
    """Return the contents of a model's file."""
    description, binary_members = describe(model)
    text = json.dumps({"format": FORMAT, **description}, allow_nan=False, default=np.generic.item)
    members = {DESCRIPTION_MEMBER: text.encode(), **binary_members}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, contents in members.items():
            # A bare ZipInfo has a fixed date, so that equal models make equal files.
            archive.writestr(zipfile.ZipInfo(name), contents, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def model_from_bytes(data: bytes) -> Model:
    """Make a model from the contents of its file, however large it is, as unpickling needs."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _read_archive(archive, "a pickled operator", max_bytes=sys.maxsize)


def read_model(path: PathLike, *, max_model_bytes: int = MAX_MODEL_BYTES) -> Model:
    """Read and check a model file, or a built-in model.

    Raise an `InputError` if it is unreadable, damaged, of a newer version or no model at all, or
    if it would take more than `max_model_bytes` of memory.
    """
    check_count("max_model_bytes", max_model_bytes, optional=False)
    path = check_file(model_file(path))
    try:
        with path.open("rb") as file:
            if file.read(len(_ZIP_SIGNATURE)) != _ZIP_SIGNATURE:
                raise InputError(f"{path} is not a woperator model, or is damaged")
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, str(path), max_bytes=max_model_bytes)
    except InputError:
        raise
    except DamagedError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    except Exception as error:  # zipfile, zlib and json raise nearly every type on bad bytes
        raise InputError(f"{path} is truncated or damaged ({cause(error)})") from error


def _read_archive(archive: zipfile.ZipFile, name: str, *, max_bytes: int) -> Model:
    """Check an open archive's size, format and version, and make its model.

    `name` is how messages refer to the file.
    """
    if DESCRIPTION_MEMBER not in archive.namelist():
        raise InputError(f"{name} is not a woperator model, or is damaged")
    _check_unpacked_size(archive, name, max_bytes)
    text = _read_member(archive, DESCRIPTION_MEMBER)
    description = json.loads(text, parse_constant=_refuse_constant)
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise InputError(f"{name} is not a woperator model, or is damaged")
    _check_version(description.get("version"), name)
    return rebuild(description, partial(_read_member, archive))


def _check_unpacked_size(archive: zipfile.ZipFile, name: str, max_bytes: int) -> None:
    """Raise an `InputError` if the members and the parsed JSON would exceed `max_bytes`."""
    size = sum(member.file_size for member in archive.infolist())
    size += _MEMORY_PER_JSON_BYTE * archive.getinfo(DESCRIPTION_MEMBER).file_size
    if size > max_bytes:
        raise InputError(
            f"{name} unpacks to {size:,} bytes, over the limit of {max_bytes:,}; "
            f"raise it with {option('max_model_bytes')}"
        )


def _check_version(version: object, name: str) -> None:
    """Raise an error unless `version` is a format version that this release can read."""
    if type(version) is not int or version < 1:
        raise DamagedError("it has no format version")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, from a newer woperator; "
            f"this one reads up to version {VERSION}. Upgrade woperator to open it"
        )


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return a member's bytes, checked against its checksum. Unpack no more than it declares."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DamagedError(f"{name} is compressed in an unknown way")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _refuse_constant(constant: str) -> NoReturn:
    """Raise a `DamagedError` for NaN or Infinity, which Python's parser takes but JSON lacks."""
    raise DamagedError(f"it holds {constant}")
