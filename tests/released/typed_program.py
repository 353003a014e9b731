"""Calls the whole public interface, for ``mypy --strict`` to check. It is never run."""

from pathlib import Path
from typing import assert_type

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import woperator


def progress(task: str, share: float | None, remark: str) -> None: ...


image = woperator.read_image(Path("a.png"), threshold=0.5)
pairs = [(image, image)]
op = woperator.design(pairs, "5x5", include=[(0, 1), 3, "origin"], progress=progress)
op = woperator.design([("a.png", Path("b.png"), None)], np.ones((3, 3)), solver="ucs")
op = woperator.design([([[0, 1]], [[True, False]])], [[1, 1]])
op = woperator.train("pairs.csv", Path("window.txt"), symmetry="all", time_limit=9)
op = woperator.train(zip([Image.new("L", (9, 9))], [image], strict=True))
op = woperator.train(pairs, classes=True, unlabelled=0, channel_axis=-1)
assert_type(op.classes, tuple[int, ...] | None)
assert_type(op.reach, int | None)
assert_type(woperator.evaluate(op, pairs, unlabelled=0).per_class[0].iou, float)
op.apply(image, channel_axis=0)
op.save("a.wop")
op = woperator.load(Path("a.wop"), max_model_bytes=99)
assert_type(op, woperator.Operator)
assert_type(op.window, list[tuple[int, int]])
assert_type(op.scores("a.png", threads=1), NDArray[np.float32])
print(op.apply(image).shape, op.foreground, op.info["method"], woperator.__version__.upper())

assert_type(woperator.train(pairs, objects=True).objects, bool)
print(woperator.measure(op, "a.png", class_=1, split=True, min_size=9)["area"].mean())

scores = woperator.evaluate(op, pairs)
assert_type(scores, woperator.Evaluation)
assert_type(scores.per_image[0][1].error, float)
assert_type(woperator.sample(pairs, "3x3", "a.dat"), int)
samples = woperator.sample(pairs, [(0, 0), (0, -1)])
assert_type(samples, woperator.Samples)
entropy = woperator.ConditionalEntropy(woperator.Samples([(0, 0)], [[1]], [[0, 2]]), "mdl")
assert_type(entropy((0,)), float)
assert_type(woperator.minimize(entropy).trace, list[tuple[int, float]])
op = woperator.Operator.from_samples(samples, (0,))
assert_type(op.tables, tuple[woperator.LookupTable, ...] | None)
op = woperator.design(pairs, {(0, 1)}, passes=2, cost=woperator.ConditionalEntropy)
op = woperator.design(pairs, cost=lambda samples: len)
assert_type(scores.unseen, float | None)
assert_type(woperator.select("a.dat", include=[1]), woperator.Result)
table = woperator.select("a.csv", label="kind", bins=3, include=["age", 2])
assert_type(table.names, tuple[str, ...] | None)
selector = woperator.FeatureSelector(solver="exact", max_size=3).fit([[0], [1]], [0, 1])
assert_type(selector, woperator.FeatureSelector)
assert_type(selector.cost_, float)
assert_type(woperator.minimize(len, 3).subset, tuple[int, ...])
problems: tuple[ValueError, UserWarning] = woperator.InputError(), woperator.InputWarning()
