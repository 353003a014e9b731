"""Example pairs, from files or arrays, read only when they are needed."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...image.arrays import as_raster
from ...image.binary_labels import BinaryEncoder, as_mask
from ...image.channel_choice import ChannelChoice, chosen_channels
from ...image.drawing import Drawing, is_background
from ...image.examples import Encoder, Example
from ...image.intensities import Intensities
from ...image.one_hot import labels_of_channels
from ...image.raster import MAX_CHANNELS, Raster
from ...image.source import ImageSource
from ...image.voxels import Voxel
from ...support.errors import InputError, check_count, option
from ..chunked.opening import is_large, level_like, open_chunked, peek
from ..images.channel_files import channel_paths
from ..images.finding import PathArguments
from ..images.page import Apart, ChannelFiles, page_name
from ..images.reading import MAX_PIXELS, Page, plane_count, read_pages
from ..images.volumes import volume_name, volumes_of
from ..outlines.on_images import (
    PageCanvas,
    PageDrawer,
    as_mask_source,
    blank_drawing,
    canvas_of_source,
    open_drawn,
)
from ..outlines.outline_files import is_outline_file
from ..paths import PathLike, check_file
from .class_channels import as_label_source, has_class_channels
from .lists import read_list
from .pairing import match_files

if TYPE_CHECKING:  # it brings in the compiler, which small files can do without
    from ..chunked.large_pair import LargePair

#: Gives the pages of one of a pair's images: from its file or array, or by drawing them.
_Reader = Iterator[Page] | PageDrawer

_PAIRS_FORM = (
    "a list of (input, ideal) or (input, ideal, mask) tuples, or the path of a list of pairs"
)


@dataclass(frozen=True, eq=False)
class Pair:
    """An input, its ideal image and perhaps a mask, each a path or an array.

    Calling it reads them, and yields an `Example` for each page or volume; or, of a large one,
    for each region that is labelled.
    """

    input: Any
    ideal: Any
    mask: Any = None
    name: str = ""  # for messages; by default, the input's path
    max_pixels: int = MAX_PIXELS  # the most that are decoded at once
    channel_axis: int | None = None  # of an input that is an array
    encoder: Encoder = field(default_factory=BinaryEncoder)  # of the ideal image
    level: int = 0  # of the input's pyramid
    ndim: int = 2  # 2 to read each page as a picture, 3 to read the pages as volumes
    voxel: Voxel | None = None  # in place of the one that a volume's file states
    as_stored: bool = False  # or else a volume is turned as models see it, to be learned from
    channel_files: ChannelFiles | None = None  # if the input is the first of its channels' files
    channels: ChannelChoice | None = None  # those of the input that its examples have; None for all

    def __post_init__(self) -> None:
        check_count("max_pixels", self.max_pixels, optional=False)
        if not self.name:
            default_name = str(self.input) if _is_path(self.input) else "the pair"
            object.__setattr__(self, "name", default_name)

    @property
    def paths(self) -> list[Path]:
        """The paths of any files: the input, the ideal image, the mask and further channels."""
        images = (self.input, self.ideal, self.mask, *self._further_channels)
        return [Path(image) for image in images if _is_path(image)]

    def absolute(self) -> "Pair":
        """Return the pair with absolute paths, so that it can be read from any working folder."""
        return replace(
            self,
            input=_absolute_if_path(self.input),
            ideal=_absolute_if_path(self.ideal),
            mask=_absolute_if_path(self.mask),
        )

    def with_channels(self, choice: ChannelChoice) -> "Pair":
        """Return the pair with only these channels of its input. None of an array's is alpha."""
        if self._further_channels:
            raise InputError(
                f"{option('channels')} chooses among the channels of one file, but {self.name} has "
                "a file for each channel; give only the files to learn from"
            )
        channel_axis = -1 if self.channel_axis is None else self.channel_axis
        return replace(self, channels=choice, channel_axis=channel_axis)

    def open_if_large(self) -> "LargePair | None":
        """Open the pair to be read in blocks, if it is of files that are too large to hold.

        Return None for any other pair.
        """
        image_count = 2 if self.mask is None else 3
        if self._further_channels or len(self.paths) < image_count:
            return None
        input_path = Path(self.input)
        image = peek(input_path, self.level)
        if image is None or not is_large(input_path, image, self.ndim, self.max_pixels):
            return None
        from ..chunked.large_pair import LargePair

        if self._has_ideal_for_each_plane():
            image = peek(input_path, self.level, apart=True) or image
        ideal = self._open_labels(Path(self.ideal), image, apart=not self._has_class_channels)
        if self._has_class_channels:
            ideal = as_label_source(ideal)
        mask = None if self.mask is None else self._open_labels(Path(self.mask), image, apart=True)
        if mask is not None and is_outline_file(self.mask):
            mask = as_mask_source(mask)
        return LargePair(self.name, image, ideal, mask, self.encoder, self.ndim, self.voxel)

    def ideals(self) -> Iterator[tuple[Raster, str]]:
        """Yield each page of the ideal image, or each block of a large one, with its name.

        Of outlines, which tell their classes without being drawn, it is one blank pixel.
        """
        if is_outline_file(self.ideal):
            yield blank_drawing(Path(self.ideal)), str(self.ideal)
            return
        large_pair = self.open_if_large()
        if large_pair is not None:
            yield from large_pair.ideals()
            return
        name = self._name_of(self.ideal, role="ideal image")
        for number, page in enumerate(self._ideal_pages(name), start=1):
            yield page.raster, self._numbered(name, number)

    def lut(self) -> np.ndarray | None:
        """Return the look-up table of colours in which a viewer is told to show the ideal image.

        Return None unless it is a TIFF file that has one, and is small enough to be read whole.
        """
        is_tiff = _is_path(self.ideal) and Path(self.ideal).suffix.lower() in (".tif", ".tiff")
        if not is_tiff or self._has_class_channels or self.open_if_large() is not None:
            return None
        first_page = next(read_pages(self.ideal, max_pixels=self.max_pixels, apart=True))
        return first_page.lut

    def __call__(self) -> Iterator[Example]:
        """Read the pair, and yield an example for each page, volume or labelled region."""
        large_pair = self.open_if_large()
        if large_pair is not None and large_pair.is_learned_in_regions:
            for example in large_pair.examples():
                raster = chosen_channels(example.raster, self.channels, self.name)
                yield replace(example, raster=raster)
            return

        input_name = self._name_of(self.input, role="input")
        ideal_name = self._name_of(self.ideal, role="ideal image")
        names = [input_name, ideal_name]
        readers: list[_Reader] = [
            self._input_pages(input_name),
            self._drawer(self.ideal, input_name) or self._ideal_pages(ideal_name),
        ]
        if self.mask is not None:
            mask_name = self._name_of(self.mask, role="mask")
            names.append(mask_name)
            readers.append(
                self._drawer(self.mask, input_name) or self._label_pages(self.mask, mask_name)
            )

        number = 1
        while pages := _next_pages(readers, names, number, self.ndim):
            if number == 1:
                self._check_channel_count(pages[0], input_name)
            yield self._example(pages, names, number)
            del pages  # before the next are decoded
            number += 1

    @property
    def _further_channels(self) -> list[Path]:
        """The files of the input's channels after the first, if each channel is a file."""
        if self.channel_files is None or not _is_path(self.input):
            return []
        return channel_paths(Path(self.input), self.channel_files)[1:]

    @cached_property
    def _has_class_channels(self) -> bool:
        """Whether the ideal image is a file with a channel for each class."""
        source = Path(self.input) if _is_path(self.input) else None
        has_classes = _is_image_file(self.ideal) and not isinstance(self.encoder, Intensities)
        return has_classes and has_class_channels(Path(self.ideal), source)

    def _matching_level(self, path: PathLike) -> int:
        """Return the level of an ideal image's or a mask's pyramid that has the input's size."""
        return level_like(Path(path), Path(self.input), self.level) if self.level else 0

    def _open_labels(self, path: Path, image: ImageSource, *, apart: bool) -> ImageSource:
        """Open an ideal image or a mask to be read in blocks, at the size of the input `image`."""
        if is_outline_file(path):
            return open_drawn(path, image, canvas_of_source(image, Path(self.input), self.level))
        level = self._matching_level(path)
        return open_chunked(path, level, apart=apart, max_pixels=self.max_pixels)

    def _name_of(self, image: Any, role: str) -> str:
        """Name one of the pair's images for messages: by its path, or else by its `role`."""
        return str(image) if _is_path(image) else f"the {role} of {self.name}"

    def _numbered(self, name: str, number: int) -> str:
        """Name a page, or a volume, of the image called `name`. `number` counts from 1."""
        return page_name(name, number) if self.ndim == 2 else volume_name(name, number)

    def _read_file(self, path: PathLike, level: int, *, apart: Apart) -> Iterator[Page]:
        """Read a `level` of a file's pyramid page by page, or volume by volume if `ndim` is 3.

        With `apart`, channels are read as separate pages. An ideal image or a mask is oriented to
        lie on the input's file.
        """
        lies_on_input_file = _is_path(self.input) and path is not self.input
        like = Path(self.input) if lies_on_input_file else None
        pages = read_pages(path, max_pixels=self.max_pixels, apart=apart, level=level, like=like)
        return pages if self.ndim == 2 else volumes_of(pages, path, self.max_pixels)

    def _ideal_pages(self, name: str) -> Iterator[Page]:
        """Read the pages of the ideal image. Channels that are classes become one of labels."""
        if not self._has_class_channels:
            return self._label_pages(self.ideal, name)
        pages = self._read_file(self.ideal, self._matching_level(self.ideal), apart=False)
        return (replace(page, image=labels_of_channels(page.raster, page.name)) for page in pages)

    def _label_pages(self, image: Any, name: str) -> Iterator[Page]:
        """Read the pages of an ideal image or a mask. What its file calls channels are pages."""
        if _is_path(image):
            return self._read_file(image, self._matching_level(image), apart=True)
        return iter([Page(as_raster(image, name, ndim=self.ndim))])

    def _input_pages(self, name: str) -> Iterator[Page]:
        """Read the pages of the input.

        What its file calls channels are taken as pages, if the ideal image has one for each.
        """
        if not _is_path(self.input):
            return iter([Page(as_raster(self.input, name, self.channel_axis, self.ndim))])
        return self._read_file(self.input, self.level, apart=self._input_apart())

    def _input_apart(self) -> Apart:
        """Tell how the channels of the input's file are read."""
        return self.channel_files or self._has_ideal_for_each_plane()

    def _drawer(self, image: Any, input_name: str) -> PageDrawer | None:
        """Return what draws an ideal image or a mask on the input's pages, if it is outlines."""
        if not is_outline_file(image):
            return None
        canvas = PageCanvas(None, self.ndim)
        if _is_path(self.input):
            canvas = PageCanvas(Path(self.input), self.ndim, self.level, self._input_apart())
        return PageDrawer(Path(image), canvas, input_name)

    def _has_ideal_for_each_plane(self) -> bool:
        """Tell whether the ideal image's file has as many planes as the input's, and over one."""
        has_planes = _is_image_file(self.ideal) and not self._has_class_channels
        ideal_planes = plane_count(self.ideal) if has_planes else 1
        return ideal_planes > 1 and ideal_planes == plane_count(self.input)

    def _check_channel_count(self, first_page: Page, name: str) -> None:
        """Raise `InputError` if the input's file has more than `MAX_CHANNELS` channels.

        So many channels are read as pages, which is allowed if the ideal image has as many.
        """
        stack = first_page.stack
        if not stack:
            return
        length_of_axis = dict(zip(stack.axes, stack.shape, strict=True))
        channels = length_of_axis.get("C", 0)
        if channels <= MAX_CHANNELS:
            return
        if not _is_image_file(self.ideal) or plane_count(self.ideal) < channels:
            raise InputError(f"{name} has {channels} channels, which is over {MAX_CHANNELS}")

    def _example(self, pages: list[Page], image_names: list[str], number: int) -> Example:
        """Make an example from page `number` of the input, the ideal image and perhaps the mask.

        `pages` and `image_names` are in that order. The pixels that count are those which are both
        labelled and in the mask.
        """
        names = [self._numbered(name, number) for name in image_names]
        _check_same_size(pages, names)
        input_page, ideal_page = pages[:2]
        image = replace(input_page.raster, voxel=self._voxel_of(input_page))
        image = chosen_channels(image, self.channels, names[0])
        ideal, labelled = self.encoder.encode(ideal_page.raster, name=names[1])
        mask = None
        if self.mask is not None:
            mask = image.on_grid(_nonempty_mask(pages[-1], name=names[-1]))
        if labelled is not None:
            mask = labelled if mask is None else mask & labelled
        dpi = input_page.dpi if self.ndim == 2 else None
        example = Example(self._numbered(self.name, number), image, ideal, mask, dpi)
        return example if self.as_stored else example.turned()

    def _voxel_of(self, input_page: Page) -> Voxel | None:
        """Return the voxel size that the pair was given, or else the one that its input states."""
        if self.voxel is not None:
            return self.voxel
        if input_page.raster.voxel is not None:
            return input_page.raster.voxel
        stack = input_page.stack
        if stack and math.prod(stack.shape) > 1:
            return Voxel.of(input_page.scale)
        return None


