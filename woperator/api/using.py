"""`load` and `evaluate`: reading an operator from a file, and scoring it on examples."""

from ..image.channel_choice import ChannelsArgument, as_channel_choice
from ..io.images.reading import MAX_PIXELS
from ..io.models.archive import MAX_MODEL_BYTES, read_model
from ..io.pairs.sets import encoded_for_model
from ..io.paths import PathLike
from ..operators.model.adjustments import Adjustments, Rescale
from ..operators.running.metrics import score
from ..operators.running.model_input import channel_axis_for
from ..operators.tasks.evaluation import Evaluation
from ..support.cluster import workers
from ..support.parallel import thread_count
from ..support.progress import Progress, silent
from .large_images import BlockRunner
from .operator import Operator, check_operator
from .types import Pairs, check_label_options, checked_pairs


def evaluate(
    operator: Operator,
    pairs: Pairs,
    *,
    unlabelled: int | None = None,
    cutoff: float | None = None,
    rescale: Rescale | None = None,
    channels: ChannelsArgument | None = None,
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
    cutoff, rescale, channels
        As for `Operator.apply`.

    Returns
    -------
    Evaluation
        The error, precision, recall and overlaps, over all pixels and for each image.

    Examples
    --------
    >>> import woperator
    >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
    >>> woperator.evaluate(op, [([[1, 0, 0, 0]], [[0, 1, 0, 0]])]).error
    0.0
    """
    check_operator(operator)
    model = operator._adjusted(Adjustments(cutoff, rescale, as_channel_choice(channels))).model
    channel_axis = channel_axis_for(model, channel_axis)
    sources = checked_pairs(pairs, max_pixels, scheduler, channel_axis=channel_axis)
    if not progress:
        progress = silent
    with workers(scheduler, threads) as mapper:
        check_label_options(unlabelled=unlabelled)
        sources = encoded_for_model(model, sources, mapper, unlabelled)
        # Several pairs are shared out among the workers; a single pair gets all the threads.
        threads_per_pair = thread_count(threads) if len(sources) == 1 else 1
        block_runner = BlockRunner(model, mapper, progress, max_pixels=max_pixels)
        return score(model, sources, block_runner.map_pairs, threads_per_pair, progress)


def load(path: PathLike, *, max_model_bytes: int = MAX_MODEL_BYTES) -> Operator:
    """Read an operator from a ``.wop`` file, which holds only data. All of it is validated.

    Parameters
    ----------
    path : str or path
        Or ``"builtin:page"`` or ``"builtin:nuclei"``, for a model that comes with the package.
    max_model_bytes : int
        A model that unpacks to more bytes than this is refused.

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
