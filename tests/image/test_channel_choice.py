"""`--channels` chooses what a model reads, and `measure` covers every channel under its name."""

import csv
import json
import zipfile
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import woperator
from hand_made import one_table
from made_up import random_cascade
from slides_made import small_blocks
from woperator import InputError, InputWarning, Operator
from woperator.image.binarization import Threshold

NAMES = ("DAPI", "GFP", "Cy5", "488")
_noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(4, 70, 80)), (0, 2, 2))
STACK = (128 + 400 * _noise).clip(0, 255).astype(np.uint8)
#: It finds what is brighter than mid-grey.
BRIGHT = Operator(
    replace(one_table([(0, 0)], [False, True], version=2), preprocessing=Threshold(0.5))
)


def write_channels(path, order, names=NAMES, **options):
    """Write some of the stack's channels: with their names as OME-TIFF, or else as ImageJ does."""
    metadata = {"axes": "CYX"}
    if names:
        metadata["Channel"] = {"Name": [names[index] for index in order]}
    dialect = {"ome" if names else "imagej": True}
    tifffile.imwrite(
        path, STACK[list(order)], photometric=1, metadata=metadata, **dialect, **options
    )
    return path


def cascade(channels, names=(), **fields):
    model = random_cascade(np.random.default_rng(1), channels=channels, levels=[0])
    preprocessing = replace(model.preprocessing, names=names, coloured=False)
    return Operator(replace(model, preprocessing=preprocessing, **fields))


def saved(operator, folder):
    operator.save(folder / "model.wop")
    return folder / "model.wop"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@given(
    order=st.permutations(range(4)), wanted=st.permutations(range(4)), count=st.sampled_from([1, 3])
)
@settings(max_examples=12)
def test_chosen_channels_are_read_whatever_the_model_calls_them(tmp_path, order, wanted, count):
    wanted = wanted[:count]
    op = cascade(count, names=NAMES[:count])
    expected = op.scores(STACK[wanted], channel_axis=0)
    numbers = [order.index(index) for index in wanted]
    named = write_channels(tmp_path / "named.tif", order)
    unnamed = write_channels(tmp_path / "unnamed.tif", order, names=())
    array = np.moveaxis(STACK[order], 0, -1)  # whose fourth channel is then not alpha
    for found in (
        op.scores(named, channels=[NAMES[index].lower() for index in wanted]),
        op.scores(named, channels=numbers),
        op.scores(unnamed, channels=numbers),
        op.scores(array, channels=numbers),
        op.scores(da.from_array(array, (32, 32, 1)), channels=numbers).compute(),
    ):
        np.testing.assert_array_equal(found, expected)


def test_colours_can_be_chosen(tmp_path):
    Image.fromarray(np.moveaxis(STACK[:3], 0, -1)).save(tmp_path / "rgb.png")
    for channel in ("Blue", 2):
        assert np.array_equal(BRIGHT.apply(tmp_path / "rgb.png", channels=channel), STACK[2] > 127)


def test_a_wavelength_is_a_name(tmp_path, command):
    image, output = write_channels(tmp_path / "a.tif", (0, 3)), tmp_path / "out.png"
    assert (
        command("apply", saved(BRIGHT, tmp_path), image, "--channels", "488", "-o", output)[0] == 0
    )
    assert np.array_equal(woperator.read_image(output), STACK[3] > 127)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_channels_taken_for_images_are_warned_of(tmp_path, command, suffix):
    image = write_channels(tmp_path / "a.tif", range(3), names=())
    arguments = "apply", saved(BRIGHT, tmp_path), image, "-o"
    status, _, said = command(*arguments, tmp_path / f"three{suffix}")
    assert status == 0 and "a.tif has 3 channels" in said and "--channels" in said
    status, _, said = command(*arguments, tmp_path / f"one{suffix}", "--channels", "1")
    assert status == 0 and "--channels" not in said
    assert np.array_equal(woperator.read_image(tmp_path / f"one{suffix}"), STACK[1] > 127)


