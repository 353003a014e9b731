import shutil
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from PIL import Image, ImageMorph

import woperator
from hand_made import SQUARE, one_table, one_table_models, rank_filter, two_stages
from woperator.api.operator import Operator
from woperator.io.foreign import exports
from woperator.operators.model import basis
from woperator.sampling.window import window_points


def imagemagick():
    """The name of its program. Others are called convert too, such as one of Windows'."""
    for name in filter(shutil.which, ("convert", "magick")):
        with suppress(OSError, subprocess.TimeoutExpired):
            asked = [shutil.which(name), "-version"]
            said = subprocess.run(asked, stdin=subprocess.DEVNULL, capture_output=True, timeout=20)
            if said.stdout.startswith(b"Version: ImageMagick") and not said.stderr:
                return name
    return None


PROGRAM = imagemagick()
needs_imagemagick = pytest.mark.skipif(
    not (PROGRAM and shutil.which("sh")), reason="ImageMagick is not installed"
)
IMAGE = np.random.default_rng(0).random((40, 56)) < 0.5


@pytest.fixture
def export(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE).save("input.png")

    def run(model, form, name="exported"):
        Operator(model).save("model.wop")
        return command("export", "model.wop", "--format", form, f"--output={name}")

    return run


def check_imagemagick(export, model, name="exported"):
    status, command, _ = export(model, "imagemagick", name)
    assert status == 0
    done = subprocess.run(
        PROGRAM + command.removeprefix("convert"), shell=True, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    output = np.asarray(Image.open("output.png").convert("L"))
    assert np.array_equal(output, 255 * Operator(model).apply(IMAGE))  # at the border too
    return command


@needs_imagemagick
@settings(max_examples=40)
@given(one_table_models(reach=3, most=6))
def test_imagemagick_reproduces_apply(export, model):
    assume(basis.truth_table(model)[1].any())
    check_imagemagick(export, model)


@needs_imagemagick
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(one_table([], [True]), id="always white"),
        pytest.param(one_table([], [False], passthrough=("black", "white")), id="identity"),
        pytest.param(one_table([(0, 0)], [True, False]), id="negation"),
        pytest.param(one_table([(3, -5)], [False, True]), id="far from the origin"),
        pytest.param(rank_filter(window_points("2x4"), 5), id="even window"),
        pytest.param(rank_filter(SQUARE, 5), id="median"),
    ],
)
def test_imagemagick_on_special_operators(export, model):
    check_imagemagick(export, model)


@needs_imagemagick
def test_imagemagick_on_a_designed_operator(export):
    ideal = IMAGE & (np.roll(IMAGE, 1, 0) | ~np.roll(IMAGE, -2, 1))
    check_imagemagick(export, woperator.design([(IMAGE, ideal)], window="4x5")._model)


@needs_imagemagick
@pytest.mark.parametrize("name", ['it\'s $(a) "b".txt', "-k.txt", "-"])
def test_the_command_quotes_the_file(export, name):
    check_imagemagick(export, rank_filter(SQUARE, 9), name)


@needs_imagemagick
def test_more_kernels_than_fit_in_one_argument(export):
    points = window_points("4x4")[:14] * 2
    model = one_table(points, np.random.default_rng(0).random(1 << 14) < 0.5)
    assert "-evaluate-sequence" in check_imagemagick(export, model)
    assert Path("exported").stat().st_size > 1 << 17


@given(one_table_models(reach=1, most=9))
def test_pillow_reproduces_apply(export, model):
    assert export(model, "mrl")[0] == 0
    morph = ImageMorph.MorphOp()
    morph.load_lut("exported")
    output = np.asarray(morph.apply(Image.fromarray(IMAGE).convert("L"))[1]) > 0
    assert np.array_equal(output[1:-1, 1:-1], Operator(model).apply(IMAGE)[1:-1, 1:-1])


def test_the_printed_python_runs(export):
    model = rank_filter(SQUARE, 5)
    exec(export(model, "mrl", "it's.mrl")[1], {})
    output = woperator.read_image("output.png")
    assert np.array_equal(output[1:-1, 1:-1], Operator(model).apply(IMAGE)[1:-1, 1:-1])


@pytest.mark.parametrize(
    ("model", "form", "reason"),
    [
        (two_stages(), "imagemagick", "has 10 tables"),
        (two_stages(), "mrl", "has 10 tables"),
        (
            replace(rank_filter(SQUARE, 5), preprocessing=two_stages(grey=True).preprocessing),
            "mrl",
            "grey",
        ),
        (one_table([(0, 2)], [False, True]), "mrl", "3x3"),
        (one_table([], [False]), "imagemagick", "always black"),
        (rank_filter([(-200, -200), (200, 200)], 2), "imagemagick", "401x401"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(export, model, form, reason):
    status, printed, said = export(model, form)
    assert (status, printed) == (2, "")
    assert reason in said
    assert not Path("exported").exists()


@pytest.mark.parametrize(("module", "limit"), [(exports, "_MAX_COMMAND"), (basis, "MAX_INTERVALS")])
def test_too_many_kernels_are_refused(export, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 100)
    status, _, said = export(rank_filter(SQUARE, 5), "imagemagick")
    assert status == 2
    assert "--max-size" in said


@pytest.mark.parametrize("form", ["imagemagick", "mrl"])
def test_the_model_is_never_overwritten(export, form):
    assert export(rank_filter(SQUARE, 5), form, "./model.wop")[0] == 2
    assert len(woperator.load("model.wop").window) == 9