def match_pairs(
    inputs: PathArguments,
    ideals: PathArguments,
    masks: PathArguments | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
) -> list[Pair]:
    """Pair up files, folders and patterns by name."""
    return [
        Pair(*files, max_pixels=max_pixels, channel_files=channel_files)
        for files, channel_files in match_files(inputs, ideals, masks)
    ]


def read_pair_list(path: PathLike, *, max_pixels: int = MAX_PIXELS) -> list[Pair]:
    """Return the pairs that a CSV file or a TRIOSlib image set lists."""
    return [Pair(*files, max_pixels=max_pixels) for files in read_list(path)]


def as_pairs(pairs: Any, *, max_pixels: int = MAX_PIXELS) -> list[Pair]:
    """Check the `pairs` argument of the Python interface, and return it as a list of `Pair`.

    It is the path of a list of pairs, one `Pair`, or an iterable of `Pair` objects and of
    (input, ideal) or (input, ideal, mask) tuples.
    """
    if _is_path(pairs):
        return read_pair_list(pairs, max_pixels=max_pixels)
    if isinstance(pairs, Pair):
        return [pairs]
    if not isinstance(pairs, Iterable) or isinstance(pairs, np.ndarray | bytes | dict):
        raise InputError(f"pairs must be {_PAIRS_FORM}; got {type(pairs).__name__}")
    checked = [_as_pair(item, number, max_pixels) for number, item in enumerate(pairs, start=1)]
    if not checked:
        raise InputError(f"no pairs were given; pairs must be {_PAIRS_FORM}")
    return checked


