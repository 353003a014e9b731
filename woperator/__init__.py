"""Learn image operators from example pairs.

`design` finds the one best window, `train` the most accurate operator. Only the names in
``__all__`` are public; they load on first use, so importing the package is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import design, evaluate, load, sample, select, train
    from .errors import InputError, InputWarning
    from .files.images import read_image
    from .metrics import Evaluation
    from .operator import Operator
    from .solvers.minimize import minimize
    from .solvers.search import Result

__version__ = "1.0.0"
__all__ = [
    "Evaluation",
    "InputError",
    "InputWarning",
    "Operator",
    "Result",
    "design",
    "evaluate",
    "load",
    "minimize",
    "read_image",
    "sample",
    "select",
    "train",
]

_HOMES = {
    "Evaluation": "metrics",
    "InputError": "errors",
    "InputWarning": "errors",
    "Operator": "operator",
    "Result": "solvers.search",
    "minimize": "solvers.minimize",
    "read_image": "files.images",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, 'api')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
