"""The folder "NAME.unfinished", which says that an output is being made, and by one command."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..support.errors import InputError
from .paths import UNFINISHED, is_folder, status

_MARKER_FILE = "woperator-was-here"  # by which a folder is known as ours; a run holds its lock


def is_finished(target: Path) -> bool:
    """Tell whether an output is there, and no later run has begun to replace it."""
    is_there = any(target.iterdir()) if is_folder(target) else target.exists()
    return is_there and not status(_folder_for(target) / _MARKER_FILE)


@contextmanager
def unfinished_folder(target: Path, *, is_worth_keeping: Callable[[Path], bool]) -> Iterator[Path]:
    """Provide the locked folder in which `target` is made. Refuse one that is not ours, or in use.

    It is removed afterwards, unless the block fails and the folder `is_worth_keeping`.
    """
    folder = _folder_for(target)
    marker = folder / _MARKER_FILE
    is_unmarked = status(folder) and not status(marker)
    if is_unmarked and (not is_folder(folder) or any(folder.iterdir())):
        raise InputError(f"cannot write {target}: {folder} is in the way")
    folder.mkdir(parents=True, exist_ok=True)
    # Windows deletes no file that is open, so the marker goes only once its lock is given up.
    with ExitStack() as after_closing, marker.open("ab") as file, _locked(file, target):
        is_kept = False
        try:
            yield folder
        except BaseException:
            is_kept = is_worth_keeping(folder)
            raise
        finally:
            if not is_kept:
                _remove_all_but_marker(folder)
                after_closing.callback(_remove_marker_and_folder, folder)


def _folder_for(target: Path) -> Path:
    """Return the folder in which an output is made: beside it, once links have been followed."""
    real_target = Path(os.path.realpath(target))
    return real_target.with_name(real_target.name + UNFINISHED)


def _remove_all_but_marker(folder: Path) -> None:
    """Empty a folder as far as the system allows, and leave the marker that makes it ours."""
    for path in folder.iterdir():
        if is_folder(path):
            shutil.rmtree(path, ignore_errors=True)
        elif path.name != _MARKER_FILE:
            with suppress(OSError):
                path.unlink()


def _remove_marker_and_folder(folder: Path) -> None:
    """Delete an emptied folder, but nothing that another command has put in it since."""
    with suppress(OSError):
        (folder / _MARKER_FILE).unlink()
        folder.rmdir()


@contextmanager
def _locked(file: BinaryIO, target: Path) -> Iterator[None]:
    """Hold the lock of an open file. Refuse to write `target` if another command has it."""
    try:
        _set_lock(file, held=True)
    except (BlockingIOError, PermissionError):
        raise InputError(f"cannot write {target}: another command is at it") from None
    except OSError:
        pass  # not every file system has locks
    try:
        yield
    finally:
        with suppress(OSError):
            _set_lock(file, held=False)


def _set_lock(file: BinaryIO, *, held: bool) -> None:
    """Take or give up the lock of an open file, without waiting. It also ends with the process."""
    if sys.platform == "win32":
        import msvcrt

        byte_count = 1  # which may lie beyond the file's end
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, byte_count)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)
