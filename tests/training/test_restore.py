"""`train --restore`: grey and colour ideal images, from learning to files and scores."""

import json
import warnings
from pathlib import Path

import dask.array as da
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data, metrics

import woperator
from slides_made import read_level, small_blocks, write_slide
from woperator import InputError, InputWarning
from woperator.io.images.reading import read_pages

CAMERA = data.camera()
LEARNED, NEW = CAMERA[100:260, 160:320], CAMERA[280:400, 200:370]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rmse(first, second):
    return np.sqrt(np.mean(np.square(first - second.astype(float))))


def blobs(seed, shape=(128, 128)):
    """Smooth shapes with crisp edges, from 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 6)
    field /= np.abs(field).max()
    return 0.3 + 0.3 * field + 0.4 * ndimage.gaussian_filter(1.0 * (field > 0.1), 0.7)


def dim_pair(seed):
    """Photon counts above a camera's offset, and their expectation."""
    photons = 10 + 150 * blobs(seed)
    noisy = np.random.default_rng(seed).poisson(photons)
    return (100 + noisy).astype(np.uint16), np.rint(100 + photons).astype(np.uint16)


def colour_pair(seed, dtype=np.uint8, white=255):
    clean = np.dstack([blobs(seed + channel, (72, 88)) for channel in range(3)])
    noisy = np.random.default_rng(seed).normal(clean, 0.08).clip(0, 1)
    return (white * noisy).astype(dtype), (white * clean).astype(dtype)


@pytest.fixture(scope="module")
def dim():
    return woperator.train(list(map(dim_pair, range(3))), restore=True)


@pytest.fixture(scope="module")
def colour():
    return woperator.train([colour_pair(0), colour_pair(5)], restore=True, symmetry="none")


@pytest.fixture(scope="module")
def signed():
    """It gives floats, some of them negative."""
    pair = LEARNED[:64, :64], LEARNED[:64, :64] / np.float32(4) - 20
    return woperator.train([pair], restore=True, symmetry="none")


KNOWN_FILTERS = {
    "shift": lambda image: ndimage.shift(image, (1, -2), order=0, mode="nearest"),
    "mean": lambda image: np.rint(ndimage.uniform_filter(1.0 * image, 3, mode="nearest")),
    "erosion": lambda image: ndimage.grey_erosion(image, size=(3, 3), mode="nearest"),
}


@pytest.mark.parametrize("name", KNOWN_FILTERS)
def test_a_known_filter_is_learned_to_a_grey_level(name):
    known = KNOWN_FILTERS[name]
    op = woperator.train([(LEARNED, known(LEARNED).astype(np.uint8))], restore=True)
    output = op.apply(NEW)
    assert output.dtype == np.uint8
    assert np.abs(output - known(NEW).astype(int)).max() <= 1


def test_denoising_beats_the_best_blur(dim):
    noisy, clean = dim_pair(9)
    blurs = [ndimage.gaussian_filter(1.0 * noisy, sigma) for sigma in (0.7, 1, 1.5, 2)]
    assert rmse(dim.apply(noisy), clean) < 0.8 * min(rmse(blur, clean) for blur in blurs)


@pytest.mark.parametrize("photons", [15, 80, 150, 1500])
def test_a_flat_area_keeps_its_mean_even_beyond_the_examples(dim, photons):
    flat = (100 + np.random.default_rng(0).poisson(photons, (150, 150))).astype(np.uint16)
    output = dim.apply(flat)
    assert output.dtype == np.uint16
    assert output.mean() == pytest.approx(flat.mean(), rel=0.005)


def test_a_dim_ramp_comes_out_without_steps(dim):
    ramp = np.broadcast_to(np.linspace(20, 150, 260), (400, 260))
    output = dim.apply((100 + np.random.default_rng(0).poisson(ramp)).astype(np.uint16))
    assert np.abs(output.mean(axis=0) - 100 - ramp[0])[8:-8].max() < 1.5
    assert set(range(125, 245)) <= set(np.unique(output).tolist())


@pytest.mark.slow
def test_a_second_noisy_frame_works_as_the_ideal():
    rng = np.random.default_rng(0)
    frames = [tuple(rng.normal(blobs(seed), 0.1, (2, 128, 128))) for seed in range(4)]
    op = woperator.train(frames, restore=True, symmetry="none")
    output = op.apply(rng.normal(blobs(9), 0.1))
    assert output.dtype == np.float32
    assert rmse(output, blobs(9)) < 0.027  # learned by heart, the noise leaves 0.047


