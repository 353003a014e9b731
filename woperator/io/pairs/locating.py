"""Finding the files that a list names, though it was written on another system."""

import os
import re
from pathlib import Path

from ...support.errors import InputError, collected_warnings, warn
from ..paths import folded, is_folder, is_zarr, status
from ..text_files import at_line

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:/|//")

#: The entries of each folder that was looked into, by their folded names.
_Contents = dict[Path, dict[str, list[Path]]]


class Locator:
    def __init__(self, list_path: Path, contents: _Contents | None = None) -> None:
        self._list = list_path
        self._contents = {} if contents is None else contents
        self._moved: dict[Path, str] = {}

    def has(self, name: str) -> bool:
        """Whether `name`, exactly as it is, is a file."""
        path = self._list.parent / name
        return status(path) is not None and (is_zarr(path) or not is_folder(path))

    def can_find(self, name: str) -> bool:
        """Whether `find` would succeed, leaving aside that two names may lead to one file."""
        with collected_warnings():
            try:
                return bool(Locator(self._list, self._contents).find(name, 0))
            except InputError:
                return False

    def find(self, name: str, index: int) -> Path:
        """The file that is meant by `name`, on the line with this index."""
        if self.has(name):
            return self._list.parent / name
        portable = name.replace("\\", "/")
        try:
            os.fsencode(portable)
        except UnicodeEncodeError:  # under an ASCII locale, names on disk are still UTF-8
            portable = os.fsdecode(portable.encode())
        if _WINDOWS_ROOT.match(portable):
            found = self._find_moved(portable, index)
        elif portable.startswith("~/"):
            found = self._walk(Path.home(), Path(portable[2:]).parts)
        else:
            found = self._walk(self._list.parent, Path(portable).parts)
        if found is None:
            shown = name if _WINDOWS_ROOT.match(portable) else str(self._list.parent / portable)
            shown = shown if shown.isprintable() and len(shown) < 1000 else repr(shown[:200])
            hint = "" if name.isascii() else "; if that name looks garbled, save the list as UTF-8"
            raise at_line(
                self._list, index, f"no such file: {shown} (paths are relative to the list{hint})"
            )
        if is_folder(found) and not is_zarr(found):
            raise at_line(self._list, index, f"{found} is a folder, not an image")
        return found

    def _find_moved(self, name: str, index: int) -> Path | None:
        """Look beside the list for the longest end of another machine's absolute path."""
        parts = [part for part in name.split("/") if part][-32:]
        for start in range(1, len(parts)):
            if found := self._walk(self._list.parent, tuple(parts[start:])):
                if not self._moved:
                    warn(f"{self._list} has paths from another machine: {found} stands for {name}")
                if folded(self._moved.setdefault(found, name)) != folded(name):
                    problem = f"{name} and {self._moved[found]} cannot both be {found}"
                    raise at_line(self._list, index, f"{problem}; use paths relative to the list")
                return found
        return None

    def _walk(self, path: Path, parts: tuple[str, ...]) -> Path | None:
        """Follow a path, forgiving letter case wherever just one name fits."""
        for part in parts:
            if status(path / part):
                path /= part
            elif len(alike := self._entries(path).get(folded(part), [])) == 1:
                path = alike[0]
            else:
                return None
        return path if status(path) else None

    def _entries(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._contents:
            entries = self._contents[folder] = {}
            try:
                for entry in folder.iterdir():
                    entries.setdefault(folded(entry.name), []).append(entry)
            except OSError:
                pass
        return self._contents[folder]