def _as_pair(item: Any, number: int, max_pixels: int) -> Pair:
    """Check item `number` (from 1) of a caller's list of pairs, and return it as a `Pair`."""
    if isinstance(item, Pair):
        for path in item.paths:
            check_file(path)
        return item
    if not isinstance(item, tuple | list):
        raise InputError(
            f"pairs must be {_PAIRS_FORM}, but item {number} is of type {type(item).__name__}; "
            "write a single pair as [(input, ideal)]"
        )
    if len(item) not in (2, 3):
        raise InputError(f"pairs must be {_PAIRS_FORM}, but item {number} has {len(item)} parts")
    source, ideal = item[:2]
    mask = item[2] if len(item) == 3 else None
    if source is None or ideal is None:
        raise InputError(f"pair {number} has None for its input or its ideal image")
    numbered_name = f"pair {number}"
    return Pair(
        input=_checked_image(source, numbered_name),
        ideal=_checked_image(ideal, numbered_name),
        mask=_checked_image(mask, numbered_name),
        name="" if _is_path(source) else numbered_name,
        max_pixels=max_pixels,
    )


def _checked_image(image: Any, pair_name: str) -> Any:
    """Check that a path exists, or copy a Pillow image. Return anything else as it is."""
    if _is_path(image):
        return check_file(image)
    is_pillow_image = hasattr(image, "getbands")
    if is_pillow_image:
        # It may read from a file that its owner closes, and is not for several threads.
        return as_raster(image, f"an image of {pair_name}")
    return image


