"""Operators of several classes, from whole labels or strokes, and inputs of several channels."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image
from sklearn import metrics

import woperator
from made_up import phases, strokes_of, with_classes
from woperator.cli import main

COLOURS = np.array([(0, 0, 255), (0, 200, 0), (255, 0, 0)], np.uint8)


def with_palette(labels):
    image = Image.fromarray(labels.astype(np.uint8) + 1)
    image.putpalette([0, 0, 0, *COLOURS[::-1].ravel()])
    return image


STYLES = {
    "levels": lambda labels: Image.fromarray(np.uint8([0, 127, 255])[labels]),
    "deep": lambda labels: Image.fromarray(np.uint16([3, 500, 40000])[labels]),
    "colours": lambda labels: Image.fromarray(COLOURS[labels]),
    "palette": with_palette,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A model from the strokes on one picture, and another picture with all its labels."""
    folder = tmp_path_factory.mktemp("classes")
    (image, labels), (other, ideal) = phases(0, 192), phases(1, 192)
    for name, pixels in {
        "a": image,
        "strokes": strokes_of(labels),
        "b": other,
        "gt": ideal + 1,
    }.items():
        Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{name}.png")
    pair = "--input", folder / "a.png", "--ideal", folder / "strokes.png"
    assert main(list(map(str, ("train", *pair, "--unlabelled", 0, "-o", folder / "m.wop")))) == 0
    return folder


def test_strokes_on_one_image_are_enough(folder):
    op = woperator.load(folder / "m.wop")
    assert op.classes == (1, 2, 3) and op.info["held_out"] == "strokes"
    assert np.mean(op.apply(folder / "b.png") != phases(1, 192)[1] + 1) < 0.1


@pytest.mark.slow
def test_the_error_says_what_it_was_measured_on(folder, command):
    text, info = command("inspect", folder / "m.wop")[1], woperator.load(folder / "m.wop").info
    assert f"on strokes held out ({info['held_out_pixels']} pixels)" in text
    assert "too few pixels to judge" in text and "Caution" in text and "zoom" in text
    assert "chains of stages at sizes 1 | 1/2 | 1 | 1/2 1/4 1/2, then 1" in " ".join(text.split())

    op = woperator.train([phases(seed, 64) for seed in range(4)], classes=True)
    info, new = op.info, woperator.evaluate(op, [phases(seed, 64) for seed in range(5, 15)])
    assert (info["held_out"], info["held_out_images"], info["held_out_pixels"]) == (
        "images",
        1,
        4096,
    )
    assert info["held_out_dice"] == pytest.approx([own.f1 for own in new.per_class], abs=0.04)


def test_evaluate_agrees_with_scikit_learn(folder, command):
    pair = "--input", folder / "b.png", "--ideal", folder / "gt.png"
    found = json.loads(command("evaluate", folder / "m.wop", *pair, "--json")[1])
    ideal = phases(1, 192)[1].ravel() + 1
    output = woperator.load(folder / "m.wop").apply(folder / "b.png").ravel()
    expected = dict(
        zip(
            ("precision", "recall", "f1"),
            metrics.precision_recall_fscore_support(ideal, output),
            strict=False,
        )
    )
    expected |= {"iou": metrics.jaccard_score(ideal, output, average=None), "value": [1, 2, 3]}
    for key, values in expected.items():
        assert [own[key] for own in found["per_class"]] == pytest.approx(values)
    assert found["mean_iou"] == pytest.approx(expected["iou"].mean())
    assert (found["error"], found["pixels"]) == (np.mean(output != ideal), ideal.size)
    assert "Class 3" in command("evaluate", folder / "m.wop", *pair)[1]


def test_evaluate_on_strokes(folder, command):
    line = (
        "evaluate",
        folder / "m.wop",
        "--input",
        folder / "a.png",
        "--ideal",
        folder / "strokes.png",
    )
    status, _, message = command(*line)
    assert status == 2 and "--unlabelled" in message
    found = json.loads(command(*line, "--unlabelled", 0, "--json")[1])
    assert found["pixels"] == np.count_nonzero(strokes_of(phases(0, 192)[1]))


def test_scores_have_a_channel_for_each_class(folder, command, tmp_path):
    expected = woperator.load(folder / "m.wop").scores(folder / "b.png")
    assert command("apply", folder / "m.wop", folder / "b.png", "--scores", "-o", tmp_path)[0] == 0
    written = np.moveaxis(tifffile.imread(tmp_path / "b.tif"), 0, -1)
    assert np.abs(written - 255 * expected).max() <= 1
    note = command(
        "apply", folder / "m.wop", folder / "b.png", "--scores", "-o", tmp_path / "b.png"
    )[2]
    assert "highest" in note and np.array_equal(Image.open(tmp_path / "b.png"), written.max(axis=2))


