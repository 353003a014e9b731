"""Images whose channels are separate files, as nnU-Net names them: a_0000.png, a_0001.png.

Each channel is named after the end of its file's stem. So a model's names for its channels tell
that it learned from such files.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...image.raster import Channels
from ...support.errors import InputError
from ..paths import stem_of
from .failures import reading
from .page import Apart, ChannelFiles, Page, PageReader, page_name

_NUMBERED_STEM = re.compile(r"(?P<case>.+)_(?P<number>00[0-9][0-9])")


class NumberedFile(NamedTuple):
    """What the name of one channel's file says."""

    case: Path  # the file's path without the channel's number
    number: int


def split_channel_number(path: Path) -> NumberedFile | None:
    """Take a channel's number off a file's name. Return None if it has none.

    >>> case, number = split_channel_number(Path("liver_7_0001.nii.gz"))
    >>> case.name, number
    ('liver_7.nii.gz', 1)
    """
    stem = stem_of(path)
    match = _NUMBERED_STEM.fullmatch(stem)
    if match is None:
        return None
    case = path.with_name(match["case"] + path.name.removeprefix(stem))
    return NumberedFile(case, int(match["number"]))


def channel_files_for(names: Sequence[str]) -> ChannelFiles | None:
    """Return how to read images for a model whose channels have these names, if they were files."""
    were_files = len(names) > 1 and tuple(names) == _channel_names(len(names))
    return ChannelFiles(len(names)) if were_files else None


def channel_paths(path: Path, apart: Apart) -> list[Path]:
    """List the files of an image's channels, from that of the first. They need not exist.

    The list is empty unless `apart` asks for such files, and `path` is named as the first is.
    """
    if not isinstance(apart, ChannelFiles):
        return []
    numbered = split_channel_number(path)
    if numbered is None or numbered.number != 0:
        return []
    stem = stem_of(numbered.case)
    suffix = numbered.case.name.removeprefix(stem)
    return [path.with_name(stem + name + suffix) for name in _channel_names(apart.channels)]


def without_further_channels(paths: list[Path], apart: Apart) -> list[Path]:
    """Drop the files that, going by `apart`, are read as channels of another one of `paths`."""
    further = {channel for path in paths for channel in channel_paths(path, apart)[1:]}
    return [path for path in paths if path not in further]


class ChannelFilesReader:
    """A `PageReader` that joins several files' pages as channels, with the first's metadata."""

    def __init__(self, readers: dict[Path, PageReader]) -> None:
        self._readers = readers
        self._first_path = next(iter(readers))
        self.count = readers[self._first_path].count
        for path, reader in readers.items():
            if reader.count != self.count:
                raise self._mismatch(path, "their numbers of pages differ")

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode the page at `index`, from 0, and call it `name`. Refuse one over `max_pixels`."""
        pages: list[Page] = []
        for path, reader in self._readers.items():
            with reading(path):
                pages.append(reader.read(index, page_name(path, index + 1), max_pixels))
            if pages[-1].raster.channels != 1:
                raise InputError(f"{path} is named as one channel of an image, but it is not grey")
            if pages[-1].raster.shape != pages[0].raster.shape:
                raise self._mismatch(path, "their sizes differ")
        values = np.stack([page.raster.values for page in pages], axis=-1)
        channels = Channels(values, names=_channel_names(len(pages)))
        return replace(pages[0], image=channels, name=name, lut=None)

    def _mismatch(self, path: Path, problem: str) -> InputError:
        """Return the error for a channel's file that does not fit the first."""
        return InputError(
            f"{self._first_path} and {path} are named as channels of one image, but {problem}"
        )


def _channel_names(count: int) -> tuple[str, ...]:
    """Return the names of `count` channels that are files: "_0000", "_0001" and so on."""
    return tuple(f"_{number:04}" for number in range(count))
