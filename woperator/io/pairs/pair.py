"""Example pairs, from files or arrays, read only when they are needed."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...image.arrays import as_raster
from ...image.binary_labels import BinaryEncoder, as_mask
from ...image.examples import Encoder, Example
from ...image.raster import MAX_CHANNELS, Raster
from ...image.voxels import Voxel
from ...support.errors import InputError, check_count
from ..chunked.opening import is_large, open_chunked, peek
from ..images.finding import PathArguments
from ..images.page import page_name
from ..images.reading import MAX_PIXELS, Page, plane_count, read_pages
from ..images.volumes import volume_name, volumes_of
from ..paths import PathLike, check_file
from .lists import read_list
from .pairing import match_files

if TYPE_CHECKING:  # it brings in the compiler, which small files can do without
    from ..chunked.large_pair import LargePair

_FORM = "a list of (input, ideal) or (input, ideal, mask) tuples, or the path of a list of pairs"


@dataclass(frozen=True, eq=False)
class Pair:
    """An input, its ideal image and perhaps a mask, each a path or an array.

    Calling it reads them, and yields an `Example` for each page or volume; or, of a large one,
    for each region that is labelled.
    """

    input: Any
    ideal: Any
    mask: Any = None
    name: str = ""  # by default, the input's path
    max_pixels: int = MAX_PIXELS
    channel_axis: int | None = None  # of an input that is an array
    encoder: Encoder = field(default_factory=BinaryEncoder)  # of the ideal image
    level: int = 0  # of the input's pyramid
    ndim: int = 2
    voxel: Voxel | None = None  # in place of the one that a volume's file states
    as_stored: bool = False  # or else a volume is turned as models see it, to be learned from

    def __post_init__(self) -> None:
        check_count("max_pixels", self.max_pixels, optional=False)
        if not self.name:
            object.__setattr__(
                self, "name", str(self.input) if _is_path(self.input) else "the pair"
            )

    @property
    def paths(self) -> list[Path]:
        return [Path(item) for item in (self.input, self.ideal, self.mask) if _is_path(item)]

    def absolute(self) -> "Pair":
        items = (self.input, self.ideal, self.mask)
        source, ideal, mask = (Path(item).absolute() if _is_path(item) else item for item in items)
        return replace(self, input=source, ideal=ideal, mask=mask)

    def large(self) -> "LargePair | None":
        """The pair as it is read in blocks, if it is of files that are too large to hold."""
        if len(self.paths) < 2 + (self.mask is not None):
            return None
        source, *others = self.paths
        image = peek(source, self.level)
        if image is None or not is_large(source, image, self.ndim, self.max_pixels):
            return None
        from ..chunked.large_pair import LargePair

        ideal, *masks = (open_chunked(p, self._level_of(p), True, self.max_pixels) for p in others)
        return LargePair(
            self.name, image, ideal, next(iter(masks), None), self.encoder, self.ndim, self.voxel
        )

    def ideals(self) -> Iterator[tuple[Raster, str]]:
        """Each page of the ideal image, or each block of a large one, with its name."""
        if (large := self.large()) is not None:
            yield from large.ideals()
            return
        name = self._name_of(self.ideal, "ideal image")
        for number, page in enumerate(self._pages(self.ideal, name), 1):
            yield page.raster, self._numbered(name, number)

    def lut(self) -> np.ndarray | None:
        """The colours in which a viewer is told to show the ideal image's values."""
        if not (_is_path(self.ideal) and Path(self.ideal).suffix.lower() in (".tif", ".tiff")):
            return None
        if self.large():
            return None
        return next(read_pages(self.ideal, max_pixels=self.max_pixels, apart=True)).lut

    def __call__(self) -> Iterator[Example]:
        if (large := self.large()) is not None and large.is_learned_in_regions:
            yield from large.examples()
            return
        items = {"input": self.input, "ideal image": self.ideal}
        if self.mask is not None:
            items["mask"] = self.mask
        names = [self._name_of(item, role) for role, item in items.items()]
        readers = [self._input_pages(names[0])]
        readers += map(self._pages, list(items.values())[1:], names[1:])
        number = 1
        while pages := _next_pages(readers, names, number, self.ndim):
            if number == 1:
                self._check_channels(pages[0], names[0])
            yield self._example(pages, [self._numbered(name, number) for name in names], number)
            del pages  # before the next are decoded
            number += 1

    def _level_of(self, other: PathLike) -> int:
        if not self.level:
            return 0
        from ..chunked.large_pair import level_like

        return level_like(Path(other), Path(self.input), self.level)

    def _name_of(self, item: Any, role: str) -> str:
        return str(item) if _is_path(item) else f"the {role} of {self.name}"

    def _numbered(self, name: str, number: int) -> str:
        return (page_name if self.ndim == 2 else volume_name)(name, number)

    def _read(self, path: PathLike, level: int, *, apart: bool) -> Iterator[Page]:
        like = Path(self.input) if _is_path(self.input) and path is not self.input else None
        pages = read_pages(path, max_pixels=self.max_pixels, apart=apart, level=level, like=like)
        return pages if self.ndim == 2 else volumes_of(pages, path, self.max_pixels)

    def _pages(self, item: Any, name: str) -> Iterator[Page]:
        """Of an ideal image or a mask, which has no channels."""
        if _is_path(item):
            return self._read(item, self._level_of(item), apart=True)
        return iter([Page(as_raster(item, name, ndim=self.ndim))])

    def _input_pages(self, name: str) -> Iterator[Page]:
        """Planes that are called channels are slices, if the ideal image has one for each."""
        if not _is_path(self.input):
            return iter([Page(as_raster(self.input, name, self.channel_axis, self.ndim))])
        planes = plane_count(self.ideal) if _is_path(self.ideal) else 1
        apart = planes > 1 and planes == plane_count(self.input)
        return self._read(self.input, self.level, apart=apart)

    def _check_channels(self, first: Page, name: str) -> None:
        """Too many channels are read as pages, and only an ideal image of as many fits those."""
        stack = first.stack
        count = dict(zip(stack.axes, stack.shape, strict=True)).get("C", 0) if stack else 0
        if count > MAX_CHANNELS and (not _is_path(self.ideal) or plane_count(self.ideal) < count):
            raise InputError(f"{name} has {count} channels, which is over {MAX_CHANNELS}")

    def _example(self, pages: list[Page], names: list[str], number: int) -> Example:
        image = pages[0].raster
        image = replace(image, voxel=self.voxel or image.voxel or _voxel_of_stack(pages[0]))
        for page, name in zip(pages[1:], names[1:], strict=True):
            if page.raster.grid != image.grid:
                raise InputError(
                    f"the sizes differ: {names[0]} is {_size(image)}, "
                    f"but {name} is {_size(page.raster)}"
                )
        ideal, labelled = self.encoder.encode(pages[1].raster, names[1])
        mask = image.on_grid(as_mask(pages[2].raster, names[2])) if len(pages) == 3 else None
        if mask is not None and not mask.any():
            raise InputError(
                f"{names[2]} is an empty mask: it is all black, and only white pixels count"
            )
        if labelled is not None:
            mask = labelled if mask is None else mask & labelled
        dpi = pages[0].dpi if self.ndim == 2 else None
        example = Example(self._numbered(self.name, number), image, ideal, mask, dpi)
        return example if self.as_stored else example.turned()


