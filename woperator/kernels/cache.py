"""Keeping compiled kernels on disk. Whatever goes wrong with that costs only a recompilation.

numba's cache notices a change to a kernel's file, but not to the constants and code that the kernel
takes from other files; it trusts whatever its files hold; and two processes can pair one's index
with the other's code. Here each compiled version is one file, named after all that it depends on,
checked by a digest, and put in place whole. A process whose sources have changed under it does
without the cache.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

from .source_stamps import read_unchanged

_CHECKSUM_BYTES = 32  # a file starts with the SHA-256 of the rest of it
_NAME_DIGEST_CHARACTERS = 12  # names are short, since Windows limits a path to 260 characters
#: Matches a relative import at the start of a line: its dots, its module, and what it imports.
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def cache_for(function: Callable[..., Any]) -> Any:
    """Return the disk cache for a kernel, or a cache that keeps nothing if none can be written."""
    try:
        return _KernelCache(function)
    except (RuntimeError, OSError):  # no folder is writable
        return caching.NullCache()


class _KernelCache(caching.FunctionCache):
    """The disk cache of one function, with a file for each signature that it is compiled for."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored machine code for `signature`, or None if it is missing or damaged."""
        context.refresh()
        with suppress(Exception):
            stored = self._path_for(signature, context.codegen()).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            pickled = stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(pickled).digest() == checksum:
                return self._impl.rebuild(context, pickle.loads(pickled))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the machine code for `signature`, if the disk allows, in place of older code."""
        if not self._impl.check_cachable(compiled):
            return
        pickled = serialize.dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            path = self._path_for(signature, compiled.codegen)
            _write_atomically(path, hashlib.sha256(pickled).digest() + pickled)
            _remove_stale_versions(path)

    def _path_for(self, signature: Any, codegen: Any) -> Path:
        """Return the cache file ``<module>.<function>.<target digest>.<source digest>.kernel``.

        The target is the argument types, the processor that `codegen` compiles for, and the
        releases of Python, numba and NumPy. Raises OSError if a source has changed since import.
        """
        function = self._py_func
        argument_types = str(getattr(signature, "args", signature))
        processor = codegen.magic_tuple()
        target = argument_types, processor, sys.version, numba.__version__, np.__version__
        source = Path(function.__code__.co_filename)
        target_digest = _short_digest(repr((function.__module__, target)))
        stem = f"{source.stem}.{function.__name__}.{target_digest}"
        return Path(self.cache_path, f"{stem}.{_source_digest(source)}.kernel")


def _write_atomically(path: Path, data: bytes) -> None:
    """Write `data` to a temporary file and rename that to `path`, so that no reader sees a part."""
    temporary = path.with_name(f".{os.urandom(8).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _remove_stale_versions(current: Path) -> None:
    """Delete the cache files that differ from `current` only in the digest of their sources."""
    stem, _sources, _suffix = current.name.rsplit(".", maxsplit=2)
    for version in current.parent.glob(f"{stem}.*.kernel"):
        if version != current:
            version.unlink()


@functools.cache
def _source_digest(module: Path) -> str:
    """Return a digest of a module and of all that it imports relatively, however indirectly."""
    text = read_unchanged(module)
    imported_digests = [_source_digest(path) for path in _imported_files(module, text)]
    return _short_digest(text + "".join(imported_digests))


def _imported_files(module: Path, text: str) -> list[Path]:
    """Return the files that the top-level relative imports name in `text`, a `module`'s source."""
    files = []
    for dots, dotted_name, members in _RELATIVE_IMPORT.findall(text):
        origin = module.parents[len(dots) - 1].joinpath(*dotted_name.split("."))
        if origin.is_dir():  # a package, whose members may be modules
            candidates = [origin / f"{member}.py" for member in re.findall(r"\w+", members)]
            files += [path for path in candidates if path.is_file()]
        else:
            files.append(origin.with_suffix(".py"))
    return files


def _short_digest(text: str) -> str:
    """Return the first hexadecimal digits of the SHA-256 of `text`, for use in a file name."""
    return hashlib.sha256(text.encode()).hexdigest()[:_NAME_DIGEST_CHARACTERS]
