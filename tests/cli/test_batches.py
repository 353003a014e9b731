import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from encodings_of import picture
from made_up import random_model
from woperator.api.operator import Operator
from woperator.cli.warning_tally import WarningTally
from woperator.io.images.reading import read_image


@pytest.fixture(autouse=True)
def operator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    operator = Operator(random_model(np.random.default_rng(0)))
    operator.save("a.wop")
    return operator


def make(names):
    for seed, name in enumerate(names.split()):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture(seed)).save(name)


def files_in(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return " ".join(sorted(path.relative_to(folder).as_posix() for path in found))


@pytest.mark.parametrize(
    "arguments", [["in"], ["in/vol1", "in/vol2/"], ["in/vol*"], ["in", "in/vol1"]]
)
def test_a_tree_is_mirrored(command, operator, arguments):
    make("in/vol1/001.png in/vol2/001.png in/vol2/a/b/2.gif in/vol2/.cache/3.png")
    assert command("apply", "a.wop", *arguments, "--recursive", "-o", "out")[0] == 0
    assert files_in("out") == "vol1/001.png vol2/001.png vol2/a/b/2.png"
    for name in ("vol1/001.png", "vol2/001.png"):
        assert np.array_equal(read_image(f"out/{name}"), operator.apply(f"in/{name}"))


@pytest.mark.skipif(os.name == "nt", reason="Wine makes no links, and Windows needs a privilege")
def test_neither_outputs_nor_loops_are_followed(command):
    make("in/a.png in/sub/b.png beside/c.png linked/d.png")
    for link, target in (
        ("in/sub/loop", ".."),
        ("in/up", ".."),
        ("in/alias", "sub"),
        ("in/knot", "knot"),
        ("in/more", "../linked"),
        ("linked/back", "../in"),
        ("in/results", "out/sub"),
    ):
        Path(link).symlink_to(target)
    for _ in range(2):
        assert "3 images" in command("apply", "a.wop", "in", "--recursive", "-o", "in/out")[1]
        assert files_in("in/out") == "a.png more/d.png sub/b.png"


@pytest.mark.parametrize("output", ["in", "."])
def test_outputs_may_not_land_among_the_inputs(command, output):
    make("in/in/a.gif")
    status, _, message = command("apply", "a.wop", "in", "--recursive", "-o", output)
    assert status == 2 and "among the inputs" in message and files_in("in") == "in/a.gif"


@pytest.mark.parametrize("threads", [1, 3])
def test_a_warning_counts_its_files_and_names_the_first(command, monkeypatch, threads):
    monkeypatch.setattr("woperator.cli.console._LOG_INTERVAL", np.inf)  # a slow batch warns twice
    make("in/0.png")
    shades = Image.fromarray(np.random.default_rng(0).integers(0, 256, (30, 40), np.uint8))
    for number in range(1, 6):
        shades.save(f"in/{number}.tif", save_all=True, append_images=[shades])
    messages = command("apply", "a.wop", "in", "-o", "out", "--threads", threads)[2]
    (line,) = [line for line in messages.splitlines() if "thresholded" in line]
    assert line.replace(os.sep, "/").endswith("(5 files: in/1.tif, in/2.tif, in/3.tif and 2 more)")
    messages = command(
        "evaluate", "a.wop", "--input", "in", "--ideal", "out", "--threads", threads
    )[2]
    assert f"(5 files: {Path('in/1.tif')}, " in messages


def test_a_long_batch_warns_early_and_counts_at_the_end():
    tally = WarningTally()
    tally.add("grey", "a is grey", "a")
    tally.add("dpi", "a is coarse", "a")
    assert list(tally.pending_messages(final=False)) == ["a is grey", "a is coarse"]
    tally.add("grey", "b is grey", "b")
    assert list(tally.pending_messages(final=False)) == []
    assert list(tally.pending_messages(final=True)) == ["a is grey (2 files: a, b)"]
    assert list(tally.pending_messages(final=True)) == []


@pytest.mark.parametrize("shape", [(2,), (2, 3)])
def test_slices_that_are_called_channels_are_all_kept(command, tmp_path, shape):
    stack = np.random.default_rng(0).integers(2, size=(*shape, 20, 30), dtype=np.uint8) * 255
    source, ideal, model, output = (tmp_path / n for n in ("a.tif", "b.tif", "m.wop", "out.tif"))
    tifffile.imwrite(source, stack, imagej=True)  # its axes are CYX, or ZCYX
    tifffile.imwrite(ideal, ~stack, imagej=True)
    op = woperator.design([(source, ideal)], "1x1")
    assert op.info["pixels"] == stack.size
    op.save(model)
    assert command("apply", model, source, "-o", output)[0] == 0
    assert np.array_equal(tifffile.imread(output), stack == 0)
