"""Models that are built rather than learned, for the tests that show or export them."""

import numpy as np
from hypothesis import strategies as st

from woperator.image.conventions import BORDERS, COLOURS
from woperator.operators.format1.contrasts import Contrast, Contrasts
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.sampling.window import window_points, with_plane_index

SQUARE = window_points("3x3").tolist()
PASSTHROUGHS = [(), ("black",), ("white",), COLOURS]


def one_table(points, white, *, seen=None, bias=0, **options):
    scores = np.where(white, 40, -40).astype(np.int8)
    table = Table(with_plane_index(np.array(points, np.int64).reshape(-1, 2)), scores, seen)
    return TableModel((TableStage(bias, (table,)),), **options)


def rank_filter(points, least, **options):
    """White where at least `least` of the points are."""
    return one_table(points, np.bitwise_count(np.arange(1 << len(points))) >= least, **options)


@st.composite
def one_table_models(draw, reach=2, most=7):
    offsets = st.integers(-reach, reach)
    points = draw(st.lists(st.tuples(offsets, offsets), max_size=most, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    size = 1 << len(points)
    met = np.flatnonzero(rng.random(size) < 0.6)
    return one_table(
        points,
        rng.random(size) < draw(st.sampled_from([0.5, 0.1, 0.9])),
        seen=np.c_[met, rng.integers(1, 50, len(met))] if draw(st.booleans()) else None,
        bias=draw(st.sampled_from([0, 0, 0, 0, 40, -40, 300])),
        passthrough=draw(st.sampled_from([(), (), *PASSTHROUGHS])),
        border=draw(st.sampled_from(BORDERS)),
        foreground=draw(st.sampled_from(COLOURS)),
    )


def two_stages(*, grey=False, reach=3):
    """Random tables, with a record like the one that training leaves."""
    rng = np.random.default_rng(0)
    preprocessing = (
        {"preprocessing": Contrasts((Contrast("mean", 0, 4, (-0.1, 0.1)),))} if grey else {}
    )
    stages, records = [], []
    for planes, cuts in ((1 + grey, (-9, 9)), (3 + grey, (0,))):
        tables = []
        for _ in range(5):
            points = np.c_[rng.integers(0, planes, 6), rng.integers(-reach, reach + 1, (6, 2))]
            points = np.unique(points, axis=0)
            tables.append(Table(points, rng.integers(-50, 50, 1 << len(points), np.int8)))
        stages.append(TableStage(0, tuple(tables), cuts))
        curve = [0.02 / len(stages) + 0.1 / (1 + count) ** 2 for count in range(9)]
        worth = [(rng.random(len(table.points)) / 15).tolist() for table in tables]
        records.append({"reach": reach, "held_out_error": curve[5], "curve": curve, "worth": worth})
    info = {"method": "train", "images": 2, "input_error": 0.12, "held_out_error": 0.0128}
    return TableModel(tuple(stages), info=info | {"stages": records}, **preprocessing)