def save_named(folder, names, path):
    model = woperator.load(folder / "m.wop")._model
    woperator.Operator(with_classes(model, replace(model.classes, names=names))).save(path)
    return path


def test_names_are_shown_as_text(folder, command, tmp_path):
    names = "<b>pore</b> é", "", "\x1b[2J{0}"
    model = save_named(folder, names, tmp_path / "m.wop")
    pair = "--input", folder / "b.png", "--ideal", folder / "gt.png"
    text = command("inspect", model, *pair, "--report", tmp_path / "r.html")[1]
    assert r"Classes     1 (<b>pore</b> é), 2, 3 (\x1b[2J{0})" in text and "\x1b" not in text
    for page in ((tmp_path / "r.html").read_text("utf-8"), woperator.load(model)._repr_html_()):
        assert "1 (&lt;b&gt;pore&lt;/b&gt; é)" in page and "<b>pore" not in page
    assert "Class 1 (<b>pore</b> é) precision" in command("evaluate", model, *pair)[1]
    found = json.loads(command("evaluate", model, *pair, "--json")[1])
    assert [own["name"] for own in found["per_class"]] == [names[0], None, names[2]]


@pytest.mark.parametrize("names", [("a", "b"), ("a", "b", 3), ("a", "b", "c" * 101), "abc"])
def test_damaged_names_are_refused(names, folder, tmp_path):
    with pytest.raises(woperator.InputError, match=r"damaged: .*name"):
        woperator.load(save_named(folder, names, tmp_path / "m.wop"))


def test_inspect_shows_classes_and_others_refuse_them(folder, command, tmp_path):
    pair = "--input", folder / "b.png", "--ideal", folder / "gt.png"
    status, text, _ = command("inspect", folder / "m.wop", *pair, "--report", tmp_path / "r.html")
    assert status == 0 and "Classes     1, 2, 3" in text and "1/2 size" in text
    assert "Each class" in (tmp_path / "r.html").read_text("utf-8")
    for line in (("export", folder / "m.wop", "--format", "mrl"), ("design", *pair, "--classes")):
        status, _, message = command(*line, "-o", tmp_path / "refused")
        assert status == 2 and "classes" in message and not (tmp_path / "refused").exists()


@pytest.mark.parametrize("style", STYLES.values(), ids=STYLES)
def test_output_files_look_like_the_ideal_images(style, command, tmp_path):
    image, labels = phases(0, 64)
    Image.fromarray(image).save(tmp_path / "a.png")
    style(labels).save(tmp_path / "gt.png")
    pair = "--input", tmp_path / "a.png", "--ideal", tmp_path / "gt.png"
    assert command("train", *pair, "--classes", "-o", tmp_path / "m.wop")[0] == 0
    assert command("apply", tmp_path / "m.wop", tmp_path / "a.png", "-o", tmp_path / "out")[0] == 0
    output, ideal = Image.open(tmp_path / "out" / "a.png"), style(labels)
    assert output.mode == ideal.mode and np.mean(np.asarray(output) == np.asarray(ideal)) > 0.8
    assert np.mean(np.asarray(output.convert("RGB")) == np.asarray(ideal.convert("RGB"))) > 0.8


@pytest.mark.slow
def test_sixteen_classes():
    labels = np.kron(
        np.random.default_rng(0).permutation(64).reshape(8, 8) % 16, np.ones((12, 12), int)
    )
    image = np.dstack([60 * (labels % 4), 60 * (labels // 4), 0 * labels]).astype(np.uint8) + 30
    op = woperator.train([(image, labels)], classes=True)
    assert op.classes == tuple(range(16)) and np.mean(op.apply(image) != labels) < 0.02


def test_one_class():
    with pytest.warns(woperator.InputWarning, match="one class"):
        op = woperator.train([(phases(0, 40)[0], np.full((40, 40), 5))], classes=True)
    assert (op.apply(phases(1, 9)[0]) == 5).all() and (op.scores(phases(1, 9)[0]) == 1).all()


@pytest.mark.parametrize("count", [2, 4, 8])
def test_the_last_of_several_channels_is_read(count, command, tmp_path):
    def picture(seed):
        rng, ideal = np.random.default_rng(seed), phases(seed, 80)[1] == 1
        channels = rng.normal(900, 100, (count, 80, 80))
        channels[-1] += 500 * ideal
        return channels.astype(np.uint16), ideal

    op, (image, ideal) = woperator.train([picture(0)], channel_axis=0), picture(1)
    output = op.apply(image, channel_axis=0)
    assert np.mean(output != ideal) < 0.03
    assert woperator.evaluate(op, [(image, ideal)], channel_axis=0).error == np.mean(
        output != ideal
    )
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "CYX"})
    assert np.array_equal(op.apply(tmp_path / "a.tif"), output)
    if count < 8:
        with pytest.raises(woperator.InputError, match="taken for alpha"):
            op.apply(np.moveaxis(image, 0, -1))
