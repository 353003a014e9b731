"""Seeded pictures, sample sets and models."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from woperator.image.binarization import Threshold
from woperator.image.classes import Classes
from woperator.image.conventions import BORDERS, COLOURS
from woperator.image.normalization import Normalization
from woperator.operators.filters.quantizing import Plane
from woperator.operators.format1.contrasts import Contrast, Contrasts
from woperator.operators.model import cascade
from woperator.operators.model.cascade import TEST_DTYPE, TESTS_PER_TABLE, Cascade, Pyramid
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.operators.tasks.class_task import ClassTask
from woperator.operators.tasks.object_task import ObjectTask
from woperator.training import features
from woperator.training.graph import Graph
from woperator.training.mark_features import MarkProfile, mark_features

GREY_RECIPE = Contrasts(
    (
        Contrast("mean", 0, None, (-0.2, 0.1)),
        Contrast("mean", 1, 4, (0.0,)),
        Contrast("deviation", 1, None, (0.1,)),
        Contrast("mean", 0, 2, (0.01,), "red-green"),
    ),
    invert=True,
    flatten=2,
)


def speckle(seed, shape=(96, 96), density=0.5):
    return np.random.default_rng(seed).random(shape) < density


def noisy_blobs(seed, shape=(128, 128), noise=0.1):
    """A noisy picture and its clean original."""
    rng = np.random.default_rng(seed)
    clean = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0.03
    return clean ^ (rng.random(shape) < noise), clean


def stained_page(seed, shape=(160, 200)):
    """Thin dark strokes on unevenly lit paper, and the strokes alone, black on white."""
    rng = np.random.default_rng(seed)
    ink = np.abs(ndimage.gaussian_filter(rng.normal(size=shape), 5)) < 0.008
    light = np.linspace(rng.uniform(90, 120), rng.uniform(200, 240), shape[1])
    grey = light * (1 - 0.4 * ndimage.gaussian_filter(ink * 1.0, 0.6)) + rng.normal(0, 3, shape)
    return grey.clip(0, 255).astype(np.uint8), ~ink


def sample_set(rng, n, rows):
    """Features and counts with what trips solvers: parity, twins, constants, one class."""
    features = (rng.random((rows, n)) < rng.choice([0.15, 0.5])).astype(np.uint8)
    for column in range(1, n):
        kind = rng.integers(10)
        if kind < 2:
            features[:, column] = features[:, rng.integers(column)] ^ kind
        elif kind == 2:
            features[:, column] = rng.integers(2)
    used = features[:, rng.random(n) < 0.4].sum(axis=1)
    labels = [used % 2 == 1, used > 1, used < 0, rng.random(rows) < 0.3][rng.integers(4)]
    labels = labels ^ (rng.random(rows) < rng.choice([0, 0, 0.1]))
    weights = rng.integers(1, rng.choice([2, 2, 5]), rows)
    return features, np.c_[weights * ~labels, weights * labels]


def random_chain(rng, *, border=None, sizes=(0, 1, 5, 7, 8, 9, 10, 11, 16, 18)):
    """A designed operator of one to three passes, with random tables."""
    stages = []
    for sources in range(1, rng.integers(2, 5)):
        reach = rng.choice([2, 3, 9])
        every = np.argwhere(np.ones((sources, 2 * reach + 1, 2 * reach + 1))) - (0, reach, reach)
        points = rng.permutation(every)[: rng.choice(sizes)]
        scores = rng.integers(-127, 128, 1 << len(points), np.int8)
        met = np.flatnonzero(rng.random(len(scores)) < 0.8)
        table = Table(points, scores, np.c_[met, rng.integers(1, 9, len(met))])
        stages.append(TableStage(int(rng.choice([0, 0, -30, 30])), (table,)))
    return TableModel(
        tuple(stages),
        border=border or str(rng.choice(BORDERS)),
        foreground=str(rng.choice(COLOURS)),
        passthrough=[(), (), ("black",), ("white",)][rng.integers(4)],
        version=4,
    )


def random_model(
    rng, *, stages=None, border=None, preprocessing=None, sizes=(0, 1, 5, 7, 8, 9, 10, 11, 16, 18)
):
    preprocessing = preprocessing or Threshold()
    planes, built = preprocessing.planes, []
    for left in range(stages or rng.integers(1, 4), 0, -1):
        radius = rng.integers(2, 5)
        grid = np.argwhere(np.ones((planes, 2 * radius + 1, 2 * radius + 1))) - (0, radius, radius)
        tables = tuple(
            Table(
                rng.choice(grid, size, replace=False), rng.integers(-128, 128, 1 << size, np.int8)
            )
            for size in rng.choice(sizes, rng.integers(1, 4))
        )
        cuts = tuple(rng.integers(-60, 60, rng.integers(1, 3)).tolist()) if left > 1 else (0,)
        built.append(TableStage(int(rng.integers(-9, 9)), tables, cuts))
        planes += len(cuts)
    passing = tuple(
        c for c in COLOURS if isinstance(preprocessing, Threshold) and rng.random() < 0.25
    )
    border = border or BORDERS[rng.integers(3)]
    return TableModel(tuple(built), preprocessing, border, COLOURS[rng.integers(2)], passing)


def printed_page(seed, shape=(200, 260), *, bar=False):
    """Lines of strokes on grainy paper, and the ink alone. A `bar` is far wider than a stroke."""
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    ink = (np.abs(field) < 0.3 * field.std()) & (np.arange(shape[0])[:, None] % 40 < 20)
    ink[:, :20] = ink[:, -20:] = False
    if bar:
        top, left = rng.integers(20, 90, 2)
        ink[top : top + 90, left : left + 130] = True
    paper = np.linspace(rng.uniform(170, 200), rng.uniform(200, 230), shape[1])
    grey = paper * (1 - rng.uniform(0.5, 0.7) * ndimage.gaussian_filter(ink * 1.0, 0.7))
    return (grey + rng.normal(0, 4, shape)).clip(0, 255).astype(np.uint8), ~ink


def cells(seed, side=160, count=9):
    """Bright discs as a 12-bit camera records them in 16 bits, and where they are."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side))
    discs = np.zeros((side, side), bool)
    for top, left, radius in rng.uniform((0, 0, 5), (side, side, 11), (count, 3)):
        discs |= np.hypot(y - top, x - left) < radius
    light = 170 + 900 * ndimage.gaussian_filter(discs * 1.0, 1)
    return (light + rng.normal(0, 30, light.shape)).clip(0).astype(np.uint16), discs


