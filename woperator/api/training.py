"""`train`: from example pairs to a cascade of boosted look-up tables."""

from collections.abc import Sequence
from dataclasses import replace

from ..image.channel_choice import ChannelsArgument, as_channel_choice
from ..image.voxels import option_for_volumes
from ..io.foreign.window_files import load_window
from ..io.images.reading import MAX_PIXELS
from ..io.pairs.sets import in_black_and_white, in_classes, in_intensities, in_objects
from ..operators.design.survey import Conventions
from ..operators.model.cascade import Model
from ..sampling.window import MAX_POINTS
from ..support.cluster import workers
from ..support.errors import InputError, check_count
from ..support.progress import Progress, silent
from ..training.fitting import TrainOptions, train_model
from ..training.objects.object_model import train_objects
from ..training.restoration_model import train_restoration
from .ideal_values import with_ideal_values
from .operator import Operator
from .types import Pairs, Window, check_label_options, check_restore_option, checked_pairs


def train(
    pairs: Pairs,
    window: Window | None = None,
    *,
    classes: bool = False,
    objects: bool = False,
    restore: bool = False,
    unlabelled: int | None = None,
    background: int | None = None,
    channels: ChannelsArgument | None = None,
    channel_axis: int | None = None,
    ndim: int = 2,
    spacing: Sequence[float] | None = None,
    symmetry: str = "auto",
    time_limit: float | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> Operator:
    """Learn the most accurate operator: stages of many small tables, from coarse to fine.

    The input may be binary, grey or colour, or have up to eight channels. The stages, their tables
    and the symmetries of the task are chosen on held-out pixels.

    Parameters
    ----------
    pairs : iterable or path
        As for `design`.
    window : str, array or path, optional
        The candidate points of every stage, all of which then work at full size.
    classes : bool
        Learn each value or colour of the ideal images as a class, up to 16. Their transparent
        pixels do not count.
    objects : bool
        Learn to number objects. Each value or colour of an ideal image, other than 0, is one
        object. If there is only one such value, each connected blob of the `foreground` is one.
        Among unlabelled pixels, a dot in each object or a few outlines are enough, with some
        strokes of background.
    restore : bool
        Learn grey or colour ideal images as they are, as to denoise. The operator's output has
        their type. Their transparent and NaN pixels do not count.
    unlabelled : int, optional
        The value, or the colour as ``0xRRGGBB``, of pixels that do not count. It implies `classes`,
        unless `objects` is set.
    background : int, optional
        With `objects`, the value or colour of strokes of background, in place of 0. Pixels of 0
        are then unlabelled, as a painting program leaves them.
    channels : list of str or int, optional
        Learn from only these channels: their names in the files, or their numbers from 0. The
        operator then finds the same channels in other images.
    channel_axis : int, optional
        The axis of the channels, for inputs that are arrays. With it, no channel counts as alpha.
    ndim : {2, 3}
        With 3 the examples are volumes: arrays of (slices, rows, columns), or files of slices.
    spacing : three numbers, optional
        The distances between slices, rows and columns, in any one unit. By default they are those
        that the files state, or else equal.
    symmetry : {"auto", "none", "flip-x", "flip-y", "flips", "rotations", "all"}
        Also learn from the examples mirrored left to right, top to bottom or both ways, turned by
        right angles, or all of these. ``"auto"`` takes those that held-out pixels confirm.
    time_limit : float, optional
        In seconds. Like Ctrl-C, it ends training with the best operator so far.
    threshold : "otsu" or float, optional
        Make grey inputs binary first. By default their grey levels are used.
    border, foreground, seed, threads, progress, max_pixels, max_window_points
        As for `design`.

    Returns
    -------
    Operator
        Its ``info["held_out_error"]`` estimates the error on new images.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> clean = np.kron(np.random.default_rng(0).random((12, 12)) < 0.4, np.ones((8, 8))) > 0
    >>> noisy = clean ^ (np.random.default_rng(1).random(clean.shape) < 0.1)
    >>> woperator.train([(noisy, clean)]).info["held_out_error"] < 0.05
    True
    """
    check_count("max_window_points", max_window_points, optional=False)
    candidates = None if window is None else load_window(window, max_points=max_window_points)
    window_has_slices = candidates is not None and candidates.shape[1] == 3
    if window_has_slices and ndim == 2:
        raise InputError(f"a window with slices is for volumes; add {option_for_volumes()}")
    options = TrainOptions(
        window=candidates, symmetry=symmetry, time_limit=time_limit, seed=seed, threads=threads
    )
    conventions = Conventions(border=border, foreground=foreground, threshold=threshold)
    check_label_options(
        classes=classes, objects=objects, unlabelled=unlabelled, background=background
    )
    check_restore_option(
        restore,
        classes=classes,
        objects=objects,
        unlabelled=unlabelled,
        background=background,
        threshold=threshold,
    )
    sources = checked_pairs(
        pairs, max_pixels, scheduler=None, channel_axis=channel_axis, ndim=ndim, spacing=spacing
    )
    choice = as_channel_choice(channels)
    if choice is not None:
        sources = [pair.with_channels(choice) for pair in sources]
        conventions = replace(conventions, channels_are_chosen=True)
    if not progress:
        progress = silent

    model: Model
    with workers(scheduler=None, threads=threads) as mapper:
        if restore:
            sources, intensities = in_intensities(sources, mapper)
            model = train_restoration(sources, intensities, conventions, options, mapper, progress)
        elif objects:
            sources = in_objects(sources, unlabelled, foreground, background)
            model = train_objects(sources, conventions, options, mapper, progress)
        elif classes or unlabelled is not None:
            sources, class_encoder = in_classes(sources, mapper, unlabelled)
            conventions = replace(conventions, classes=class_encoder.classes)
            model = train_model(sources, conventions, options, mapper, progress)
        else:
            sources, conventions, binary_encoder = in_black_and_white(sources, conventions, mapper)
            model = train_model(sources, conventions, options, mapper, progress)
            model = with_ideal_values(model, binary_encoder)
    if choice is not None:
        model = replace(model, example_channels=choice, version=max(model.version, 4))
    return Operator(model)
