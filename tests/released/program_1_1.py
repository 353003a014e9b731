"""A user's program for release 1.1: every name, keyword, option and JSON key that it added to 1.0.

It must run unchanged on every later release, in an empty folder. Never edit it to make it pass.
"""

import json
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import tifffile
from PIL import Image
from sklearn.tree import DecisionTreeClassifier

import woperator
from woperator import Evaluation, FeatureSelector

RATES = {"precision", "recall", "f1", "iou"}

rng = np.random.default_rng(0)
image = rng.random((64, 64)) < 0.5
ideal = image & np.pad(image, ((0, 1), (0, 0)))[1:]
labels = np.kron(rng.integers(1, 4, (6, 6)), np.ones((8, 8))).astype(np.uint8)
colour = (40 + 170 * np.eye(3)[labels - 1] + rng.normal(0, 5, (48, 48, 3))).astype(np.uint8)
strokes = labels * (np.arange(48) % 8 == 4)[:, None]
Path("deep/er").mkdir(parents=True)
pictures = {"in": image, "gt": ideal, "labels": labels, "strokes": strokes, "deep/er/a": colour}
for name, pixels in pictures.items():
    Image.fromarray(pixels).save(f"{name}.png")
Image.fromarray(image).save("scan.pdf", resolution=300)

table = pd.DataFrame({"size": rng.permutation(200), "noise": rng.integers(2, size=200)})
table["kind"] = rng.choice(["x", "y"], 200)
label = (table["size"] >= 100) ^ (table["kind"] == "x")
table.assign(label=label).to_csv("table.csv", index=False)
Path("three.dat").write_text("0 0 5 0 0\n0 1 4 0 0\n1 0 0 3 0\n1 1 0 0 6\n")


def operators():
    op = woperator.design([(colour[..., 0] > 127, 1 + (labels == 1).astype(np.uint8))], "1x1")
    assert "ideal_values" in op.info
    op = woperator.design([(image, ideal)], "3x3")
    assert op.classes is None and op.reach == 1
    op.save("m.wop")
    lazy = op.apply(da.from_array(image, chunks=32))
    assert isinstance(lazy, da.Array) and np.array_equal(lazy.compute(), ideal)
    assert np.array_equal(op.scores(da.from_array(image, chunks=32)).compute() > 0.5, ideal)
    assert woperator.evaluate(op, [(image, ideal)]).per_class == ()

    planes = np.moveaxis(colour, -1, 0)
    op = woperator.train([(planes, labels)], classes=True, channel_axis=0, symmetry="auto")
    op = pickle.loads(pickle.dumps(op))
    assert op.classes == (1, 2, 3) and isinstance(op.reach, int)
    assert set(op.info) >= {"held_out", "held_out_error", "view", "turns", "frayed", "stages"}
    assert set(op.info["stages"][0]) >= {"level", "reach", "held_out_error", "curve", "worth"}
    output, scores = op.apply(planes, channel_axis=0), op.scores(planes, channel_axis=0)
    assert np.mean(output != labels) < 0.05 and np.array_equal(output, op.apply(colour))
    assert scores.shape == (48, 48, 3) and scores.dtype == np.float32
    assert np.allclose(scores.sum(axis=-1), 1, atol=0.01)

    scored = woperator.evaluate(op, [(planes, strokes)], unlabelled=0, channel_axis=0)
    assert scored.pixels == np.count_nonzero(strokes) and scored.mean_iou > 0.9
    assert [each.value for each in scored.per_class] == [1, 2, 3]
    assert all(getattr(each, rate) > 0.9 for each in scored.per_class for rate in RATES)
    assert Evaluation(0, 1, 1, 1, 1, 9, 1, (), scored.per_class).per_class == scored.per_class
    assert woperator.train([(colour, strokes)], unlabelled=0).classes == (1, 2, 3)


def selection():
    result = woperator.select("table.csv", label="label", bins=2, include=["kind"])
    assert (result.subset, result.names, result.cost) == ((0, 2), ("size", "kind"), 0)
    result = woperator.select("three.dat", label_columns=3)
    assert (result.subset, result.names) == ((0, 1), None)

    selector = FeatureSelector(
        estimator=None,
        solver="exact",
        include=["kind"],
        max_size=2,
        bins=2,
        max_evaluations=999,
        time_limit=600,
        random_state=1,
        n_jobs=1,
    ).fit(table, label)
    assert selector.support_.tolist() == selector.get_support().tolist() == [True, False, True]
    assert (selector.cost_, selector.lower_bound_, selector.guarantee_) == (0, 0, "proven")
    assert selector.n_evaluations_ > 0 and selector.n_features_in_ == 3
    assert list(selector.feature_names_in_) == list(table)
    assert list(selector.get_feature_names_out()) == ["size", "kind"]
    assert selector.transform(table).shape == (200, 2)

    numbers = rng.integers(2, size=(90, 3))
    selector = FeatureSelector(DecisionTreeClassifier(), scoring="accuracy", cv=3)
    assert np.array_equal(selector.fit_transform(numbers, numbers[:, 1]), numbers[:, [1]])
    assert selector.cost_ == -1


def run(line, status=0):
    command = [sys.executable, "-m", "woperator", *shlex.split(line), "--threads", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, f"{line}\n{done.stderr}"
    return json.loads(done.stdout) if "--json" in line else done.stdout + done.stderr


def commands():
    pairs = "--input deep/er/a.png --ideal strokes.png --unlabelled 0"
    found = run(f"train {pairs} --classes --symmetry -o c.wop --json")
    assert found["classes"] == [1, 2, 3]
    assert set(found) >= {"stages", "tables", "foreground", "stopped", "input_error"}
    assert "held_out_error" in found

    run("apply c.wop deep --recursive -o out")
    output = np.asarray(Image.open("out/er/a.png"))
    assert np.array_equal(output, woperator.load("c.wop").apply(colour))
    run("apply c.wop deep/er/a.png --scores -o scores.tif")
    assert sorted(tifffile.imread("scores.tif").shape) == [3, 48, 48]
    run("apply m.wop scan.pdf -o cleaned.pdf")
    assert np.array_equal(woperator.read_image("cleaned.pdf"), ideal)

    found = run(f"evaluate c.wop {pairs} --json")
    assert found["mean_iou"] > 0.9 and set(found["per_class"][0]) >= RATES | {"value"}
    run(f"inspect c.wop {pairs} --report report.html")
    assert "<html" in Path("report.html").read_text("utf-8")

    found = run("select table.csv --label label --bins 2 --include kind --json")
    assert (found["samples"], found["features"], found["labels"]) == (200, 3, 2)
    assert (found["names"], found["binned"]) == (["size", "kind"], ["size"])
    assert run("select three.dat --label-columns 3 --json")["labels"] == 3

    # No screen is at hand, but the command and its options must be known.
    refusal = run("paint absent.png --max-pixels 99999", status=2)
    assert "absent.png" in refusal and "--help" not in refusal


operators()
selection()
commands()
