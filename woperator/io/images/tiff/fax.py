"""Putting ready-made CCITT G4 data into a TIFF, and checking such data.

tifffile refuses to write G4, even ready made. So it is told that the data is in PackBits, and the
compression tag is corrected afterwards.
"""

from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import tifffile

from . import libtiff

_PLACEHOLDER_COMPRESSION = tifffile.COMPRESSION.PACKBITS
_FIRST_DIRECTORY_OFFSET = 8  # tifffile puts it right after the file's header


def add_page(tiff: Any, data: bytes, shape: tuple[int, ...], **options: Any) -> None:
    """Write G4 `data` of (rows, columns) pixels as the next page of a `tifffile.TiffWriter`.

    The page is labelled as PackBits. So the file needs `relabel_as_group4` once the writer is
    closed, and may have no page that really is in PackBits. `options` are passed to tifffile.
    """
    options |= {
        "photometric": "miniswhite",
        "compression": _PLACEHOLDER_COMPRESSION,
        "rowsperstrip": shape[0],
    }
    tiff.write(iter([data]), shape=shape, dtype=bool, **options)


def relabel_as_group4(file: BinaryIO) -> None:
    """Change the compression tag from PackBits to G4, in place, on each such page of a TIFF."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        for page in tiff.pages:
            if page.compression == _PLACEHOLDER_COMPRESSION:
                page.tags["Compression"].overwrite(tifffile.COMPRESSION.CCITTFAX4.value)


def is_whole(data: bytes, shape: tuple[int, int], folder: Path) -> bool:
    """Return whether libtiff decodes G4 `data` to (rows, columns) pixels without a complaint.

    The data is wrapped in a TIFF, which is left in the scratch `folder`. Without libtiff, the data
    is taken to be whole.
    """
    if not libtiff.is_available():
        return True
    path = folder / "fax.tif"
    with path.open("w+b") as file:
        with tifffile.TiffWriter(file, shaped=False) as tiff:
            add_page(tiff, data, shape)
        relabel_as_group4(file)
    try:
        with closing(libtiff.LibtiffFile(path)) as checker:
            list(checker.blocks(_FIRST_DIRECTORY_OFFSET, strict=True))
    except OSError:
        return False
    return True
