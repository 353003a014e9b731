"""Decoding with the libtiff that Pillow has loaded, so as to hear what it says.

libtiff gets past damage in a fax-compressed page and only mentions it in a message. Pillow drops
such messages or lets them through to standard error, and returns the spoilt picture.
"""

import ctypes
import os
from collections.abc import Iterator
from ctypes import c_char_p, c_int, c_ssize_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

_Handler = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_char_p, c_char_p, c_void_p)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "TIFFOpenOptionsAlloc": (c_void_p,),
    "TIFFOpenOptionsFree": (None, c_void_p),
    "TIFFOpenOptionsSetErrorHandlerExtR": (None, c_void_p, _Handler, c_void_p),
    "TIFFOpenOptionsSetWarningHandlerExtR": (None, c_void_p, _Handler, c_void_p),
    "TIFFOpenExt": (c_void_p, c_char_p, c_char_p, c_void_p),
    "TIFFClose": (None, c_void_p),
    "TIFFSetSubDirectory": (c_int, c_void_p, c_uint64),
    "TIFFIsTiled": (c_int, c_void_p),
    "TIFFNumberOfStrips": (c_uint32, c_void_p),
    "TIFFNumberOfTiles": (c_uint32, c_void_p),
    "TIFFStripSize": (c_ssize_t, c_void_p),
    "TIFFTileSize": (c_ssize_t, c_void_p),
    "TIFFReadEncodedStrip": (c_ssize_t, c_void_p, c_uint32, c_void_p, c_ssize_t),
    "TIFFReadEncodedTile": (c_ssize_t, c_void_p, c_uint32, c_void_p, c_ssize_t),
}


def is_available() -> bool:
    """False where libtiff is older than 4.5, or is linked into Pillow unseen, as on Windows."""
    return _library() is not None


class File:
    """Opened when it is first needed, and only once: libtiff then goes through all its pages."""

    def __init__(self, path: Path) -> None:
        self.path, self._tiff = path, None
        self._errors: list[bytes] = []
        self._warnings: list[bytes] = []
        self._handlers = _noting(self._errors), _noting(self._warnings)

    def blocks(self, directory: int, *, strict: bool) -> Iterator[np.ndarray]:
        """The bytes of each strip or tile of the page whose directory is at this offset.

        Raises OSError if libtiff reports an error in the pixels or, if `strict`, a warning.
        """
        library = _library()
        tiff = self._tiff = self._tiff or self._open()
        if not (tiff and library.TIFFSetSubDirectory(tiff, directory)):
            raise OSError("its tags make no sense")
        self._errors.clear()  # odd tags are common and harmless
        self._warnings.clear()
        kind = "Tile" if library.TIFFIsTiled(tiff) else "Strip"
        size = getattr(library, f"TIFF{kind}Size")(tiff)
        read = getattr(library, f"TIFFReadEncoded{kind}")
        for index in range(getattr(library, f"TIFFNumberOf{kind}s")(tiff)):
            block = np.zeros(size, np.uint8)
            length = read(tiff, index, block.ctypes.data, size)
            if length < 0 or self._errors or (strict and self._warnings):
                raise OSError("its compressed pixels do not decode")
            yield block[:length]

    def close(self) -> None:
        if self._tiff:
            _library().TIFFClose(self._tiff)
        self._tiff = None

    def _open(self) -> Any:
        library = _library()
        options = library.TIFFOpenOptionsAlloc()
        library.TIFFOpenOptionsSetErrorHandlerExtR(options, self._handlers[0], None)
        library.TIFFOpenOptionsSetWarningHandlerExtR(options, self._handlers[1], None)
        tiff = library.TIFFOpenExt(os.fsencode(self.path), b"rm", options)  # "m": no memory map
        library.TIFFOpenOptionsFree(options)
        return tiff


def _noting(messages: list[bytes]) -> Any:
    def note(_tiff: int, _data: int, _module: bytes, template: bytes, _arguments: int) -> int:
        messages.append(template)
        return 1  # handled: do not print it

    return _Handler(note)


@cache
def _library() -> Any:
    try:
        # A look-up in Pillow's extension module also searches the libraries that it links to.
        library = ctypes.CDLL(Image.core.__file__)
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return library
