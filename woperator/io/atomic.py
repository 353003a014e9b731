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


@contextmanager
def atomic_write(path: PathLike, *, through: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a seekable binary file that takes the place of `path` if the block ends normally.

    `through` names that file, on the same disk, for a caller who clears up after a killed process.
    """
    path = as_path(path)
    check_output(path)
    try:
        before = status(path)
        if before is None or stat.S_ISREG(before.st_mode):
            with _replacement(Path(os.path.realpath(path)), before, through) as file:
                yield file
        else:
            # A device or a pipe, such as /dev/null, must be written to and never replaced.
            buffer = io.BytesIO()
            yield buffer
            path.write_bytes(buffer.getbuffer())
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that is unwritable or is one of the inputs."""
    path = as_path(path)
    if is_folder(path):
        raise InputError(f"cannot write {path}: it is a folder")
    target = identity(path)
    for source in inputs:
        if identity(source) == target:
            raise InputError(f"cannot write {path}: that would overwrite the input {source}")
    before = status(path)
    if before and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if before and not stat.S_ISREG(before.st_mode):
        return
    parents = Path(os.path.realpath(path)).parents
    folder = next((parent for parent in parents if status(parent)), path.parent)
    if not is_folder(folder):
        raise InputError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


@contextmanager
def _replacement(
    path: Path, before: os.stat_result | None, through: Path | None
) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Hidden, so that what a killed process leaves behind is never taken for an image.
    temporary = through or path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        with temporary.open("w+b" if through else "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before:
            with suppress(OSError):  # not every file system has permissions
                temporary.chmod(stat.S_IMODE(before.st_mode))
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