def _next_pages(readers: list[_Reader], names: list[str], number: int, ndim: int) -> list[Page]:
    """Take the next page, which is page `number`, from each reader; none once all have ended.

    Raise `InputError` if only some have ended. `names` are those of the readers' images. The
    first reader is the input's, on whose page any outlines are drawn.
    """
    pages: list[Page | None] = []
    for reader in readers:
        if not isinstance(reader, PageDrawer):
            pages.append(next(reader, None))
        elif pages[0] is None:
            pages.append(None)
        else:
            pages.append(Page(reader(pages[0], number - 1)))
    has_page = [page is not None for page in pages]
    if any(has_page) and not all(has_page):
        unit = "pages" if ndim == 2 else "volumes"
        shorter = names[has_page.index(False)]
        longer = names[has_page.index(True)]
        raise InputError(
            f"the numbers of {unit} differ: {shorter} has {number - 1}, but {longer} has more"
        )
    return [page for page in pages if page is not None]


def _check_same_size(pages: list[Page], names: list[str]) -> None:
    """Raise `InputError` unless all pages have the size of the first. `names` are for messages."""
    first = pages[0].raster
    for page, name in zip(pages[1:], names[1:], strict=True):
        if page.raster.grid != first.grid:
            raise InputError(
                f"the sizes differ: {names[0]} is {_size_in_words(first)}, "
                f"but {name} is {_size_in_words(page.raster)}"
            )


