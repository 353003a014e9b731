"""Every way through lazy applying, as a program: Dask reads its settings when it is imported."""

import warnings

import numpy as np

from made_up import GREY_RECIPE, random_cascade, random_model
from woperator.api.operator import Operator

rng = np.random.default_rng(0)


def cascade(channels, classes=False):
    models = (random_cascade(rng, channels) for _ in range(99))
    return next(model for model in models if (model.classes is not None) == classes)


def main():
    import dask.array as da

    warnings.simplefilter("ignore")
    colour = rng.integers(0, 256, (50, 70, 3), np.uint8)
    holed = np.where(rng.random((50, 70)) < 0.01, np.nan, colour[..., 0] / 255)
    for model, image, axis in (
        (random_model(rng), colour[..., 0] > 99, None),
        (random_model(rng, preprocessing=GREY_RECIPE), colour, None),
        (cascade(0), colour, None),
        (cascade(0), holed, None),
        (cascade(1), holed, None),
        (cascade(3, classes=True), colour.T, 0),
        (cascade(1, classes=True), colour[..., 0], None),
    ):
        op = Operator(model)
        for chunks in (-1, (11, 31, 1)[: image.ndim]):
            for method in (op.apply, op.scores):
                lazy = method(da.from_array(image, chunks=chunks), channel_axis=axis)
                whole = method(image, channel_axis=axis)
                assert np.array_equal(lazy.compute(), whole)
                assert np.array_equal(lazy[9:40, 20:].compute(), whole[9:40, 20:])
    print(type(lazy).__module__)


if __name__ == "__main__":
    main()
