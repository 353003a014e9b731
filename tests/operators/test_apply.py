import multiprocessing
import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import naive
import woperator
from made_up import GREY_RECIPE, noisy_blobs, random_chain, random_model, speckle
from woperator.api.operator import Operator
from woperator.operators.engine import lookup
from woperator.operators.engine.chain import TableChain
from woperator.operators.format1 import boosted_stages as engine
from woperator.operators.format1 import local
from woperator.operators.format1.contrasts import ImageContrast, encode
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.operators.running.runner import from_sums
from woperator.operators.tasks.binary_task import BinaryTask
from woperator.sampling.window import window_points, with_plane_index

seeds = st.integers(0, 10**6)
shapes = st.tuples(st.sampled_from([1, 2, 7, 40, 150]), st.sampled_from([1, 5, 63, 64, 65, 200]))


@settings(max_examples=150)
@given(seeds, shapes, st.integers(1, 4))
def test_the_engine_equals_the_naive_reference(monkeypatch, seed, shape, threads):
    monkeypatch.setattr(engine, "_LEAST_BAND_WORK", 1)
    rng = np.random.default_rng(seed)
    model, image = random_model(rng), speckle(seed, shape, rng.choice([0.003, 0.5, 0.997]))
    expected = naive.sums(model, [image])
    run = engine.Format1Engine(model).run
    assert np.array_equal(run(image, ImageContrast(), sums=True, threads=threads), expected)
    assert np.array_equal(run(image, ImageContrast(), threads=threads).view(np.uint8), expected > 0)


@pytest.mark.parametrize("shape", [(12, 8300), (700, 70)])
@pytest.mark.parametrize("seed", range(4))
def test_tiles_meet_without_a_seam(shape, seed):
    model, image = random_model(np.random.default_rng(seed), stages=2), speckle(seed, shape)
    assert np.array_equal(Operator(model).apply(image), naive.sums(model, [image]) > 0)


@given(seeds, shapes, st.booleans())
def test_grey_bands_equal_the_whole(seed, shape, colour):
    rng = np.random.default_rng(seed)
    model = random_model(rng, preprocessing=GREY_RECIPE, sizes=(3, 8))
    image = rng.integers(0, 256, (shape[0] + 2, shape[1], 3)[: 2 + colour], np.uint8)
    expected = naive.sums(model, encode(GREY_RECIPE, image)) > 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_BAND_PIXELS", 100)
        patch.setattr(local, "_BAND_PIXELS", 100)
        assert np.array_equal(Operator(model).apply(image), expected)


def test_local_measures_equal_scipys():
    image = np.random.default_rng(0).integers(9000, 65536, (30, 50), np.uint16)
    measures, real = local.LocalMeasures(image, 5, 30, 7), image.astype(float)
    assert np.allclose(measures.means("grey", 7), ndimage.uniform_filter(real, 15)[5:])
    assert np.allclose(measures.deviations("grey", 1), ndimage.generic_filter(real, np.std, 3)[5:])
    closed = ndimage.grey_closing(ndimage.uniform_filter(real, 5), 7)
    expected = (local.PAPER * real / ndimage.uniform_filter(closed, 7)).clip(0, 65535)
    assert np.allclose(local.flatten(image, 3, 1), expected, atol=3)


@pytest.mark.parametrize(
    ("border", "mode"), [("background", "constant"), ("reflect",) * 2, ("nearest",) * 2]
)
def test_a_majority_table_is_scipys_median(border, mode):
    scores = np.where(np.bitwise_count(np.arange(512)) > 4, 1, -1).astype(np.int8)
    table = Table(with_plane_index(window_points("3x3")), scores)
    output = Operator(TableModel((TableStage(0, (table,)),), border=border)).apply(speckle(0))
    assert np.array_equal(output, ndimage.median_filter(speckle(0), 3, mode=mode))


@settings(max_examples=200)
@given(seeds, shapes, st.integers(1, 3))
def test_a_chain_of_tables_equals_the_naive_reference(monkeypatch, seed, shape, threads):
    monkeypatch.setattr(lookup, "_LEAST_SHARE", 1100)
    monkeypatch.setattr("woperator.operators.engine.chain._LEAST_UNCOPIED", 3000)
    model, image = random_chain(np.random.default_rng(seed)), speckle(seed, shape)
    chain, expected = TableChain(model), naive.sums(model, [image])
    odd_bytes = (image * np.uint8(seed % 255 + 1)).view(bool)
    assert np.array_equal(chain.scores(odd_bytes, threads), expected)
    assert np.array_equal(chain.output(odd_bytes, threads).view(np.uint8), expected > 0)


@pytest.fixture(scope="module")
def denoiser():
    return woperator.design([noisy_blobs(0)], "3x3")


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


FORMS = {
    "Pillow's 1-bit array": lambda a: np.asarray(Image.fromarray(a)),
    "Pillow image": Image.fromarray,
    "read-only": read_only,
    "Fortran order": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "list": np.ndarray.tolist,
    "labels": lambda a: a.astype(">i4"),
    "3 and 253": lambda a: np.where(a, 253, 3).astype(np.uint8),
    "float": lambda a: a.astype(np.float16),
    "RGB": lambda a: np.dstack([a * 255] * 3),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_array_will_do(denoiser, form):
    noisy, clean = noisy_blobs(0)
    expected = denoiser.apply(noisy)
    assert np.array_equal(denoiser.apply(form(noisy)), expected)
    for window in ("3x3", "5x5"):
        plain, other = (
            woperator.design([p], window, solver="sffs")
            for p in [(noisy, clean, noisy), map_all(form, noisy, clean, noisy)]
        )
        assert plain.info == {k: v for k, v in other.info.items() if k != "ideal_values"}
    assert woperator.evaluate(denoiser, [map_all(form, noisy, clean)]).error == np.mean(
        expected != clean
    )


def map_all(form, *images):
    return tuple(map(form, images))


def test_scores_agree_with_the_output(denoiser):
    noisy = noisy_blobs(1)[0]
    scores = denoiser.scores(noisy)
    assert np.array_equal(scores > 0.5, denoiser.apply(noisy))
    assert scores.dtype == np.float32 and 0 <= scores.min() < 0.1 and 0.9 < scores.max() <= 1
    assert from_sums(
        np.array([-32767, 0, 1, 32767], np.int16), BinaryTask(), "shades"
    ).tolist() == [
        0,
        127,
        129,
        255,
    ]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_operator_survives_pickling_and_a_fork(denoiser):
    image = np.tile(noisy_blobs(1)[0], (16, 16))
    expected = denoiser.apply(image, threads=2)
    assert np.array_equal(pickle.loads(pickle.dumps(denoiser)).apply(image), expected)
    start_method = "fork" if hasattr(os, "fork") else "spawn"
    with multiprocessing.get_context(start_method).Pool(1) as pool:
        assert np.array_equal(
            pool.apply_async(denoiser.apply, [image], {"threads": 2}).get(60), expected
        )
