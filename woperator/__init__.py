"""Learn W-operators from example pairs.

`design` finds the best window and its table, in four steps that can also be taken one by one:
`sample`, `ConditionalEntropy`, `minimize` and `Operator.from_samples`. `train` goes further, to
grey images, classes and objects.

Only the names in ``__all__`` are public, and `FeatureSelector`, which needs scikit-learn. They load
on first use, so importing the package is instant.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from .compiled import sources as _sources  # noqa: F401 (it notes the files before they are read)
from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .api.learning import design, sample, train
    from .api.measuring import measure
    from .api.operator import Operator
    from .api.selection import select
    from .api.selector import FeatureSelector as FeatureSelector
    from .api.tables import LookupTable
    from .api.using import evaluate, load
    from .applying.metrics import Evaluation
    from .costs.conditional import ConditionalEntropy
    from .files.images.reading import read_image
    from .patterns.samples import Samples
    from .search.minimize import minimize
    from .search.search import Result
    from .support.errors import InputError, InputWarning

__all__ = [
    "ConditionalEntropy",
    "Evaluation",
    "InputError",
    "InputWarning",
    "LookupTable",
    "Operator",
    "Result",
    "Samples",
    "design",
    "evaluate",
    "load",
    "measure",
    "minimize",
    "read_image",
    "sample",
    "select",
    "train",
]

_HOMES = {
    "ConditionalEntropy": "costs.conditional",
    "Evaluation": "applying.metrics",
    "FeatureSelector": "api.selector",
    "InputError": "support.errors",
    "InputWarning": "support.errors",
    "LookupTable": "api.tables",
    "Operator": "api.operator",
    "Result": "search.search",
    "Samples": "patterns.samples",
    "design": "api.learning",
    "evaluate": "api.using",
    "load": "api.using",
    "measure": "api.measuring",
    "minimize": "search.minimize",
    "read_image": "files.images.reading",
    "sample": "api.learning",
    "select": "api.selection",
    "train": "api.learning",
}

if not TYPE_CHECKING:  # so that a type checker reports a misspelled name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    # `help` and `inspect` get every name that is listed.
    extras = ["FeatureSelector"] if importlib.util.find_spec("sklearn") else []
    return [*__all__, *extras, "__version__"]