@pytest.mark.slow
def test_pairs_that_are_scaled_apart_are_learned_as_one():
    rng = np.random.default_rng(0)
    gains = (0.6, 1.5, 1.0, 0.4, 1.2)
    pairs = [(rng.normal(blobs(i), 0.1), gain * blobs(i)) for i, gain in enumerate(gains)]
    with pytest.warns(InputWarning, match="its own gain and offset"):
        op = woperator.train(pairs, restore=True, symmetry="none")
    output, clean = op.apply(rng.normal(blobs(9), 0.1)).ravel(), blobs(9).ravel()
    assert rmse(np.polyval(np.polyfit(output, clean, 1), output), clean) < 0.03


@pytest.mark.slow
def test_paper_of_any_tone_is_made_white():
    def page(seed, paper):
        clean = 255 - 200 * (np.random.default_rng(seed).random((128, 128)) < blobs(seed) / 4)
        return (paper * clean).astype(np.uint8), clean.astype(np.uint8)

    pairs = [page(seed, paper) for seed, paper in enumerate((0.9, 0.5, 0.7, 0.6, 0.8))]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        op = woperator.train(pairs, restore=True, symmetry="none")
    scan, clean = page(9, 0.55)
    assert rmse(op.apply(scan), clean) < 3


def test_colour_is_restored_as_colour(colour):
    noisy, clean = colour_pair(20)
    output = colour.apply(noisy)
    assert (output.shape, output.dtype) == (clean.shape, np.uint8)
    assert rmse(output, clean) < 0.45 * rmse(noisy, clean)


@pytest.mark.slow
def test_a_volume_is_restored_across_its_slices():
    def pair(seed):
        clean = (2000 * blobs(seed, (24, 40, 40)) - 1000).astype(np.int16)
        return np.random.default_rng(seed).normal(clean, 300).astype(np.int16), clean

    op = woperator.train([pair(0)], restore=True, ndim=3, symmetry="none")
    noisy, clean = pair(1)
    output = op.apply(noisy)
    within_slices = [ndimage.gaussian_filter(1.0 * noisy, (0, s, s)) for s in (1, 1.5, 2)]
    assert output.dtype == np.int16
    assert rmse(output, clean) < min(rmse(blur, clean) for blur in within_slices)


def test_pixels_without_a_value_do_not_count():
    ideal = (LEARNED[:80, :80] / 255).astype(np.float32)
    ideal[20:40] = np.nan
    pairs = [(LEARNED[:80, :80], ideal)]
    op = woperator.train(pairs, restore=True, symmetry="none")
    scores = woperator.evaluate(op, pairs)
    assert scores.pixels == 60 * 80 and scores.rmse < 1e-3


@pytest.mark.parametrize("kind", ["dim", "colour"])
def test_memory_dask_and_blocks_agree_to_the_bit(request, monkeypatch, command, kind):
    op = request.getfixturevalue(kind)
    noisy, clean = dim_pair(9) if kind == "dim" else colour_pair(20)
    expected, in_memory = op.apply(noisy), woperator.evaluate(op, [(noisy, clean)])
    chunked = da.from_array(noisy, chunks=(37, 50, 3)[: noisy.ndim])
    assert np.array_equal(op.apply(chunked).compute(), expected)

    op.save("model.wop")
    write_slide("noisy.tif", noisy)
    write_slide("clean.tif", clean)
    small_blocks(monkeypatch.setattr)
    assert command("apply", "model.wop", "noisy.tif", "-o", "out.ome.zarr")[0] == 0
    assert command("apply", "model.wop", "noisy.tif", "-o", "out.ome.tif")[0] == 0
    for written in (read_level(Path("out.ome.zarr")), tifffile.imread("out.ome.tif")):
        assert written.dtype == expected.dtype
        assert np.array_equal(
            np.moveaxis(written, 0, -1) if kind == "colour" else written, expected
        )
    by_blocks = woperator.evaluate(op, [("noisy.tif", "clean.tif")])
    assert (by_blocks.psnr, by_blocks.ssim) == pytest.approx((in_memory.psnr, in_memory.ssim))


