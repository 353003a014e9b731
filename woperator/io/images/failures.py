"""What goes wrong in reading an image, as one message that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...support.errors import InputError, option
from ..paths import cause
from .page import UnsupportedError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any exception in the block into an InputError that says why `path` cannot be read."""
    try:
        yield
    except (InputError, Warning):
        raise
    except UnsupportedError as error:
        raise InputError(
            f"cannot read {path}: this kind of image is unsupported ({error}); "
            "save it as an ordinary TIFF or PNG"
        ) from None
    except MemoryError:
        raise InputError(f"cannot read {path}: there is not enough memory") from None
    except Exception as error:  # decoders raise nearly every type on a damaged file
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {cause(error)}") from None
        detail = "it ends too soon" if isinstance(error, EOFError) else cause(error)
        raise InputError(f"cannot read {path}: it is truncated or damaged ({detail})") from error


def check_level(path: object, level: int, level_count: int) -> None:
    """Raise InputError if a file whose pyramid has `level_count` levels lacks the `level`."""
    if level >= level_count:
        available = f"only the levels 0 to {level_count - 1}" if level_count > 1 else "no pyramid"
        raise InputError(f"{option('level')} is {level}, but {path} has {available}")
