"""CCITT G4 data in a TIFF. tifffile takes none, even ready made, so it is told another code."""

from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import tifffile

from . import libtiff

_STAND_IN = tifffile.COMPRESSION.PACKBITS


def add_page(tiff: Any, data: bytes, shape: tuple[int, ...], **options: Any) -> None:
    """The file needs `relabel` once it is closed, and may have no page in PackBits."""
    options |= {"photometric": "miniswhite", "compression": _STAND_IN, "rowsperstrip": shape[0]}
    tiff.write(iter([data]), shape=shape, dtype=bool, **options)


def relabel(file: BinaryIO) -> None:
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        for page in tiff.pages:
            if page.compression == _STAND_IN:
                page.tags["Compression"].overwrite(tifffile.COMPRESSION.CCITTFAX4.value)


def is_whole(data: bytes, shape: tuple[int, int], folder: Path) -> bool:
    """Whether libtiff, where it is at hand, decodes every row without a complaint."""
    if not libtiff.is_available():
        return True
    with (folder / "fax.tif").open("w+b") as file:
        with tifffile.TiffWriter(file, shaped=False) as tiff:
            add_page(tiff, data, shape)
        relabel(file)
    try:
        with closing(libtiff.File(folder / "fax.tif")) as checker:
            list(checker.blocks(8, strict=True))
    except OSError:
        return False
    return True
