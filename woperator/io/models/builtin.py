"""The models that come with the package. ``scripts/make_builtin_models.py`` makes them.

A name keeps its outputs in every release, so a better model needs a new name.
"""

from pathlib import Path

from ...support.errors import InputError
from ..paths import PathLike

NAMES = ("page", "nuclei")
FOLDER = Path(__file__).with_name("builtin_models")

_PREFIX = "builtin:"


def model_file(name: PathLike) -> PathLike:
    """Return the file of a model that is named ``builtin:NAME``; or any other name as it is."""
    if not isinstance(name, str) or not name.startswith(_PREFIX):
        return name
    if name.removeprefix(_PREFIX) not in NAMES:
        choices = " and ".join(_PREFIX + known for known in NAMES)
        raise InputError(f"there is no model {name}; the built-in ones are {choices}")
    return FOLDER / f"{name.removeprefix(_PREFIX)}.wop"
