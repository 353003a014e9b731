"""Awkward images give one answer in memory, on Dask and by blocks, for every kind of model."""

import csv
import json
import pickle
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import woperator
from hand_made import one_table
from made_up import GREY_RECIPE, random_cascade, random_chain, random_model
from slides_made import read_level, small_blocks, write_slide
from woperator import Operator
from woperator.api.large_images import BlockRunner
from woperator.image.binarization import Threshold
from woperator.image.normalization import Normalization

pytestmark = pytest.mark.filterwarnings("ignore::woperator.InputWarning")
seeds = st.integers(0, 10**6)
SHAPE = (70, 100)
STORED = Path(__file__).parent / "stored_models"
GREY = Normalization(1, "uint8", 0, 255, 0, 1, (0.25,))
COPY = Operator(one_table([(0, 0)], [False, True], version=2))


def smooth(rng, channels=()):
    """Fractions of white, with blobs a few pixels wide."""
    noise = ndimage.gaussian_filter(rng.normal(size=(*SHAPE, *channels)), 2, axes=(0, 1))
    return (noise - noise.min()) / np.ptp(noise)


def in_a_corner(rng, image, elsewhere):
    """Most chunks and blocks of this tell nothing of the rest."""
    result = np.full_like(image, elsewhere)
    corner = np.s_[: rng.integers(5, 45), : rng.integers(5, 45)]
    result[corner] = image[corner]
    return result


def as_bytes(fractions):
    return (255 * fractions).astype(np.uint8)


def with_alpha(rng, alpha):
    return np.dstack([as_bytes(smooth(rng, (3,))), np.broadcast_to(alpha, SHAPE).astype(np.uint8)])


def with_nan(rng, image):
    image[: rng.integers(1, 60), : rng.integers(1, 80)] = np.nan
    return image


IMAGES = {
    "bool": lambda rng: smooth(rng) > 0.5,
    "two greys": lambda rng: in_a_corner(rng, np.where(smooth(rng) > 0.5, 200, 3), 3).astype("u1"),
    "grey in a corner": lambda rng: in_a_corner(rng, as_bytes(smooth(rng)), 255),
    "12 bits in a corner": lambda rng: in_a_corner(rng, 4000 * smooth(rng), 1).astype("u2"),
    "signed": lambda rng: in_a_corner(rng, 3000 * smooth(rng) - 1000, 0).astype("i2"),
    "floats to 255, mostly dark": lambda rng: (
        np.where(np.arange(SHAPE[1]) < 40, 1, 255) * smooth(rng)
    ).astype("f4"),
    "floats that round to two": lambda rng: (smooth(rng) > 0.5) + 1e-9 * smooth(rng),
    "half floats": lambda rng: in_a_corner(rng, smooth(rng), 51 / 255).astype("f2"),
    "NaN": lambda rng: with_nan(rng, smooth(rng).astype("f4")),
    "colour in a corner": lambda rng: in_a_corner(rng, as_bytes(smooth(rng, (3,))), 90),
    "colour with NaN": lambda rng: with_nan(rng, smooth(rng, (3,)).astype("f4")),
    "alpha of 0": lambda rng: with_alpha(rng, 0),
    "alpha in a corner": lambda rng: with_alpha(rng, in_a_corner(rng, as_bytes(smooth(rng)), 0)),
    "white on nothing": lambda rng: np.dstack(
        [np.full((*SHAPE, 3), 255, np.uint8), in_a_corner(rng, as_bytes(smooth(rng)), 0)]
    ),
}


def cascade(rng, channels):
    return random_cascade(rng, channels, levels=[int(rng.choice([1, 3])), 0])


MODELS = {
    "chain": lambda rng: random_chain(rng, sizes=(1, 5)),
    "chain at a level": lambda rng: replace(
        random_chain(rng, sizes=(5,)), preprocessing=Threshold(0.4)
    ),
    "chain at a fraction": lambda rng: replace(
        random_chain(rng, sizes=(5,)), preprocessing=Threshold(0.4, GREY)
    ),
    "format 1": lambda rng: random_model(rng, sizes=(5,)),
    "format 1 of grey": lambda rng: random_model(rng, preprocessing=GREY_RECIPE, sizes=(5,)),
    "cascade of binary": lambda rng: cascade(rng, 0),
    "cascade of grey": lambda rng: cascade(rng, 1),
    "cascade of colour": lambda rng: cascade(rng, 3),
    "objects": lambda rng: woperator.load(STORED / "v3-objects.wop")._model,
}


def write_tiles(path, image, **options):
    if image.ndim == 3 and image.shape[2] <= 4:
        options |= {"photometric": "rgb", "extrasamples": ["unassalpha"] * (image.shape[2] - 3)}
    options.setdefault("photometric", "minisblack")
    tifffile.imwrite(path, image, tile=(32, 32), **options)
    return path


@pytest.mark.parametrize("image_kind", IMAGES)
@settings(max_examples=4)
@given(seed=seeds)
def test_every_path_gives_the_same_pixels(monkeypatch, tmp_path, image_kind, seed):
    small_blocks(monkeypatch.setattr)
    rng = np.random.default_rng([seed, list(IMAGES).index(image_kind)])
    image = IMAGES[image_kind](rng)
    operator = Operator(MODELS[rng.choice(list(MODELS))](rng))
    in_memory = operator.apply(image)

    lazy = da.from_array(image, chunks=(*rng.integers(20, 50, 2), -1)[: image.ndim])
    assert np.array_equal(operator.apply(lazy).compute(scheduler="sync"), in_memory)
    source = write_tiles(tmp_path / "in.tif", image)
    assert np.array_equal(operator.apply(source), in_memory)
    BlockRunner(operator._model).apply(source, tmp_path / "out.zarr")
    by_blocks = read_level(tmp_path / "out.zarr")
    assert np.array_equal(by_blocks > 0 if in_memory.dtype == bool else by_blocks, in_memory)


