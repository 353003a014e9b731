"""The operator as its users hold it."""

import copy
import os
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ..applying.engine import Engine
from ..applying.running import probability, run
from ..files.paths import PathLike
from ..model.tables import Model
from ..pixels.thresholds import canonical
from ..support.errors import check_count
from .types import Image, LazyImage


class Operator:
    """A learned image operator. `design`, `train` and `load` make them.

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
        self._engine = Engine(model)

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self._model,)  # an engine is laid out for one process and processor

    @property
    def window(self) -> list[tuple[int, int]]:
        """The ``(dy, dx)`` points that any table reads, in row-major order.

        Stages build on each other, so the output of several can depend on pixels further away.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.window
        [(0, -1)]
        """
        return self._model.window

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
    def apply(self, image: LazyImage, *, threads: int | None = None) -> Any: ...
    @overload
    def apply(self, image: Image, *, threads: int | None = None) -> NDArray[Any]: ...
    def apply(self, image: Image | LazyImage, *, threads: int | None = None) -> Any:
        """Apply the operator.

        Parameters
        ----------
        image : array, Pillow image, path or Dask array
            Binary (any two values), grey or colour. Of a file, the first page.
        threads : int, optional
            All cores by default.

        Returns
        -------
        array of bool
            True where the output is white. It is a lazy Dask array if `image` is one.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.apply([[0, 1, 0, 0]])
        array([[False, False,  True, False]])
        """
        return self._run_any(image, sums=False, threads=threads)

    @overload
    def scores(self, image: LazyImage, *, threads: int | None = None) -> Any: ...
    @overload
    def scores(self, image: Image, *, threads: int | None = None) -> NDArray[np.float32]: ...
    def scores(self, image: Image | LazyImage, *, threads: int | None = None) -> Any:
        """The estimated probability that each output pixel is white, as float32.

        It is over one half exactly where `apply` gives true. The parameters are the same.

        Examples
        --------
        >>> import woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> op.scores([[0, 1, 0, 0]]).round()
        array([[0., 0., 1., 0.]], dtype=float32)
        """
        sums = self._run_any(image, sums=True, threads=threads)
        return sums.map_blocks(probability) if _is_lazy(sums) else probability(sums)

    def save(self, path: PathLike) -> None:
        """Write the operator to a ``.wop`` file, whole or not at all.

        Examples
        --------
        >>> import tempfile, woperator
        >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     op.save(f"{folder}/shift.wop")
        ...     woperator.load(f"{folder}/shift.wop").window
        [(0, -1)]
        """
        from ..files.models.archive import write_model

        write_model(path, self._model)

    def __repr__(self) -> str:
        from ..report.summary import headline

        return f"<Operator: {headline(self._model)}>"

    def _repr_html_(self) -> str:
        from ..report.notebook import operator_html

        return operator_html(self._model)

    def _run_any(self, image: Any, *, sums: bool, threads: int | None) -> Any:
        check_count("threads", threads)
        if _is_lazy(image):
            from ..applying.lazy import run_lazily

            return run_lazily(self._model, image, sums=sums)
        if isinstance(image, str | os.PathLike):
            from ..files.images.reading import read_first_page

            return run(
                self._engine, *read_first_page(image), str(image), sums=sums, threads=threads
            )
        return run(self._engine, canonical(image), None, "the image", sums=sums, threads=threads)


def _is_lazy(image: Any) -> bool:
    return hasattr(image, "map_overlap") and hasattr(image, "chunks")
