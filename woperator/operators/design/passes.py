"""A chain of tables: each pass is designed as the paper's one is, on the earlier outputs too."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...sampling.counts import add_up
from ...sampling.samples import Samples
from ...sampling.window import reach, window_points
from ...solvers.search import Result
from ...solvers.search_options import SearchOptions
from ...support.errors import InputError, collected_warnings, option, warn
from ...support.parallel import Mapper
from ...support.progress import Progress
from ..engine.lookup import Lookup
from ..model.table_model import MAX_HALO, Table, TableModel, TableStage
from ..running.metrics import score
from .folds import Folds
from .one_pass import design_one_pass
from .rule import rank_features
from .smoothing import fit_smoothed_table
from .survey import Survey
from .window_search import (
    CostChoice,
    cost_for,
    explanation_record,
    options_record,
    result_record,
    search_window,
)

MAX_PASSES = 32
_SEARCHED_PIXELS = 250_000


@dataclass(frozen=True)
class _Pass:
    """One designed pass: its table, how well that does on held-out pixels, and its search."""

    table: Table  # learned from all folds
    fold_lookups: list[Lookup]  # for each fold, a table that learned from the others
    held_out_errors: int  # the counted pixels that those tables get wrong, each in its own fold
    counted: int
    result: Result
    record: dict[str, Any]


def default_candidates() -> np.ndarray:
    """Return the 9×9 neighbours, and round them every other pixel of 17×17, as on a chessboard."""
    points = window_points("17x17")
    is_near = np.abs(points).max(axis=1) <= 4
    is_dark_square = points.sum(axis=1) % 2 == 0
    return points[is_near | is_dark_square]


def check_passes(passes: int, candidates: np.ndarray) -> None:
    """Refuse a chain that a model file could not hold."""
    if passes > MAX_PASSES:
        raise InputError(f"{option('passes')} can be at most {MAX_PASSES}; got {passes}")
    if passes * reach(candidates, candidates.shape[1]) > MAX_HALO:
        raise InputError(
            f"{passes} passes with this {option('window')} could reach further than {MAX_HALO} "
            "pixels; take fewer, or a smaller window"
        )


def design_passes(
    survey: Survey,
    candidates: np.ndarray,
    options: SearchOptions,
    *,
    passes: int,
    cost: CostChoice,
    max_samples: int | None,
    mapper: Mapper,
    progress: Progress,
) -> tuple[TableModel, float]:
    """Design up to `passes` tables. Return the model and the seconds that the searches took."""
    folds = Folds(survey, seed=options.seed, mapper=mapper, progress=progress)
    if folds.learnable == 0:  # the ideal is the input, so every pixel passes through
        model, seconds = design_one_pass(
            survey,
            candidates,
            options,
            cost=cost,
            max_samples=max_samples or _SEARCHED_PIXELS,
            mapper=mapper,
            progress=progress,
        )
        return replace(model, info=model.info | {"held_out_error": 0.0}), seconds

    kept: list[_Pass] = []
    seconds = 0.0
    ending = "limit"
    for number in range(1, passes + 1):
        budget = _with_share_of_time(options, spent=seconds, searches=passes - len(kept))
        try:
            new = _design_pass(survey, folds, kept, candidates, budget, cost, max_samples, progress)
        except KeyboardInterrupt:
            if not kept:
                raise
            warn(f"pass {number} was interrupted; the operator has the earlier ones")
            ending = "interrupt"
            break
        seconds += new.result.seconds
        if kept and not _is_better(new, kept[-1]):
            ending = "no gain"
            break
        kept.append(new)
        if new.result.stopped == "interrupt" or new.held_out_errors == 0:
            ending = "no errors" if new.held_out_errors == 0 else "interrupt"
            break

    model = _as_model(survey, kept)
    with collected_warnings():  # the survey has given those about the examples
        training_error = score(model, survey.sources, mapper, 1, progress).error
    info = {
        **model.info,
        **_chain_record(survey, folds, kept),
        **options_record(options, cost),
        "training_error": training_error,
        "candidates": candidates.tolist(),
        "ended": ending,
    }
    return replace(model, info=info), seconds


def _design_pass(
    survey: Survey,
    folds: Folds,
    earlier: list[_Pass],
    candidates: np.ndarray,
    options: SearchOptions,
    cost: CostChoice,
    max_samples: int | None,
    progress: Progress,
) -> _Pass:
    """Search a window on a sample of the pixels, and then fit its tables on all of them."""
    title = f"Pass {len(earlier) + 1}"
    lookups = [done.fold_lookups for done in earlier]
    points = _on_every_source(candidates, sources=len(earlier) + 1)
    searched = max_samples or _SEARCHED_PIXELS
    sample = add_up(folds.count(points, lookups, max_samples=searched, task=f"{title}: sampling"))
    objective = cost_for(Samples._of(points, sample), cost)

    def report(task: str, share: float | None, remark: str) -> None:
        progress(f"{title}: {task.lower()}", share, remark)

    result, _ = search_window(objective, options, survey.ndim, report)
    features = rank_features(sample, result.subset, points)
    window = points[features]
    by_fold = folds.count(window, lookups, max_samples=max_samples, task=f"{title}: counting")

    report("Fitting the table", None, "")
    fold_lookups, errors = [], 0
    for fold, held_out in enumerate(by_fold):
        table = fit_smoothed_table(add_up(by_fold[:fold] + by_fold[fold + 1 :]), window)
        errors += held_out.wrong(table.scores[held_out.patterns[:, 0]] > 0)
        fold_lookups.append(Lookup(window, table.scores > 0))
    everything = add_up(by_fold)
    return _Pass(
        table=fit_smoothed_table(everything, window),
        fold_lookups=fold_lookups,
        held_out_errors=errors,
        counted=everything.total,
        result=result,
        record=result_record(result) | explanation_record(objective, features),
    )


def _on_every_source(candidates: np.ndarray, *, sources: int) -> np.ndarray:
    """Repeat the candidates for the input and each earlier output, with the source in front."""
    source_of_row = np.repeat(np.arange(sources), len(candidates))
    return np.column_stack([source_of_row, np.tile(candidates, (sources, 1))])


def _is_better(new: _Pass, last: _Pass) -> bool:
    """Tell whether the held-out errors fell by at least the standard deviation of their count."""
    return last.held_out_errors - new.held_out_errors >= math.sqrt(last.held_out_errors)


def _with_share_of_time(options: SearchOptions, *, spent: float, searches: int) -> SearchOptions:
    """Divide what is left of the time limit among the searches that may still come."""
    if options.time_limit is None:
        return options
    left = max(options.time_limit - spent, math.ulp(1))
    return replace(options, time_limit=left / searches)


def _as_model(survey: Survey, passes: list[_Pass]) -> TableModel:
    """Chain the tables. One alone keeps the older format, which older releases can open."""
    blank = survey.blank_model
    stages = tuple(TableStage(bias=0, tables=(done.table,)) for done in passes)
    return replace(blank, stages=stages, version=4 if len(stages) > 1 else blank.version)


def _chain_record(survey: Survey, folds: Folds, passes: list[_Pass]) -> dict[str, Any]:
    """Describe each pass. The keys that one table has too are those of the last."""
    pixels = int(survey.input_confusion.sum())
    learnable_share = folds.learnable / pixels  # the others pass through, and are never wrong
    records = [
        done.record | {"held_out_error": learnable_share * done.held_out_errors / done.counted}
        for done in passes
    ]
    return {
        "method": "design",
        "pixels": pixels,
        "input_error": (pixels - int(np.trace(survey.input_confusion))) / pixels,
        **result_record(passes[-1].result),
        "held_out": "folds",
        "held_out_error": records[-1]["held_out_error"],
        "passes": records,
    }
