"""Loading an operator, and scoring it."""

from ..io.images.reading import MAX_PIXELS
from ..io.models.archive import MAX_MODEL_BYTES, read_model
from ..io.pairs.sets import as_for
from ..io.paths import PathLike
from ..operators.running.metrics import score
from ..operators.tasks.evaluation import Evaluation
from ..support.cluster import workers
from ..support.parallel import thread_count
from ..support.progress import Progress, silent
from .large_images import BlockRunner
from .operator import Operator, check_operator
from .types import Pairs, check_labels, sources_of


def evaluate(
    operator: Operator,
    pairs: Pairs,
    *,
    unlabelled: int | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Evaluation:
    """Apply an operator to each input, and compare its output with the ideal image.

    Parameters
    ----------
    operator : Operator
    pairs, threads, scheduler, progress, max_pixels
        As for `design`.
    unlabelled, channel_axis
        As for `train`. Only an operator of classes or objects takes `unlabelled`.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> import woperator
    >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
    >>> woperator.evaluate(op, [([[1, 0, 0, 0]], [[0, 1, 0, 0]])]).error
    0.0
    """
    check_operator(operator)
    sources = sources_of(pairs, max_pixels, scheduler, channel_axis)
    with workers(scheduler, threads) as mapper:
        check_labels(False, unlabelled)
        sources = as_for(operator._model, sources, mapper, unlabelled)
        each = thread_count(threads) if len(sources) == 1 else 1
        block_runner = BlockRunner(
            operator._model, mapper, progress or silent, max_pixels=max_pixels
        )
        return score(operator._model, sources, block_runner.map_pairs, each, block_runner.progress)


def load(path: PathLike, *, max_model_bytes: int = MAX_MODEL_BYTES) -> Operator:
    """Read a ``.wop`` file. It holds only data, all of which is checked.

    Parameters
    ----------
    path : str or path
    max_model_bytes : int
        A model that unpacks to more is refused.

    Examples
    --------
    >>> import tempfile, woperator
    >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     op.save(f"{folder}/shift.wop")
    ...     woperator.load(f"{folder}/shift.wop")
    <Operator: 1 table on 1 point, white foreground>
    """
    return Operator(read_model(path, max_model_bytes=max_model_bytes))
