"""A user's program for release 1.0: every public name, keyword, command, option and JSON key.

It must run unchanged on every later release, in an empty folder. Never edit it to make it pass.
"""

import json
import pickle
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import woperator
from woperator import Evaluation, InputError, InputWarning, Operator, Result

RATES = {"error", "precision", "recall", "f1", "iou", "pixels"}
SEARCH = {"solver", "cost", "subset", "evaluations", "guarantee", "lower_bound", "stopped"}
RECORD = {"woperator", "method", "seed", "images", "pixels", "input_error", "stopped"}
RECORD |= {"input_white", "input_dpi", "grey_input"}
SOLVERS = ("auto", "ucs", "ubb", "sffs", "exhaustive", "exact")

rng = np.random.default_rng(0)
image = rng.random((64, 64)) < 0.5
ideal = image & np.pad(image, ((0, 1), (0, 0)))[1:]
mask = np.ones_like(image)
blocks = np.kron(rng.random((12, 12)) < 0.4, np.ones((8, 8))) > 0
grey = (80 + 90 * blocks + rng.normal(0, 30, blocks.shape)).clip(0, 255).astype(np.uint8)
for name, pixels in {"in": image, "gt": ideal, "roi": mask, "grey": grey, "blocks": blocks}.items():
    Image.fromarray(pixels).save(f"{name}.png")
Path("pairs.csv").write_text("input,ideal,mask\nin.png,gt.png,roi.png\n")
Path("window.txt").write_text("0 1 0\n1 1 1\n0 1 0\n")


def progress(task, share, remark):
    assert isinstance(task, str) and isinstance(remark, str) and (share is None or 0 <= share <= 1)


def library():
    common = {"threads": 1, "progress": progress, "max_pixels": 10**6}
    reading = {"border": "background", "foreground": "white", "threshold": None, "seed": 1}
    reading |= common | {"max_window_points": 99}
    counting = {"max_samples": 4000, "scheduler": None}
    budget = {"max_size": 4, "max_evaluations": 10**5, "time_limit": 600}

    for solver in SOLVERS:
        op = woperator.design(
            pairs=[(image, ideal, mask)],
            window="3x3",
            solver=solver,
            include=["origin", (1, 0), 4],
            **budget | reading | counting,
        )
        assert isinstance(op, Operator) and op.window == [(0, 0), (1, 0)]
    for window in ("disk:1", "diamond:1", "cross:1", np.ones((3, 3)), Path("window.txt")):
        assert woperator.design("pairs.csv", window).window == op.window
    assert op.foreground == "white" and "Operator" in repr(op) and "<svg" in op._repr_html_()
    assert set(op.info) >= RECORD | SEARCH | {"training_error", "candidates", "include"}
    assert set(op.info) >= {"max_size", "worth", "curve"}
    op.save(path="op.wop")
    op = pickle.loads(pickle.dumps(woperator.load(path="op.wop", max_model_bytes=10**6)))
    for given in (image, image.tolist(), Image.open("in.png"), "in.png", Path("in.png")):
        output, scores = op.apply(image=given, threads=1), op.scores(image=given, threads=1)
        assert output.dtype == bool and scores.dtype == np.float32
        assert np.array_equal(output, ideal) and np.array_equal(scores > 0.5, ideal)

    scored = woperator.evaluate(operator=op, pairs=[("in.png", "gt.png")], scheduler=None, **common)
    assert isinstance(scored, Evaluation) and scored.per_image[0][0] == "in.png"
    assert scored.per_image[0][1] == Evaluation(0, 1, 1, 1, 1, 4096, 1, ())
    assert (scored.error, scored.precision, scored.recall, scored.f1, scored.iou) == (0, 1, 1, 1, 1)
    assert (scored.pixels, scored.images) == (4096, 1)

    for symmetry in ("none", "flip-x", "flip-y", "flips", "rotations", "all"):
        op = woperator.train(
            pairs=[(image, ~image)], window="3x3", symmetry=symmetry, time_limit=600, **reading
        )
        assert np.array_equal(op.apply(ideal), ~ideal) and op.info["symmetry"] == symmetry
    op = woperator.train([(grey, blocks)])
    assert set(op.info) >= RECORD | {"symmetry", "held_out_error", "stages"}
    assert set(op.info["stages"][0]) >= {"reach", "held_out_error", "curve", "worth"}
    assert op.apply(grey).dtype == bool and np.mean(op.apply(grey) != blocks) < 0.05
    assert np.array_equal(op.scores(grey) > 0.5, op.apply(grey))
    assert op.window and all(len(point) == 2 for point in op.window)

    rows = woperator.sample(pairs="pairs.csv", window="3x3", path="a.dat", **reading | counting)
    assert rows == len(Path("a.dat").read_text().splitlines())
    search = budget | {"include": [4], "target": -1, "seed": 1, "threads": 1, "progress": progress}
    for result in (
        woperator.select(path="a.dat", solver="exact", **search),
        woperator.minimize(cost=lambda s: len({4, 7} ^ set(s)), n=9, solver="exact", **search),
    ):
        assert isinstance(result, Result) and result.minima[0] == result.subset == (4, 7)
        assert (result.cost, result.lower_bound, result.guarantee) == (0, 0, "proven")
        assert result.solver in SOLVERS and result.stopped is None
        assert result.evaluations > 0 and result.seconds >= 0

    read = woperator.read_image(path="grey.png", threshold=0.5, max_pixels=10**6)
    assert np.array_equal(read, grey > 127)
    assert issubclass(InputError, ValueError) and issubclass(InputWarning, UserWarning)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        woperator.read_image("grey.png")
    assert [warning.category for warning in raised] == [InputWarning]
    assert woperator.__version__


