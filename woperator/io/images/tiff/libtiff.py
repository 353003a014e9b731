"""Decoding with the libtiff that Pillow has loaded, so as to catch its errors and warnings.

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

#: libtiff's TIFFErrorHandlerExtR, the type of a callback for errors or warnings.
_MessageHandler = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_char_p, c_char_p, c_void_p)
_HANDLED = 1  # a handler's result that stops libtiff from printing the message
_READ_WITHOUT_MEMORY_MAP = b"rm"

#: For each function that is used, the type of its result and then those of its arguments.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "TIFFOpenOptionsAlloc": (c_void_p,),
    "TIFFOpenOptionsFree": (None, c_void_p),
    "TIFFOpenOptionsSetErrorHandlerExtR": (None, c_void_p, _MessageHandler, c_void_p),
    "TIFFOpenOptionsSetWarningHandlerExtR": (None, c_void_p, _MessageHandler, c_void_p),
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
    """Return whether libtiff can be called directly.

    It cannot where it is older than 4.5, or is linked into Pillow unseen, as on Windows.
    """
    return _load_library() is not None


class LibtiffFile:
    """A TIFF file that libtiff decodes, with its errors and warnings recorded and not printed.

    It is opened when it is first needed, and only once, since libtiff then goes through all its
    pages.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._handle: int | None = None  # libtiff's pointer to the open file
        self._errors: list[bytes] = []
        self._warnings: list[bytes] = []
        # The callbacks must live for as long as libtiff may call them.
        self._error_handler = _recording_handler(self._errors)
        self._warning_handler = _recording_handler(self._warnings)

    def blocks(self, directory: int, *, strict: bool) -> Iterator[np.ndarray]:
        """Yield each decoded strip or tile of one page, as a flat array of bytes.

        `directory` is the offset of the page's directory in the file. Raises OSError if libtiff
        reports an error in the pixels or, if `strict`, a warning.
        """
        library = _load_library()
        if not self._handle:
            self._handle = self._open()
        handle = self._handle
        if not handle or not library.TIFFSetSubDirectory(handle, directory):
            raise OSError("its tags make no sense")
        self._errors.clear()  # odd tags are common and harmless
        self._warnings.clear()
        if library.TIFFIsTiled(handle):
            block_bytes = library.TIFFTileSize(handle)
            block_count = library.TIFFNumberOfTiles(handle)
            read_block = library.TIFFReadEncodedTile
        else:
            block_bytes = library.TIFFStripSize(handle)
            block_count = library.TIFFNumberOfStrips(handle)
            read_block = library.TIFFReadEncodedStrip
        for index in range(block_count):
            block = np.zeros(block_bytes, np.uint8)
            decoded_bytes = read_block(handle, index, block.ctypes.data, block_bytes)
            if decoded_bytes < 0 or self._errors or (strict and self._warnings):
                raise OSError("its compressed pixels do not decode")
            yield block[:decoded_bytes]

    def close(self) -> None:
        """Close the file, if libtiff has opened it."""
        if self._handle:
            _load_library().TIFFClose(self._handle)
        self._handle = None

    def _open(self) -> int | None:
        """Open the file with the recording handlers. Return libtiff's pointer, or else None."""
        library = _load_library()
        options = library.TIFFOpenOptionsAlloc()
        library.TIFFOpenOptionsSetErrorHandlerExtR(options, self._error_handler, None)
        library.TIFFOpenOptionsSetWarningHandlerExtR(options, self._warning_handler, None)
        handle = library.TIFFOpenExt(os.fsencode(self.path), _READ_WITHOUT_MEMORY_MAP, options)
        library.TIFFOpenOptionsFree(options)
        return handle


def _recording_handler(messages: list[bytes]) -> Any:
    """Return a C callback for libtiff that appends each message's format string to `messages`."""

    def record(_tiff: int, _data: int, _module: bytes, template: bytes, _arguments: int) -> int:
        """Keep one message, and tell libtiff not to print it."""
        messages.append(template)
        return _HANDLED

    return _MessageHandler(record)


@cache
def _load_library() -> Any:
    """Return Pillow's libtiff with its functions' types declared, or None if any is missing."""
    try:
        # A look-up in Pillow's extension module also searches the libraries that it links to.
        library = ctypes.CDLL(Image.core.__file__)
        for name, (result_type, *argument_types) in _SIGNATURES.items():
            function = getattr(library, name)
            function.restype = result_type
            function.argtypes = argument_types
    except (OSError, AttributeError):
        return None
    return library
