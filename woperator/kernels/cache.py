"""Keeping compiled kernels on disk. Whatever goes wrong with that costs only a recompilation.

numba's own cache notices a change to a kernel's file, but not to the constants and code that it
takes from others; it trusts whatever its files hold; and two processes can pair one's index with
the other's code. Here each compiled version is one file, named after all that it depends on,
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

_DIGEST_BYTES = 32
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _Cache(function)
    except (RuntimeError, OSError):  # no folder is writable
        return caching.NullCache()


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context.codegen()).read_bytes()
            digest, data = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(data).digest() == digest:
                return self._impl.rebuild(context, pickle.loads(data))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        data = serialize.dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            path = self._file(signature, compiled.codegen)
            temporary = path.with_name(f".{os.urandom(8).hex()}.part")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(hashlib.sha256(data).digest() + data)
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)
            for other in path.parent.glob(f"{path.name.rsplit('.', 2)[0]}.*.kernel"):
                if other != path:  # made from other sources
                    other.unlink()

    def _file(self, signature: Any, codegen: Any) -> Path:
        function = self._py_func
        kinds = str(getattr(signature, "args", signature))
        setting = kinds, codegen.magic_tuple(), sys.version, numba.__version__, np.__version__
        name = f"{function.__module__}.{function.__name__}.{_digest(repr(setting))}"
        return Path(
            self.cache_path, f"{name}.{_source(Path(function.__code__.co_filename))}.kernel"
        )


@functools.cache
def _source(module: Path) -> str:
    """A digest of a module, and of all that it imports from this package, however indirectly."""
    text, imported = read_unchanged(module), list[Path]()
    for dots, name, members in _RELATIVE_IMPORT.findall(text):
        place = module.parents[len(dots) - 1].joinpath(*name.split("."))
        inside = (place / f"{member}.py" for member in re.findall(r"\w+", members))
        imported += filter(Path.is_file, inside) if place.is_dir() else [place.with_suffix(".py")]
    return _digest(text + "".join(map(_source, imported)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