def test_measure_takes_an_unnamed_file_for_one_image(tmp_path, command):
    image = write_channels(tmp_path / "a.tif", range(3), names=())
    arguments = "measure", saved(BRIGHT, tmp_path), image, "-o", tmp_path / "a.csv"
    assert "--channels" in command(*arguments)[2]
    assert "in 1 image" in command(*arguments, "--channels", "2")[1]
    labels, count = ndimage.label(STACK[2] > 127, np.ones((3, 3)))
    for number in range(3):
        totals = [float(row[f"intensity_total-{number}"]) for row in rows_of(tmp_path / "a.csv")]
        assert totals == ndimage.sum_labels(STACK[number], labels, range(1, count + 1)).tolist()


@pytest.mark.parametrize("by_blocks", [False, True])
def test_each_column_has_one_dye(monkeypatch, tmp_path, command, by_blocks):
    lower_case = [name.lower() for name in NAMES]
    first = write_channels(tmp_path / "a.tif", (1, 0, 2), tile=(16, 16))
    second = write_channels(tmp_path / "b.tif", (2, 1, 0), lower_case, tile=(16, 16))
    table = tmp_path / "table.csv"
    options = "--channels", "DAPI", "--overlays", tmp_path / "overlays", "--skip-existing"
    if by_blocks:
        small_blocks(monkeypatch.setattr)
    # The second file's rows are kept from a run in which it was the first.
    for images in ([second], [first, second]):
        assert command("measure", saved(BRIGHT, tmp_path), *images, "-o", table, *options)[0] == 0

    labels, count = ndimage.label(STACK[0] > 127, np.ones((3, 3)))
    rows = rows_of(table)
    assert not any("dapi" in heading for heading in rows[0])
    for number, dye in enumerate((1, 0, 2)):
        for statistic, reference in (("mean", ndimage.mean), ("total", ndimage.sum_labels)):
            expected = np.tile(reference(STACK[dye], labels, range(1, count + 1)), 2)
            for ending in (number, NAMES[dye]):
                found = [float(row[f"intensity_{statistic}-{ending}"]) for row in rows]
                np.testing.assert_allclose(found, expected)


def test_awkward_names_displace_no_column(tmp_path):
    image = write_channels(tmp_path / "a.tif", range(4), names=("1", "blank", "", "Blank"))
    table = woperator.measure(BRIGHT, image, channels=0)
    labels, count = ndimage.label(STACK[0] > 127, np.ones((3, 3)))
    channel_of = {"0": 0, "1": 1, "2": 2, "3": 3, "blank": 1, "Blank (2)": 3}
    assert [name for name in table if "_max" in name] == [f"intensity_max-{x}" for x in channel_of]
    for ending, channel in channel_of.items():
        expected = ndimage.maximum(STACK[channel], labels, range(1, count + 1))
        np.testing.assert_array_equal(table[f"intensity_max-{ending}"], expected)


def test_evaluate_reads_the_chosen_channel(tmp_path, command):
    Image.fromarray(STACK[1] > 127).save(tmp_path / "ideal.png")
    pair = (
        "--input",
        write_channels(tmp_path / "a.tif", range(3)),
        "--ideal",
        tmp_path / "ideal.png",
    )
    printed = command("evaluate", saved(BRIGHT, tmp_path), *pair, "--channels", "GFP", "--json")[1]
    assert json.loads(printed)["error"] == 0
    array = np.moveaxis(STACK, 0, -1)
    assert woperator.evaluate(BRIGHT, [(array, STACK[3] > 127)], channels=[3]).error == 0


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        ("CD3", "a.tif has no channel 'CD3' for --channels; it has 'DAPI', 'GFP', numbered 0 to 1"),
        ("2", "a.tif has no channel 2"),
        ("0,1", "--channels chooses 2 channels, but the model reads 1"),
        ("DAPI,", "is not names or numbers"),
    ],
)
def test_a_wrong_choice_is_refused(tmp_path, command, channels, complaint):
    image, output = write_channels(tmp_path / "a.tif", (0, 1)), tmp_path / "out.tif"
    status, _, said = command(
        "apply", saved(BRIGHT, tmp_path), image, "--channels", channels, "-o", output
    )
    assert status == 2 and complaint in said and not output.exists()