def _nonempty_mask(page: Page, name: str) -> np.ndarray:
    """Return the pixels of a mask's page that count, as 2-D bool. Raise `InputError` if none do.

    Outlines may leave some pages out, so of those it is enough that the file has any.
    """
    raster = page.raster
    mask = as_mask(raster, name)
    if isinstance(raster, Drawing):
        if all(map(is_background, raster.legend.class_names)):
            raise InputError(f"{name} is an empty mask: it has no outlines but of the background")
    elif not mask.any():
        raise InputError(f"{name} is an empty mask: it is all black, and only white pixels count")
    return mask


def _is_path(image: Any) -> bool:
    """Tell whether an image is given as a path, rather than in memory."""
    return isinstance(image, str | os.PathLike)


def _is_image_file(image: Any) -> bool:
    """Tell whether an image is given as a file of pixels, and not as outlines or in memory."""
    return _is_path(image) and not is_outline_file(image)


def _absolute_if_path(image: Any) -> Any:
    """Make a path absolute. Return anything else as it is."""
    return Path(image).absolute() if _is_path(image) else image


def _size_in_words(raster: Raster) -> str:
    """Describe the width and height of an image, and the slices of a volume, for a message."""
    rows, columns = raster.grid[-2:]
    size = f"{columns} wide and {rows} high"
    return size if raster.slices is None else f"{size} in {raster.slices} slices"
