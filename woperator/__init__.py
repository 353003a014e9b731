"""Learn W-operators from example pairs.

`design` finds the best window and its table, in four steps that can also be taken one by one:
`sample`, `ConditionalEntropy`, `minimize` and `Operator.from_samples`. `train` goes further, to
grey images, classes and objects.

Only the names in ``__all__`` are public, and `FeatureSelector`, which needs scikit-learn. They load
on first use, so importing the package is instant.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from .kernels import source_stamps as _sources  # noqa: F401 (it notes the files before they are read)
from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .api.designing import design
    from .api.lookup_table import LookupTable
    from .api.measuring import measure
    from .api.operator import Operator
    from .api.sampling import sample
    from .api.selection import select
    from .api.selector import FeatureSelector as FeatureSelector
    from .api.training import train
    from .api.using import evaluate, load
    from .entropy.conditional import ConditionalEntropy
    from .io.images.reading import read_image
    from .operators.tasks.evaluation import Evaluation
    from .sampling.samples import Samples
    from .solvers.minimize import minimize
    from .solvers.search import Result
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
    "ConditionalEntropy": "entropy.conditional",
    "Evaluation": "operators.tasks.evaluation",
    "FeatureSelector": "api.selector",
    "InputError": "support.errors",
    "InputWarning": "support.errors",
    "LookupTable": "api.lookup_table",
    "Operator": "api.operator",
    "Result": "solvers.search",
    "Samples": "sampling.samples",
    "design": "api.designing",
    "evaluate": "api.using",
    "load": "api.using",
    "measure": "api.measuring",
    "minimize": "solvers.minimize",
    "read_image": "io.images.reading",
    "sample": "api.sampling",
    "select": "api.selection",
    "train": "api.training",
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
