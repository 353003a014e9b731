"""Telling whether the package's source files have changed since it was imported.

A process goes on with the code that it has loaded, whatever an upgrade then does to the files.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _FileStamp(NamedTuple):
    """The parts of a file's status, some of which change if it is written or replaced."""

    inode: int
    size: int
    modified_ns: int
    status_changed_ns: int


def read_unchanged(path: Path) -> str:
    """Return the text of a source file. Raise OSError if it has changed since the import."""
    text = path.read_text("utf-8")
    if _STAMPS_AT_IMPORT.get(path.parent.resolve() / path.name) != _stamp_of(path):
        raise OSError(f"{path} has changed")
    return text


def _stamp_of(path: Path) -> _FileStamp:
    """Return the inode, size and times that a file has now."""
    status = path.stat()
    return _FileStamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _stamps_under(folder: Path) -> dict[Path, _FileStamp]:
    """Return the stamp of every Python file under `folder` whose status can be read."""
    stamps = {}
    for path in folder.rglob("*.py"):
        with suppress(OSError):
            stamps[path] = _stamp_of(path)
    return stamps


_PACKAGE_FOLDER = Path(__file__).parents[1].resolve()
_STAMPS_AT_IMPORT = _stamps_under(_PACKAGE_FOLDER)