@pytest.mark.parametrize("channels", [[], [-1], [True], [1.0], [""], {0}, [[0]]])
def test_only_names_and_numbers_are_taken(channels):
    with pytest.raises(InputError, match="names of channels, or their numbers"):
        BRIGHT.apply(STACK[0], channels=channels)


def test_a_channel_is_chosen_only_once(tmp_path):
    with pytest.raises(InputError, match=r"channel 0 of .* twice"):
        cascade(3).apply(write_channels(tmp_path / "a.tif", range(3)), channels=[0, "DAPI", 1])


def test_a_model_keeps_the_choice_that_it_learned_with(tmp_path, command):
    expected = cascade(1).apply(STACK[2])
    rgb = np.moveaxis(STACK[:3], 0, -1)
    by_number = saved(cascade(1, example_channels=(2,)), tmp_path)
    unnamed = write_channels(tmp_path / "a.tif", range(3), names=())
    assert command("apply", by_number, unnamed, "-o", tmp_path / "out.tif")[0] == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif") != 0, expected != 0)
    for image in (unnamed, rgb, STACK[2]):
        assert np.array_equal(woperator.load(by_number).apply(image), expected)

    by_name = cascade(1, names=("Cy5",), example_channels=("Cy5",))
    for image in (unnamed, rgb):
        with pytest.warns(InputWarning, match="Choose one with"):
            by_name.apply(image)


@pytest.mark.parametrize("channels", [[], [-1], "DAPI", [None], [0.5]])
def test_the_choice_in_a_model_file_is_checked(tmp_path, channels):
    with (
        zipfile.ZipFile(saved(cascade(1), tmp_path)) as old,
        zipfile.ZipFile(tmp_path / "damaged.wop", "w") as new,
    ):
        members = {name: old.read(name) for name in old.namelist()}
        description = json.loads(members["model.json"]) | {"channels": channels}
        for name, data in (members | {"model.json": json.dumps(description)}).items():
            new.writestr(name, data)
    with pytest.raises(InputError, match="channels"):
        woperator.load(tmp_path / "damaged.wop")


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--threshold", "otsu"]])
def test_training_on_a_channel_is_training_on_it_alone(tmp_path, command, options):
    Image.fromarray(STACK[1]).save(tmp_path / "alone.png")
    Image.fromarray(ndimage.binary_erosion(STACK[1] > 127)).save(tmp_path / "ideal.png")
    common = "--ideal", tmp_path / "ideal.png", "--window", "3x3", "--threads", 1, *options
    image = write_channels(tmp_path / "a.tif", range(3))
    chosen, alone = tmp_path / "chosen.wop", tmp_path / "alone.wop"
    assert command("train", "--input", image, "--channels", "GFP", *common, "-o", chosen)[0] == 0
    assert command("train", "--input", tmp_path / "alone.png", *common, "-o", alone)[0] == 0

    reordered = write_channels(tmp_path / "b.tif", (3, 2, 0, 1))
    assert command("apply", chosen, reordered, "-o", tmp_path / "out.png")[0] == 0
    expected = woperator.load(alone).apply(STACK[1])
    assert np.array_equal(woperator.read_image(tmp_path / "out.png"), expected)
    assert "chosen channels: GFP" in command("inspect", chosen)[1]


@pytest.mark.parametrize("choice", [[0], [0, 1]])
def test_numbers_train_on_files_that_call_a_dye_differently(tmp_path, choice):
    ideal = STACK[0] > 127
    dapi = write_channels(tmp_path / "a.tif", range(3))
    hoechst = write_channels(tmp_path / "b.tif", range(3), names=("Hoechst", "GFP", "Cy5"))
    with pytest.warns(InputWarning, match="'DAPI'.*a.tif, but 'Hoechst'.*b.tif.*by number"):
        operator = woperator.train([(dapi, ideal), (hoechst, ideal)], "3x3", channels=choice)
    for image in (dapi, hoechst):
        assert np.mean((operator.apply(image) != 0) != ideal) < 0.02