def phases(seed, side=128):
    """A dark, a bright and a rough phase, and their labels 0, 1 and 2."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.normal(size=(3, side, side)), (0, *[side / 12] * 2))
    labels = (fields - fields.mean(axis=(1, 2), keepdims=True)).argmax(axis=0)
    noise = rng.normal(size=labels.shape) * np.take([5, 5, 35], labels)
    return (np.take([70, 180, 125], labels) + noise).clip(0, 255).astype(np.uint8), labels


def strokes_of(labels):
    """Short lines within each class `c`, of value ``c + 1``, on 0."""
    y, x = np.indices(labels.shape)
    inside = ndimage.minimum_filter(labels, 7) == ndimage.maximum_filter(labels, 7)
    return (labels + 1) * (inside & (y % 24 == 12) & (x % 48 < 36))


def random_cascade(rng, channels=None, lag=None, levels=None):
    """Random tables on the features that training offers. No channels means a binary input."""
    channels = rng.choice([0, 1, 1, 3]) if channels is None else channels
    outputs, marks = rng.choice([1, 1, 3]), rng.random() < 0.3 and lag is None
    border, pyramid = BORDERS[rng.integers(3)], Pyramid(lag)
    graph = Graph(max(channels, 1), pyramid, border == "reflect")
    levels = levels or rng.choice(5, rng.integers(1, 4)).tolist()
    scores = graph.add("constant", graph.resized(0, levels[0]), numbers=rng.normal(size=outputs))
    for before, level in zip([levels[0], *levels], levels, strict=False):
        start = graph.resized(scores, level - before)
        if not channels:
            offer = features.binary_features(graph, level)
        elif marks:
            offer = mark_features(graph, level, MarkProfile(None, 0.2, 0.1, has_wide_marks=True))
        else:
            offer = features.intensity_features(graph, level, 0.2)
            offer |= features.absolute_features(graph, level)
        offer |= features.score_features(graph, start, outputs, with_context=True)
        planes = [
            Plane(step, 0, rng.normal(0.2, 0.2), 4.0, None if step else 0.5) for step in offer
        ]
        tests, deep = (
            np.zeros((rng.integers(2, 9), TESTS_PER_TABLE), TEST_DTYPE),
            pyramid.slices_in(4, level),
        )
        ends = (0, -deep, -4, -4), (len(planes), deep + 1, 5, 5)
        tests["points"] = rng.integers(*ends, tests["points"].shape)
        tests["points"][rng.random(tests.shape) < 0.5, 1] = -1, 0, 0, 0
        tests["cut"] = rng.integers(-40, 40, tests.shape)
        tests[0, 0] = ((0, 0, 0, 0), (0, 0, 1, 1)), 0  # so that some test varies
        values = rng.integers(-128, 128, (len(tests), outputs, 1 << TESTS_PER_TABLE), np.int8)
        stage = cascade.Stage(tuple(planes), tests, values, rng.choice([4.0, 32.0]))
        scores = graph.add_stage(stage, start)
    network = graph.pruned(graph.resized(scores, -levels[-1]))
    shades = Normalization(
        int(channels), "uint8", 0, 255, 0, 1, (0.25,) * channels, bool(channels == 3)
    )
    classes = Classes((2, 7, 300)) if outputs == 3 else None
    model = Cascade(network, shades if channels else Threshold(), border)
    return model if classes is None else with_classes(model, classes)


def with_classes(model, classes):
    return replace(model, task=ClassTask(classes))


def with_objects(model, splitting):
    """The model's classes taken for the layers of objects; without a splitting, for classes."""
    task = ObjectTask(model.classes, splitting) if splitting else ClassTask(model.classes)
    return replace(model, task=task)


def random_input(rng, model, shape):
    """With structure at every scale."""
    channels = getattr(model.preprocessing, "channels", 0)
    noise = rng.normal(size=(*shape, max(channels, 1)))
    field = noise + 8 * ndimage.uniform_filter(noise, (15, 15, 1))
    image = (128 + 50 * field).clip(0, 255).astype(np.uint8) if channels else field > 0
    return image if channels > 1 else image[..., 0]