def test_the_scores_are_scikit_images(colour, command):
    noisy, clean = colour_pair(20)
    colour.save("model.wop")
    Image.fromarray(noisy).save("noisy.png")
    Image.fromarray(clean).save("clean.png")
    pair = "--input", "noisy.png", "--ideal", "clean.png"
    scores = json.loads(command("evaluate", "model.wop", *pair, "--json")[1])
    output = colour.apply(noisy)
    assert scores["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(clean, output))
    assert scores["rmse"] == pytest.approx(rmse(clean, output))
    ssim = metrics.structural_similarity(clean, output, channel_axis=-1)
    assert scores["ssim"] == scores["per_image"][0]["ssim"] == pytest.approx(ssim)
    assert f"PSNR        {scores['psnr']:.2f} dB" in command("evaluate", "model.wop", *pair)[1]
    assert command("inspect", "model.wop", *pair, "--report", "report.html")[0] == 0
    assert 'alt="Removed"' in Path("report.html").read_text("utf-8")


def test_floats_are_written_where_they_fit(signed, command):
    signed.save("model.wop")
    Image.fromarray(NEW).save("new.png")
    expected = signed.apply(NEW)
    assert rmse(expected, NEW / 4 - 20) < 0.01
    for name in ("out", "out.nii.gz", "out.mrc"):
        assert command("apply", "model.wop", "new.png", "-o", name)[0] == 0
    assert np.array_equal(tifffile.imread("out/new.tif"), expected)
    assert np.array_equal(np.asarray(nibabel.load("out.nii.gz").dataobj).squeeze().T, expected)
    assert np.array_equal(mrcfile.read("out.mrc").squeeze(), expected)
    status, _, message = command("apply", "model.wop", "new.png", "-o", "out.png")
    assert status == 2 and "cannot hold float32 grey; use .tif" in message
    assert not Path("out.png").exists()


def test_scores_are_the_output_before_rounding(colour, command):
    noisy, _ = colour_pair(20)
    colour.save("model.wop")
    Image.fromarray(noisy).save("noisy.png")
    assert command("apply", "model.wop", "noisy.png", "--scores", "-o", "out.tif")[0] == 0
    unrounded = tifffile.imread("out.tif")
    assert unrounded.dtype == np.float32 and np.array_equal(unrounded, colour.scores(noisy))
    assert np.array_equal(np.rint(unrounded).clip(0, 255), colour.apply(noisy))


def test_a_grey_page_goes_into_a_pdf(command):
    pair = LEARNED[:64, :64], 255 - LEARNED[:64, :64]
    woperator.train([pair], restore=True, symmetry="none").save("model.wop")
    Image.fromarray(NEW).save("page.png", dpi=(300, 300))
    assert command("apply", "model.wop", "page.png", "-o", "page.pdf")[0] == 0
    assert np.array_equal(next(read_pages("page.pdf")).raster.values, 255 - NEW)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["apply", "-o", "out.tif", "--cutoff", "0.3"], "--cutoff is for a model that segments"),
        (["apply", "-o", "out.tif", "--rescale", "2"], "--rescale is for a model that segments"),
        (["apply", "-o", "out.tif", "--summary", "s.csv"], "--summary is for a model that"),
        (["measure", "-o", "out.csv"], "finds no objects"),
    ],
)
def test_what_needs_a_segmentation_is_refused(signed, command, arguments, message):
    signed.save("model.wop")
    Image.fromarray(NEW).save("new.png")
    status, _, printed = command(arguments[0], "model.wop", "new.png", *arguments[1:])
    assert status == 2 and message in printed
    assert sorted(path.name for path in Path().iterdir()) == ["model.wop", "new.png"]


@pytest.mark.parametrize(
    ("ideals", "options", "message"),
    [
        ([NEW, NEW.astype(np.uint16)], {}, "differ in type"),
        ([np.dstack([NEW, NEW.T.reshape(NEW.shape)])], {}, "grey or colour"),
        ([np.full(NEW.shape, np.nan)], {}, "has no value"),
        ([NEW], {"classes": True}, "either restore or classes"),
        ([NEW], {"unlabelled": 0}, "either restore or unlabelled"),
    ],
)
def test_bad_examples_are_refused(ideals, options, message):
    with pytest.raises(InputError, match=message):
        woperator.train([(NEW, ideal) for ideal in ideals], restore=True, **options)


def test_an_ideal_of_another_type_is_not_scored(dim):
    with pytest.raises(InputError, match="has 8 bits, but the model's output has 16 bits"):
        woperator.evaluate(dim, [(NEW, NEW)])


@pytest.mark.parametrize("options", [[], ["--classes"]])
def test_without_the_option_train_names_it(command, options):
    Image.fromarray(NEW).save("new.png")
    pair = "--input", "new.png", "--ideal", "new.png"
    assert "--restore" in command("train", *pair, *options, "--time-limit", 0.1, "-o", "m.wop")[2]
