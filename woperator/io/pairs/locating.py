"""Finding the files that a list of pairs names, even if it was written on another system."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError, collected_warnings, warn
from ..paths import folded, is_folder, is_zarr, status
from ..text_files import error_at_line

#: How an absolute Windows path starts, once its backslashes are slashes: a drive, or a server.
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:/|//")
_MAX_PATH_PARTS = 32  # how many of the last parts of another machine's path are tried

# In a message, a path that is this long or not printable is escaped and cut short.
_LONG_PATH = 1000
_SHORTENED_PATH = 200

#: The entries of each folder that was looked into, grouped by their case-folded names.
_FolderCache = dict[Path, dict[str, list[Path]]]


class ListedName(NamedTuple):
    """A file's name as a list gives it, and the line that it is on."""

    text: str
    line_index: int  # from 0


class FileLocator:
    """Resolves the file names in one list, relative to the list's folder.

    It forgives backslashes, wrong letter case, and the absolute paths of a Windows machine.
    """

    def __init__(self, list_path: Path, folder_cache: _FolderCache | None = None) -> None:
        self._list_path = list_path
        self._folder_cache = {} if folder_cache is None else folder_cache
        #: For each file that stands for another machine's path, that path.
        self._foreign_path_of: dict[Path, str] = {}

    def exists(self, name: str) -> bool:
        """Return whether `name`, exactly as written, is a file or a Zarr image beside the list."""
        path = self._list_path.parent / name
        return status(path) is not None and (is_zarr(path) or not is_folder(path))

    def can_find(self, name: str) -> bool:
        """Return whether `name` leads to a file, exactly or not, without a warning or an error.

        It leaves aside that an earlier name may have led to the same file.
        """
        fresh_locator = FileLocator(self._list_path, self._folder_cache)
        with collected_warnings():
            try:
                fresh_locator.find(name, line_index=0)
            except InputError:
                return False
        return True

    def find(self, name: str, line_index: int) -> Path:
        """Return the file that `name` means, or raise an `InputError` about that line of the list.

        A name that does not exist as written is tried with slashes for backslashes, in any letter
        case, with ``~/`` as the home folder, and by its end if it is an absolute Windows path.
        """
        list_folder = self._list_path.parent
        if self.exists(name):
            return list_folder / name
        portable_name = _portable(name)
        if _WINDOWS_ROOT.match(portable_name):
            path = self._find_foreign_path(portable_name, line_index)
        elif portable_name.startswith("~/"):
            path = self._follow(Path.home(), Path(portable_name.removeprefix("~/")).parts)
        else:
            path = self._follow(list_folder, Path(portable_name).parts)
        if path is None:
            raise self._no_such_file_error(name, line_index)
        if is_folder(path) and not is_zarr(path):
            raise error_at_line(self._list_path, line_index, f"{path} is a folder, not an image")
        return path

    def _no_such_file_error(self, name: str, line_index: int) -> InputError:
        """Return the error for a `name` that leads to no file, with the path that was tried."""
        portable_name = _portable(name)
        if _WINDOWS_ROOT.match(portable_name):
            shown = name
        else:
            shown = str(self._list_path.parent / portable_name)
        if not shown.isprintable() or len(shown) >= _LONG_PATH:
            shown = repr(shown[:_SHORTENED_PATH])
        hint = "paths are relative to the list"
        if not name.isascii():
            hint += "; if that name looks garbled, save the list as UTF-8"
        return error_at_line(self._list_path, line_index, f"no such file: {shown} ({hint})")

    def _find_foreign_path(self, name: str, line_index: int) -> Path | None:
        """Return the longest end of another machine's absolute path that exists beside the list.

        For ``C:/data/in/a.png`` it tries ``data/in/a.png``, ``in/a.png`` and ``a.png``. Return None
        if none exists.
        """
        parts = [part for part in name.split("/") if part][-_MAX_PATH_PARTS:]
        for start in range(1, len(parts)):
            path = self._follow(self._list_path.parent, tuple(parts[start:]))
            if path is not None:
                self._record_foreign_path(name, path, line_index)
                return path
        return None

    def _record_foreign_path(self, name: str, path: Path, line_index: int) -> None:
        """Note that the local `path` stands for another machine's `name`; warn the first time.

        Raise an `InputError` if it stands for a different name already.
        """
        if not self._foreign_path_of:
            warn(f"{self._list_path} has paths from another machine: {path} stands for {name}")
        earlier_name = self._foreign_path_of.setdefault(path, name)
        if folded(earlier_name) != folded(name):
            raise error_at_line(
                self._list_path,
                line_index,
                f"{name} and {earlier_name} cannot both be {path}; use paths relative to the list",
            )

    def _follow(self, start: Path, parts: tuple[str, ...]) -> Path | None:
        """Follow the `parts` of a path from the folder `start`. Return None if they lead nowhere.

        A part may have the wrong letter case, wherever just one entry of the folder then fits.
        """
        path = start
        for part in parts:
            if status(path / part) is not None:
                path /= part
                continue
            candidates = self._entries_by_folded_name(path).get(folded(part), [])
            if len(candidates) != 1:
                return None
            path = candidates[0]
        return None if status(path) is None else path

    def _entries_by_folded_name(self, folder: Path) -> dict[str, list[Path]]:
        """Return a folder's entries grouped by case-folded name. It is listed only once."""
        if folder not in self._folder_cache:
            entries: dict[str, list[Path]] = {}
            try:
                for entry in folder.iterdir():
                    entries.setdefault(folded(entry.name), []).append(entry)
            except OSError:
                pass  # a folder that cannot be read offers no candidates
            self._folder_cache[folder] = entries
        return self._folder_cache[folder]


def _portable(name: str) -> str:
    """Return a file name with slashes for backslashes, in a form that this system can encode."""
    name = name.replace("\\", "/")
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # under an ASCII locale, names on disk are still UTF-8
        return os.fsdecode(name.encode())
    return name
