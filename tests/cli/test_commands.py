import json
import os
import shutil
import signal
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

import woperator
from encodings_of import encodings_of, picture
from made_up import noisy_blobs
from woperator.cli.arguments import options_for

PAIRS = ("--input", "in", "--ideal", "gt")
SEARCH_KEYS = {"solver", "cost", "subset", "evaluations", "seconds", "guarantee", "lower_bound"}
PROGRAM = (sys.executable, "-m", "woperator")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with two pairs and a model."""
    monkeypatch.chdir(tmp_path)
    for role, name in enumerate(("in", "gt")):
        Path(name).mkdir()
        for seed, stem in enumerate(("a", "é [b]")):
            Image.fromarray(noisy_blobs(seed)[role]).save(f"{name}/{stem}.png", dpi=(300, 300))
    woperator.design([("in/a.png", "gt/a.png")], "3x3").save("m.wop")


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_design_apply_evaluate(command):
    status, printed, said = command("design", *PAIRS, "--window", "3x3", "-o", "new.wop")
    assert status == 0 and "#[#]#" in printed and "before" in printed and "Searching" in said
    assert command("apply", "new.wop", "in", "-o", "out")[:2] == (0, "Wrote 2 images to out\n")
    names = ("a.png", "é [b].png")
    wrong = [woperator.read_image(f"out/{n}") != woperator.read_image(f"gt/{n}") for n in names]
    scores = json.loads(command("evaluate", "new.wop", *PAIRS, "--json")[1])
    assert scores.keys() >= {"error", "precision", "recall", "f1", "iou"}
    assert (scores["error"], scores["pixels"], scores["images"]) == (np.mean(wrong), 2 * 128**2, 2)
    with Image.open("out/a.png") as output:
        assert (output.mode, round(output.info["dpi"][0])) == ("1", 300)


def test_sample_and_select_agree_with_design(command):
    counting = (*PAIRS, "--window", "3x4", "--max-samples", 900, "--seed", 4)
    limits = ("--solver", "exact", "--max-size", 5, "--json")
    designed = json.loads(
        command("design", *counting, *limits, "--include", "origin", "-1,-2", "-o", "n.wop")[1]
    )
    command("sample", *counting, "-o", "a.dat")
    selected = json.loads(command("select", "a.dat", *limits, "--include", "0,6")[1])
    assert selected.keys() >= SEARCH_KEYS and designed.keys() >= SEARCH_KEYS | {"window"}
    assert selected["cost"] == designed["cost"] == designed["lower_bound"]
    assert designed["window"] == [[i // 4 - 1, i % 4 - 2] for i in designed["subset"]]
    assert "proven" in command("select", "a.dat")[1]


def test_train_and_scores(command):
    for seed, name in enumerate(("a.png", "é [b].png")):
        grey = (
            100 + 40 * noisy_blobs(seed)[1] + np.random.default_rng(seed).normal(0, 20, (128, 128))
        )
        Image.fromarray(grey.astype(np.uint8)).save(f"in/{name}")
    status, printed, said = command("train", *PAIRS, "--window", "5x5", "-o", "t.wop")
    assert status == 0 and "held out" in printed and "held-out error" in said
    assert "share of the gain" in command("inspect", "t.wop")[1]
    command("apply", "t.wop", "in/a.png", "-o", "plain.png")
    command("apply", "t.wop", "in/a.png", "--scores", "-o", "scores.png")
    shades = np.asarray(Image.open("scores.png"))
    assert len(np.unique(shades)) > 20 and np.array_equal(
        shades > 127, woperator.read_image("plain.png")
    )


def test_demo(command):
    status, printed, _ = command("demo", "-o", "shown")
    assert status == 0 and "before-after.png" in printed
    pair = ("shown/test-input.png", "shown/test-ideal.png")
    assert woperator.evaluate(woperator.load("shown/denoise.wop"), [pair]).error < 0.015
    assert Image.open("shown/before-after.png").width > 3 * 512


def test_every_encoding_gives_the_same_output(command):
    paths = encodings_of(picture(), "forms")
    status, _, said = command("apply", "m.wop", "forms", "-o", "out")
    assert status == 0 and said.count("thresholded") == 1
    expected = woperator.load("m.wop").apply(picture())
    outputs = sorted(Path("out").iterdir())
    assert len(outputs) == len(paths) > 90
    assert [p.name for p in outputs if not np.array_equal(woperator.read_image(p), expected)] == []


def test_every_page_is_processed(command):
    pages = [noisy_blobs(seed, (30 + seed, 40))[0] for seed in range(3)]
    first, *rest = map(Image.fromarray, pages)
    first.save("book.tif", save_all=True, append_images=rest, dpi=(600, 600))
    assert (
        "has 600 dpi, but the training inputs had 300"
        in command("apply", "m.wop", "book.tif", "-o", "o.tif")[2]
    )
    with Image.open("o.tif") as book:
        for page, written in zip(pages, ImageSequence.Iterator(book), strict=True):
            assert written.info["compression"] == "group4"
            assert np.array_equal(np.asarray(written), woperator.load("m.wop").apply(page))


DESIGN = ("design", *PAIRS, "-o", "m.wop")
MISTAKES = {
    "sizes differ": ("design", "--input", "in/a.png", "--ideal", "small.png", "-o", "m.wop"),
    "nowhere.png": ("train", "--input", "nowhere.png", "--ideal", "gt/a.png", "-o", "m.wop"),
    "cut.png: it is truncated": (
        "sample",
        "--input",
        "cut.png",
        "--ideal",
        "gt/a.png",
        "--window",
        "3x3",
        "-o",
        "a.dat",
    ),
    "black.png is an empty mask": (*DESIGN, "--mask", "black.png"),
    "--solver must be one of auto": (*DESIGN, "--solver", "best"),
    "--window must be": (*DESIGN, "--window", "5by5"),
    "--max-window-points": (*DESIGN, "--window", "99x99"),
    "--max-pixels": (*DESIGN, "--max-pixels", "99"),
    "--max-samples": (*DESIGN, "--max-samples", "0"),
    "--include": (*DESIGN, "--include", "9,9"),
    "--border": (*DESIGN, "--border", "wrap"),
    "--threshold": (*DESIGN, "--threshold", "999"),
    "--time-limit": (*DESIGN, "--time-limit", "soon"),
    "--threads": ("apply", "m.wop", "in", "-o", "out", "--threads", "0"),
    "--symmetry": ("train", *PAIRS, "-o", "m.wop", "--symmetry", "odd"),
    "not both": (*DESIGN, "--pairs", "list.csv"),
    "--ideal": ("evaluate", "m.wop", "--input", "in"),
    "cut.wop is truncated or damaged": ("apply", "cut.wop", "in", "-o", "out"),
    "--max-model-bytes": ("evaluate", "m.wop", *PAIRS, "--max-model-bytes", "9"),
    f"overwrite the input {Path('in/a.png')}": ("apply", "m.wop", "in", "-o", "in"),
    f"overwrite the input {Path('gt/a.png')}": ("design", *PAIRS, "-o", "gt/a.png"),
    "JPEG": ("apply", "m.wop", "in/a.png", "-o", "a.jpg"),
    "small.png is not a text file": ("select", "small.png"),
    "COMMAND": (),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_gets_one_message_and_changes_nothing(command, cause):
    Image.new("1", (9, 9)).save("small.png")
    Image.new("1", (128, 128)).save("black.png")
    Path("cut.png").write_bytes(Path("in/a.png").read_bytes()[:900])
    Path("cut.wop").write_bytes(Path("m.wop").read_bytes()[:900])
    before = snapshot()
    status, printed, said = command(*MISTAKES[cause])
    assert (status, printed, said.count("\n")) == (2, "", 1) and cause in said
    assert snapshot() == before


def test_a_batch_goes_on_past_a_bad_file_and_can_be_resumed(command):
    # Windows allows no ESC in a name, but does allow the one character that stands for ESC [.
    control, shown = ("\x9b", r"\x9b") if os.name == "nt" else ("\x1b[", r"\x1b[")
    Path(f"in/{control}2Jbad.png").write_bytes(b"not a picture")
    status, printed, said = command("apply", "m.wop", "in", "-o", "out")
    assert (status, printed) == (2, "Wrote 2 images to out, 1 failed\n")
    assert f"{shown}2Jbad.png" in said and control[0] not in said
    shutil.copy("in/a.png", f"in/{control}2Jbad.png")
    Path("out/a.png").write_bytes(b"left alone")
    assert command("apply", "m.wop", "in", "-o", "out", "--skip-existing")[:2] == (
        0,
        "Wrote 1 image to out, 2 skipped\n",
    )
    assert Path("out/a.png").read_bytes() == b"left alone"


@pytest.mark.parametrize("kill", ["SIGKILL", "SIGTERM", "SIGINT"])
def test_a_killed_batch_leaves_only_whole_files(kill):
    is_posix = os.name == "posix"
    if kill != "SIGKILL" and not is_posix:
        pytest.skip("only POSIX sends one process a signal that it can catch")
    page = np.tile(noisy_blobs(0)[0], (8, 8))
    Path("many").mkdir()
    Image.fromarray(page).save("many/0.tif")
    for number in range(1, 400):
        shutil.copy("many/0.tif", f"many/{number}.tif")
    expected = woperator.load("m.wop").apply(page)
    with subprocess.Popen(
        [*PROGRAM, "apply", "m.wop", "many", "-o", "out"],
        stderr=subprocess.PIPE,
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if is_posix else None,
    ) as process:
        while len(list(Path("out").glob("*.tif"))) < 5 and process.poll() is None:
            time.sleep(0.002)
        if kill == "SIGKILL":
            process.kill()
        else:
            process.send_signal(getattr(signal, kill))
        assert b"Traceback" not in process.communicate()[1] and process.returncode != 0
    outputs = list(Path("out").glob("*.tif"))
    assert 5 <= len(outputs) < 400
    assert all(np.array_equal(woperator.read_image(path), expected) for path in outputs)
    assert kill == "SIGKILL" or set(outputs) == set(Path("out").iterdir())


@pytest.mark.parametrize(
    "arguments",
    [
        ("design", *PAIRS, "--window", "3x3", "-o", "m.wop"),
        ("apply", "m.wop", "in/a.png", "-o", "gt/a.png"),
    ],
)
def test_a_full_disk_keeps_the_earlier_file(command, arguments):
    resource = pytest.importorskip("resource", reason="only POSIX limits the size of files")
    command(*arguments)  # so that nothing is left to compile
    before = snapshot()
    done = subprocess.run(
        [sys.executable, "-B", *PROGRAM[1:], *arguments],  # bytecode would be cut short too
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )
    assert done.returncode == 2 and f"cannot write {arguments[-1]}" in done.stderr
    assert snapshot() == before


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], "design", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--solver" in done.stdout and "woperator.cli" in loaded
    assert not loaded & {"numba", "numpy", "PIL", "rich"}


@pytest.mark.parametrize("name", ["design", "sample"])
def test_counting_commands_load_neither_the_trainer_nor_batches(name):
    code = f"import sys, woperator.cli.{name}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not set(done.stdout.split()) & {"woperator.training", "woperator.api.file_batch"}


def test_a_flag_reaches_the_parameter_of_its_name():
    def learn(pairs, window=None, *, added=1, unset=2, without_flag=3): ...

    args = Namespace(pairs="list.csv", window="3x3", added=0, unset=None, json=True)
    assert options_for(learn, args) == {"window": "3x3", "added": 0}


def test_nowhere_to_cache():
    """A file in the place of each cache folder makes it unwritable, even for root."""
    shutil.copytree(
        Path(woperator.__file__).parent,
        "site/woperator",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for package in Path("site").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    environment = {"PYTHONPATH": str(Path("site").absolute()), "HOME": "/dev/null/home"}
    done = subprocess.run(
        [*PROGRAM, "apply", "m.wop", "in/a.png", "-o", "o.png"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and done.stderr.count("compiling") == 1
    assert np.array_equal(woperator.read_image("o.png"), woperator.load("m.wop").apply("in/a.png"))


def test_a_missing_extra_names_its_command(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, said = command("evaluate", "m.wop", *PAIRS, "--scheduler", "unused")
    assert status == 2 and 'pip install ".[dask]"' in said
