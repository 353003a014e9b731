"""The paper's method: the one window of least penalized entropy, and its table."""

from dataclasses import replace

import numpy as np

from ...solvers.search_options import SearchOptions
from ...support.parallel import Mapper
from ...support.progress import Progress
from ..model.table_model import TableModel
from .from_samples import fit_model, sample_examples
from .survey import Survey
from .window_search import CostChoice, cost_for, options_record, result_record, search_window


def design_one_pass(
    survey: Survey,
    candidates: np.ndarray,
    options: SearchOptions,
    *,
    cost: CostChoice,
    max_samples: int | None,
    mapper: Mapper,
    progress: Progress,
) -> tuple[TableModel, float]:
    """Sample, search and fit one table. Return the model and the seconds that the search took."""
    samples = sample_examples(
        survey,
        candidates,
        max_samples=max_samples,
        seed=options.seed,
        mapper=mapper,
        progress=progress,
    )
    objective = cost_for(samples, cost)
    result, options = search_window(objective, options, survey.ndim, progress)
    progress("Fitting the table", None, "")
    model = fit_model(samples, result.subset, objective)
    info = model.info | options_record(options, cost) | result_record(result)
    return replace(model, info=info), result.seconds
