"""The package's source files as they were when it was imported.

A process goes on with the code that it has loaded, whatever an upgrade then does to the files.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def read_unchanged(path: Path) -> str:
    """The text of a source file, or OSError if this process may have loaded another."""
    text = path.read_text("utf-8")
    if _AT_IMPORT.get(path.parent.resolve() / path.name) != _stamp(path):
        raise OSError(f"{path} has changed")
    return text


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _stamps(folder: Path) -> Iterator[tuple[Path, tuple[int, ...]]]:
    for path in folder.rglob("*.py"):
        with suppress(OSError):
            yield path, _stamp(path)


_AT_IMPORT = dict(_stamps(Path(__file__).parents[1].resolve()))