@pytest.mark.parametrize("model_kind", MODELS)
@pytest.mark.parametrize("image_kind", ["alpha of 0", "floats to 255, mostly dark"])
def test_every_model_gives_the_same_scores_on_dask(model_kind, image_kind):
    rng = np.random.default_rng(0)
    operator, image = Operator(MODELS[model_kind](rng)), IMAGES[image_kind](rng)
    lazy = da.from_array(image, chunks=(70, 32, -1)[: image.ndim])
    assert np.array_equal(operator.scores(lazy).compute(scheduler="sync"), operator.scores(image))


def both_ways(monkeypatch, run):
    """What a function gives page by page, and then by blocks."""
    by_pages = run()
    with monkeypatch.context() as patch:
        small_blocks(patch.setattr)
        return by_pages, run()


@pytest.mark.parametrize("colours", ["grey", "coloured in a corner", "coloured but unused"])
@settings(max_examples=2)
@given(seed=seeds)
def test_a_palette_gives_the_same_table(monkeypatch, tmp_path, command, colours, seed):
    rng = np.random.default_rng(seed)
    indices = (200 * smooth(rng)).astype(np.uint8)
    palette = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    if colours != "grey":
        palette[0, 250] = 0
    if colours == "coloured in a corner":
        indices[-5:, -5:] = 250
    options = {"photometric": "palette", "colormap": palette, "resolution": (2e4, 1e4)}
    source = write_tiles(tmp_path / "in.tif", indices, resolutionunit="centimeter", **options)
    COPY.save(tmp_path / "copy.wop")

    def table():
        assert command("measure", tmp_path / "copy.wop", source, "-o", tmp_path / "t.csv")[0] == 0
        with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
            headings, *rows = csv.reader(file)
        numbers = [
            [cell.replace("True", "1").replace("False", "0") for cell in r[1:]] for r in rows
        ]
        return headings, np.array(numbers, float)

    (headings, by_pages), (other_headings, by_blocks) = both_ways(monkeypatch, table)
    assert headings == other_headings and "area_um2" in headings
    assert ("intensity_mean" in headings) == (colours != "coloured in a corner")
    assert np.allclose(by_pages, by_blocks, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("axes", ["ZC", "CZ", "ZT", "TZ"])
def test_pages_are_numbered_as_in_the_file(monkeypatch, tmp_path, axes):
    rng = np.random.default_rng(0)
    pages = np.array([[smooth(rng) > 0.7 for _ in range(3)] for _ in range(2)]) * np.uint8(255)
    source = write_slide(tmp_path / "in.ome.tif", pages, f"{axes}YX")

    def results():
        scores = woperator.evaluate(COPY, [(source, source)])
        return woperator.measure(COPY, source), [name for name, _ in scores.per_image]

    (by_pages, names), (by_blocks, other_names) = both_ways(monkeypatch, results)
    assert names == other_names and len(names) == 6
    for column in ("page", "label", "area"):
        assert np.array_equal(by_pages[column], by_blocks[column])


@pytest.mark.parametrize("numbers", [1, 4, 1000])
@settings(max_examples=2)
@given(seed=seeds)
def test_reused_numbers_give_the_same_true_objects(monkeypatch, tmp_path, command, numbers, seed):
    rng = np.random.default_rng(seed)
    image = np.stack([smooth(rng) for _ in range(2)])
    blobs = np.kron(np.arange(1, 71).reshape(7, 10), np.pad(np.ones((7, 7), int), ((3, 0), (3, 0))))
    blobs = np.roll(blobs, rng.integers(-3, 1), axis=1)
    ideal = np.stack([np.where(blobs > 0, blobs % numbers + 1, 0), blobs]).astype(np.uint16)
    pair = ["--input", write_tiles(tmp_path / "in.tif", as_bytes(image))]
    pair += ["--ideal", write_tiles(tmp_path / "ideal.tif", ideal)]

    def scores():
        return json.loads(command("evaluate", STORED / "v3-objects.wop", *pair, "--json")[1])

    by_pages, by_blocks = both_ways(monkeypatch, scores)
    assert by_pages == by_blocks
    assert [page["objects"]["true"] for page in by_blocks["per_image"]] == [70, 70]


@settings(max_examples=3)
@given(seeds)
def test_a_chain_gets_the_same_scores_and_unseen_share(monkeypatch, tmp_path, seed):
    rng = np.random.default_rng(seed)
    operator = Operator(random_chain(rng, sizes=(5, 8)))
    images = as_bytes(smooth(rng)), smooth(rng) > 0.5, smooth(rng) > 0.3
    pair = [write_tiles(tmp_path / f"{n}.tif", image) for n, image in enumerate(images)]
    by_pages, by_blocks = both_ways(monkeypatch, lambda: woperator.evaluate(operator, [pair]))
    assert by_pages == by_blocks and by_pages.unseen == by_blocks.unseen > 0


def test_an_operator_pickles_as_its_model_file(tmp_path):
    operator = woperator.load(STORED / "v3-objects.wop")
    operator.save(tmp_path / "model.wop")
    pickled = pickle.dumps(operator)
    assert (tmp_path / "model.wop").read_bytes() in pickled
    assert pickle.loads(pickled).info == operator.info