def run(line, status=0):
    threads = [] if line.startswith("--") else ["--threads", "1"]
    command = [sys.executable, "-m", "woperator", *shlex.split(line), *threads]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, f"{line}\n{done.stderr}"
    return json.loads(done.stdout) if "--json" in line and not status else done.stdout + done.stderr


def commands():
    pairs = "--input in.png --ideal gt.png --mask roi.png --max-pixels 99999"
    reading = "--window 3x3 --max-window-points 99 --foreground white --border background"
    reading += " --threshold otsu --seed 1"
    search = "--solver exact --max-size 4 --max-evaluations 99999 --time-limit 600"
    model = "m.wop --max-model-bytes 999999"

    assert woperator.__version__ in run("--version") and "design" in run("--help")
    run("demo --output demo")
    assert Path("demo/before-after.png").exists() and Path("demo/denoise.wop").exists()

    found = run(
        f"design {pairs} {reading} {search} --include 0,0 --max-samples 4000 -o m.wop --json"
    )
    assert set(found) >= SEARCH | {"seconds", "foreground", "input_error", "training_error"}
    assert found["window"] == [[0, 0], [1, 0]]
    found = run(f"train {pairs} {reading} --symmetry flip-x --time-limit 600 --output t.wop --json")
    assert set(found) >= {"stages", "tables", "foreground", "stopped", "input_error"}
    assert found["held_out_error"] == 0

    run(f"apply {model} in.png --max-pixels 99999 -o out")
    assert np.array_equal(woperator.read_image("out/in.png"), ideal)
    run("apply m.wop in.png --scores --skip-existing --output scores.png")
    assert np.array_equal(np.asarray(Image.open("scores.png")) > 127, ideal)

    found = run(f"evaluate {model} --pairs pairs.csv --json")
    assert set(found) >= RATES | {"images", "foreground"} and found["error"] == 0
    assert set(found["per_image"][0]) >= RATES | {"name"}
    run(f"inspect {model} {pairs} --rules 2 --report report.html")
    assert "<html" in Path("report.html").read_text("utf-8")
    run(f"export {model} --format imagemagick -o kernels.txt")
    run("export m.wop --format mrl --output table.mrl")
    assert Path("kernels.txt").read_text() and len(Path("table.mrl").read_bytes()) == 512

    run(f"sample {pairs} {reading} --max-samples 4000 --output b.dat")
    found = run(f"select b.dat {search} --include 4 --seed 1 --json")
    assert set(found) >= SEARCH | {"seconds"} and found["subset"] == [4, 7]

    # No cluster is at hand, but the option must be known: an unknown one points to --help.
    for line in (
        f"design {pairs} -o x.wop",
        f"sample {pairs} --window 3x3 -o x.dat",
        f"evaluate m.wop {pairs}",
        "apply m.wop in.png -o x.png",
    ):
        assert "--help" not in run(f"{line} --scheduler nonsense://", status=2)


library()
commands()
