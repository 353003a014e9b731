"""`Operator`: the public face of a learned model."""

import copy
import os
from collections.abc import Iterable
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ..image.arrays import as_raster, warn_of_colour_picture
from ..image.channel_choice import ChannelsArgument, as_channel_choice
from ..io.paths import PathLike
from ..operators.model.adjustments import Adjustments, Rescale
from ..operators.model.cascade import Model, adjusted
from ..operators.model.table_model import TableModel
from ..operators.running.model_input import channel_axis_for
from ..operators.running.runner import Runner
from ..operators.tasks.task import Form
from ..sampling.samples import Samples, check_samples, checked_subset
from ..support.errors import InputError, check_count
from .lookup_table import LookupTable
from .types import Image, LazyImage


class Operator:
    """A learned image operator. `design`, `train`, `load` and `from_samples` make them.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> image = np.random.default_rng(0).random((64, 64)) < 0.5
    >>> shifted = np.pad(image, ((0, 0), (1, 0)))[:, :-1]
    >>> op = woperator.design([(image, shifted)], window="3x3", foreground="white")
    >>> op
    <Operator: 1 table on 1 point, white foreground>
    """

    def __init__(self, model: Model, *, search_seconds: float | None = None) -> None:
        self._model = model
        self._search_seconds = search_seconds  # not in the model, which must be reproducible
        self._runner = Runner(model)

    @classmethod
    def from_samples(cls, samples: Samples, subset: Iterable[int]) -> "Operator":
        """Learn the table on some of the samples' points. This is the last step of `design`.

        Each pattern gets the colour that its ideal pixel had most often. A pattern that is tied,
        or was never seen, is decided by its most informative points alone.

        Parameters
        ----------
        samples : Samples
        subset : iterable of int
            Indices of ``samples.points``, such as the ``subset`` that `minimize` found.

        Examples
        --------
        >>> import woperator
        >>> samples = woperator.sample([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> result = woperator.minimize(woperator.ConditionalEntropy(samples), solver="ucs")
        >>> woperator.Operator.from_samples(samples, result.subset).window
        [(0, -1)]
        """
        from ..operators.design.from_samples import fit_model
        from ..operators.design.window_search import cost_for

        check_samples(samples)
        indices = checked_subset(subset, samples)
        cost = cost_for(samples, "paper")
        return cls(fit_model(samples, indices, cost))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the bytes of the model file, which every later release opens."""
        from ..io.models.archive import model_bytes

        return _from_bytes, (model_bytes(self._model),)

    @property
    def window(self) -> list[tuple[int, int]]:
        """The ``(dy, dx)`` points that any table reads, in row-major order; or ``(dz, dy, dx)``.

        Stages build on each other and on filtered images, so the output can depend on pixels
        further away: see `reach`.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.window
        [(0, -1)]
        """
        return self._model.window

    @cached_property
    def tables(self) -> tuple[LookupTable, ...] | None:
        """The table of each pass of a designed operator; None for the stages that `train` makes.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.tables
        (<LookupTable on 1 point>,)
        """
        model = self._model
        if not isinstance(model, TableModel) or not model.is_designed:
            return None
        return tuple(LookupTable(model, index) for index in range(len(model.passes)))

    @property
    def foreground(self) -> str:
        """``"black"`` or ``"white"``: the colour that precision and recall are about.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.foreground
        'white'
        """
        return self._model.foreground

    @property
    def classes(self) -> tuple[int, ...] | None:
        """The label values, ascending; None for an operator of black and white, or of objects.

        Colours are numbers of the form ``0xRRGGBB``.

        Examples
        --------
        >>> import numpy as np, woperator
        >>> labels = np.kron([[1, 2], [5, 1]], np.ones((16, 16), int))
        >>> woperator.train([(40 * labels, labels)], classes=True).classes
        (1, 2, 5)
        """
        classes = self._model.classes
        if classes is None or self.objects:
            return None
        return classes.values

    @property
    def objects(self) -> bool:
        """Whether `apply` gives numbered objects.

        Examples
        --------
        >>> import woperator
        >>> woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3").objects
        False
        """
        return self._model.task.numbers_objects

    @property
    def ndim(self) -> int:
        """The number of spatial axes: 2 for an operator of pictures, and 3 for one of volumes.

        Examples
        --------
        >>> import woperator
        >>> woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3").ndim
        2
        """
        return self._model.ndim

    @property
    def reach(self) -> int | None:
        """The radius of the receptive field, in pixels along any axis.

        No input pixel further away can change an output pixel. So tiles that overlap by this much
        give the output of the whole image, if they start at multiples of 16. It is None for an
        operator that reads grey images by their histogram. For an object model it holds for
        `scores` only, since numbering the objects is not a local operation.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.reach
        1
        """
        return self._model.reach

    @property
    def info(self) -> dict[str, Any]:
        """How the operator was made; ``docs/model-format.md`` lists the keys.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.info["method"], op.info["guarantee"]
        ('design', 'proven')
        """
        return copy.deepcopy(self._model.info)

    @overload
    def apply(
        self,
        image: LazyImage,
        *,
        cutoff: float | None = None,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> Any: ...
    @overload
    def apply(
        self,
        image: Image,
        *,
        cutoff: float | None = None,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> NDArray[Any]: ...
    def apply(
        self,
        image: Image | LazyImage,
        *,
        cutoff: float | None = None,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> Any:
        """Apply the operator to an image, and return its output.

        Parameters
        ----------
        image : array, Pillow image, path or Dask array
            Binary (any two values), grey or colour. If `ndim` is 3, it is a volume of (slices,
            rows, columns). From a file, only the first page or volume is read.
        cutoff : float, optional
            The probability above which a pixel is foreground. A lower one finds more.
        rescale : float or "auto", optional
            Multiply the image's size by this before the operator reads it. "auto" goes by the
            pixel sizes of the file and of the examples. The output has the image's own size.
        channels : list of str or int, optional
            The channels that the operator reads, in its order: their names in the file, or their
            numbers from 0. By default it finds those that it learned from.
        channel_axis : int, optional
            The axis of an array's channels. With it, no channel counts as alpha.
        threads : int, optional
            All cores by default.

        Returns
        -------
        array
            True where the output is white; or each pixel's class, as one of `classes`; or 0 and
            the objects' numbers from 1, as int32. It is a lazy Dask array if `image` is one.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.apply([[0, 1, 0, 0]])
        array([[False, False,  True, False]])
        """
        adjustments = Adjustments(cutoff, rescale, as_channel_choice(channels))
        return self._run(image, "output", adjustments, channel_axis, threads)

    @overload
    def scores(
        self,
        image: LazyImage,
        *,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> Any: ...
    @overload
    def scores(
        self,
        image: Image,
        *,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> NDArray[np.float32]: ...
    def scores(
        self,
        image: Image | LazyImage,
        *,
        rescale: Rescale | None = None,
        channels: ChannelsArgument | None = None,
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> Any:
        """Return the estimated probability that each output pixel is white, as float32.

        It is over one half exactly where `apply` gives true. For classes the shape is (rows,
        columns, classes), in the order of `classes`. An object model's classes are the background
        and then an object's layers, from its edge inwards. An operator that restores has no
        probabilities, and gives its output before rounding. The parameters are those of `apply`.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.scores([[0, 1, 0, 0]]).round()
        array([[0., 0., 1., 0.]], dtype=float32)
        """
        adjustments = Adjustments(rescale=rescale, channels=as_channel_choice(channels))
        return self._run(image, "scores", adjustments, channel_axis, threads)

    def save(self, path: PathLike) -> None:
        """Write the operator to a ``.wop`` file, atomically: it is complete or absent.

        Examples
        --------
        >>> import tempfile, woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     op.save(f"{folder}/shift.wop")
        ...     woperator.load(f"{folder}/shift.wop").window
        [(0, -1)]
        """
        from ..io.models.archive import write_model

        write_model(path, self._model)

    def __repr__(self) -> str:
        from ..report.summary import headline

        return f"<Operator: {headline(self._model)}>"

    def _repr_html_(self) -> str:
        """Return the HTML that a notebook shows for this operator."""
        from ..report.notebook import operator_html

        return operator_html(self._model)

    def _adjusted(self, adjustments: Adjustments) -> Runner:
        """Return the runner of the model with these adjustments."""
        model = adjusted(self._model, adjustments)
        return self._runner if model is self._model else Runner(model)

    def _run(
        self,
        image: Any,
        form: Form,
        adjustments: Adjustments,
        channel_axis: int | None,
        threads: int | None,
    ) -> Any:
        """Run the model on an array, Pillow image, file or Dask array.

        `form` says what to return: ``"output"`` for `apply`, or ``"scores"`` for `scores`.
        """
        check_count("threads", threads)
        runner = self._adjusted(adjustments)
        channel_axis = channel_axis_for(runner.model, channel_axis)
        if _is_dask_array(image):
            from ..operators.running.dask_arrays import run_lazily

            return run_lazily(runner.model, image, form, channel_axis)
        if isinstance(image, str | os.PathLike):
            from ..io.images.reading import first_page, first_volume
            from .large_images import reads_channels_apart

            read = first_page if self.ndim == 2 else first_volume
            wants_channels = reads_channels_apart(runner.model) is False
            page = read(image, apart=False if wants_channels else None)
            raster = page.raster
            dpi = page.dpi
            name = str(image)
        else:
            raster = as_raster(image, "image", channel_axis, self.ndim)
            dpi = None
            name = "the image"
            warn_of_colour_picture(raster.grid, name)
        return runner.run(raster, dpi, name, form=form, threads=threads)


def _from_bytes(data: bytes) -> Operator:
    """Unpickle an operator. Pickles name this function, so it must stay here."""
    from ..io.models.archive import model_from_bytes

    return Operator(model_from_bytes(data))


def check_operator(operator: object) -> None:
    """Raise `InputError` unless the argument is an `Operator`."""
    if not isinstance(operator, Operator):
        raise InputError(f"operator must be an Operator, as load returns; got {operator!r}")


def _is_dask_array(image: Any) -> bool:
    """Return whether the image is a Dask array, without importing Dask."""
    return hasattr(image, "map_overlap") and hasattr(image, "chunks")
