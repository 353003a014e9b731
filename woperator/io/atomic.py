"""Writing a file so that it is either whole or as it was before."""

import io
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..support.errors import InputError
from .paths import PathLike, as_path, cause, identity, is_folder, status

# A temporary file's name has the start of the output's name, and some random bytes in hex.
_NAME_CHARACTERS_KEPT = 40
_RANDOM_BYTES = 6


@contextmanager
def atomic_write(path: PathLike, *, through: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a seekable binary file that takes the place of `path` if the block ends normally.

    That file is temporary, and by default has a random name beside `path`. A caller who clears up
    after a killed process can name it with `through`, which must be on the same disk. An `OSError`
    becomes an `InputError`.
    """
    path = as_path(path)
    check_output(path)
    try:
        existing = status(path)
        if existing is None or stat.S_ISREG(existing.st_mode):
            real_path = Path(os.path.realpath(path))
            with _write_then_rename(real_path, existing, through) as file:
                yield file
        else:
            # A device or a pipe, such as /dev/null, must be written to and never replaced.
            buffer = io.BytesIO()
            yield buffer
            path.write_bytes(buffer.getbuffer())
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from None


@contextmanager
def write_errors_named(target: Path) -> Iterator[None]:
    """Turn the system's errors in long work into an InputError that names its `target`.

    A closed pipe is left as it is, since that is where the work's progress was shown.
    """
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {target}: {cause(error)}") from None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise an `InputError` if `path` cannot be written, or is the same file as one of `inputs`.

    It writes nothing, so it can be called before any work is done. Folders that are missing are no
    fault, if they can be made.
    """
    path = as_path(path)
    if is_folder(path):
        raise InputError(f"cannot write {path}: it is a folder")
    output_identity = identity(path)
    for source in inputs:
        if identity(source) == output_identity:
            raise InputError(f"cannot write {path}: that would overwrite the input {source}")
    existing = status(path)
    if existing is not None:
        if not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not stat.S_ISREG(existing.st_mode):
            return  # a device or a pipe is written in place, so its folder does not matter
    folder = _nearest_existing_parent(path)
    if not is_folder(folder):
        raise InputError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


def _nearest_existing_parent(path: Path) -> Path:
    """Return the closest ancestor of `path` that exists, after following links."""
    for parent in Path(os.path.realpath(path)).parents:
        if status(parent) is not None:
            return parent
    return path.parent


@contextmanager
def _write_then_rename(
    path: Path, existing: os.stat_result | None, temporary: Path | None
) -> Iterator[BinaryIO]:
    """Yield a temporary file, and then sync it and rename it to `path`; on any failure, delete it.

    `existing` is the status of the file that is replaced, whose permissions are kept. `temporary`
    is the file to use, which is overwritten, or None for a new one beside `path`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if temporary is None:
        # Hidden, so that what a killed process leaves behind is never taken for an image.
        name_start = path.name[:_NAME_CHARACTERS_KEPT]
        temporary = path.with_name(f".{name_start}.{os.urandom(_RANDOM_BYTES).hex()}.part")
        must_be_new = True
    else:
        must_be_new = False
    try:
        with temporary.open("x+b" if must_be_new else "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if existing is not None:
            with suppress(OSError):  # not every file system has permissions
                temporary.chmod(stat.S_IMODE(existing.st_mode))
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