def match_pairs(
    inputs: PathArguments,
    ideals: PathArguments,
    masks: PathArguments | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
) -> list[Pair]:
    """Pair up files, folders and patterns by name."""
    return [Pair(*files, max_pixels=max_pixels) for files in match_files(inputs, ideals, masks)]


def read_pair_list(path: PathLike, *, max_pixels: int = MAX_PIXELS) -> list[Pair]:
    """The pairs in a CSV file or a TRIOSlib image set."""
    return [Pair(*files, max_pixels=max_pixels) for files in read_list(path)]


def as_pairs(pairs: Any, *, max_pixels: int = MAX_PIXELS) -> list[Pair]:
    """The pairs that a caller of the Python interface means."""
    if _is_path(pairs):
        return read_pair_list(pairs, max_pixels=max_pixels)
    if isinstance(pairs, Pair):
        return [pairs]
    if not isinstance(pairs, Iterable) or isinstance(pairs, np.ndarray | bytes | dict):
        raise InputError(f"pairs must be {_FORM}; got {type(pairs).__name__}")
    found = [_as_pair(item, number, max_pixels) for number, item in enumerate(pairs, 1)]
    if not found:
        raise InputError(f"no pairs were given; pairs must be {_FORM}")
    return found


def _as_pair(item: Any, number: int, max_pixels: int) -> Pair:
    if isinstance(item, Pair):
        for path in item.paths:
            check_file(path)
        return item
    if not isinstance(item, tuple | list):
        raise InputError(
            f"pairs must be {_FORM}, but item {number} is of type {type(item).__name__}; "
            "write a single pair as [(input, ideal)]"
        )
    if len(item) not in (2, 3):
        raise InputError(f"pairs must be {_FORM}, but item {number} has {len(item)} parts")
    if item[0] is None or item[1] is None:
        raise InputError(f"pair {number} has None for its input or its ideal image")
    name = "" if _is_path(item[0]) else f"pair {number}"
    source, ideal, mask = (_as_item(part, f"pair {number}") for part in (*item, None)[:3])
    return Pair(source, ideal, mask, name, max_pixels)


def _as_item(part: Any, name: str) -> Any:
    if _is_path(part):
        return check_file(part)
    # A Pillow image may read from a file that its owner closes, and is not for several threads.
    return as_raster(part, f"an image of {name}") if hasattr(part, "getbands") else part


def _voxel_of_stack(page: Page) -> Voxel | None:
    return Voxel.of(page.scale) if page.stack and math.prod(page.stack.shape) > 1 else None


def _next_pages(
    readers: list[Iterator[Page]], names: list[str], number: int, ndim: int
) -> list[Page]:
    pages = [next(reader, None) for reader in readers]
    present = [page is not None for page in pages]
    if any(present) and not all(present):
        raise InputError(
            f"the numbers of {'pages' if ndim == 2 else 'volumes'} differ: "
            f"{names[present.index(False)]} has {number - 1}, "
            f"but {names[present.index(True)]} has more"
        )
    return [page for page in pages if page is not None]


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _size(pixels: Raster) -> str:
    size = f"{pixels.grid[-1]} wide and {pixels.grid[-2]} high"
    return size if pixels.slices is None else f"{size} in {pixels.slices} slices"
