"""Examples as other tools lay them out: Cellpose, nnU-Net, OME-Zarr's labels and QuPath."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from woperator.image.label_keys import with_rounded_labels
from woperator.image.raster import Raster
from woperator.io.chunked import opening
from woperator.io.pairs.pair import Pair, as_pairs, match_pairs, read_pair_list
from woperator.io.pairs.sets import in_black_and_white, in_classes, in_objects
from woperator.operators.design.survey import Conventions
from woperator.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::woperator.InputWarning")

LABELS = np.kron(np.random.default_rng(0).integers(3, size=(6, 6)), np.ones((8, 8))).astype("u1")
NAMES = ("Background", "Tumour", "Stroma")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def save(name, values):
    touch(name)
    Image.fromarray(values).save(name)


def matched(*arguments):
    return [" ".join(path.as_posix() for path in pair.paths) for pair in match_pairs(*arguments)]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("d", "d"), ["d/a.tif d/a_masks.tif", "d/b_img.tif d/b_cp_masks.png"]),
        (("i", "l"), ["i/c_001_0000.nii.gz l/c_001.nii.gz", "i/c_002_0000.nii.gz l/c_002.nii.gz"]),
        (("i", "l", "m"), ["i/c_0000.png l/c.png m/c.png i/c_0001.png i/c_0002.png"]),
        (("i/*_0001.png", "l"), ["i/c_0001.png l/c.png"]),
        ((["c_0001.png", "c_0000.png"], "c.png"), ["c_0000.png c.png c_0001.png"]),
        (("i", "l"), ["i/t_0000.png l/t_0000.png", "i/t_0001.png l/t_0001.png"]),
        (("i", "l"), ["i/a.tif l/a.tif", "i/a_flows.tif l/a_flows.tif"]),
    ],
)
def test_names_pair_as_the_tools_mean_them(arguments, expected):
    touch(*" ".join(expected).split())
    assert matched(*arguments) == expected


def test_cellposes_flows_are_passed_over():
    touch("d/a.tif", "d/a_masks.tif", "d/a_flows.tif")
    with pytest.warns(InputWarning, match="flows"):
        assert matched("d", "d") == ["d/a.tif d/a_masks.tif"]


@pytest.mark.parametrize(
    "files", ["i/c_0000.png i/c_0002.png l/c.png", "i/img_0000.png i/img_0001.png l/gt.png"]
)
def test_other_numbered_files_are_not_channels(files):
    touch(*files.split())
    with pytest.raises(InputError, match="no ideal image"):
        match_pairs("i", "l")


@pytest.mark.parametrize("labels", ["labels/cells", "0/labels/cells"])
def test_zarr_labels_go_by_their_images_name(labels):
    for image in ("a.ome.zarr", "b.zarr"):
        inner = Path(image, labels)
        touch(*(folder / ".zgroup" for folder in (inner, *inner.parents[:-1])))
        for folder in (inner, inner.parent.parent):  # a group without attributes is no image
            (folder / ".zattrs").write_text('{"multiscales": []}')
    expected = [f"{image} {image}/{labels}" for image in ("a.ome.zarr", "b.zarr")]
    assert matched("*.zarr", f"*.zarr/{labels}") == expected


def save_two_channels():
    """Save a case in which only the second channel tells the labels."""
    noise = np.random.default_rng(1).integers(100, size=(2, *LABELS.shape), dtype=np.uint8)
    channels = np.stack([noise[0], noise[1] + np.uint8(150) * (LABELS == 1)], axis=-1)
    save("images/c_0000.png", channels[..., 0])
    save("images/c_0001.png", channels[..., 1])
    save("labels/c.png", LABELS == 1)
    return channels


def test_channel_files_are_joined_in_order():
    channels = save_two_channels()
    (pair,) = match_pairs("images", "labels")
    (example,) = pair()
    assert np.array_equal(example.raster.values, channels)
    save("images/c_0001.png", channels[:-1, :, 1])
    with pytest.raises(InputError, match=r"c_0001.png are named as channels.*sizes differ"):
        list(pair())


@pytest.mark.slow
def test_every_command_reads_channel_files(command):
    save_two_channels()
    examples = ("--input", "images", "--ideal", "labels")
    assert command("train", *examples, "--time-limit", "1e-6", "-o", "m.wop")[0] == 0
    assert json.loads(command("evaluate", "m.wop", *examples, "--json")[1])["error"] < 0.05
    assert command("apply", "m.wop", "images", "-o", "out")[0] == 0
    assert [path.name for path in Path("out").iterdir()] == ["c_0000.png"]
    assert np.mean(woperator.read_image("out/c_0000.png") != (LABELS == 1)) < 0.05
    assert "in 1 image" in command("measure", "m.wop", "images", "-o", "objects.csv")[1]
    overwriting = command("apply", "m.wop", "images/c_0000.png", "-o", "images/c_0001.png")
    assert overwriting[0] != 0 and "overwrite" in overwriting[2]
    Path("images/c_0001.png").unlink()
    assert "c_0001.png: no such file" in command("apply", "m.wop", "images", "-o", "more")[2]


def save_class_channels(name, values=(0, 1, 2), names=NAMES):
    channels = np.uint8(255) * np.stack([value == LABELS for value in values])
    tifffile.imwrite(name, channels, imagej=True, metadata={"axes": "CYX", "Labels": list(names)})


def read_classes(*pairs):
    (pair, *_), encoder = in_classes(as_pairs(pairs), map, unlabelled=None)
    (example,) = pair()
    return encoder.classes.names, encoder.classes.table[example.ideal].tolist()


@pytest.mark.parametrize("input_channels", [1, 2, 3])
@pytest.mark.parametrize(
    ("values", "names", "expected"),
    [((0, 1, 2), NAMES, NAMES), ((1, 0, 2), ("Tumour", "Background", "Stroma"), NAMES)],
)
def test_a_channel_for_each_class(input_channels, values, names, expected):
    tifffile.imwrite("a.tif", np.stack([LABELS] * input_channels), imagej=True)
    save_class_channels("b.tif", values, names)
    assert read_classes(("a.tif", "b.tif")) == (expected, LABELS.tolist())


def test_pixels_in_no_channel_are_the_background():
    save_class_channels("b.tif", values=(1, 2), names=NAMES[1:])
    assert read_classes((LABELS, "b.tif")) == (("", *NAMES[1:]), LABELS.tolist())


def test_class_channels_are_read_by_blocks_too(monkeypatch):
    pytest.importorskip("zarr")
    monkeypatch.setattr(opening, "LARGE_PIXELS", 100)
    tifffile.imwrite("a.tif", LABELS, tile=(16, 16))
    save_class_channels("b.tif")
    assert Pair("a.tif", "b.tif").open_if_large() is not None
    assert read_classes(("a.tif", "b.tif")) == (NAMES, LABELS.tolist())


def test_doubtful_class_channels_are_named():
    save("a.png", LABELS)
    save_class_channels("b.tif")
    save_class_channels("swapped.tif", names=("Background", "Stroma", "Tumour"))
    with pytest.raises(InputError, match=r"swapped.tif has the channel 'Stroma' where b.tif has"):
        read_classes(("a.png", "b.tif"), ("a.png", "swapped.tif"))
    save_class_channels("twice.tif", values=(0, 1, 1))
    with pytest.warns(InputWarning, match="several classes"):
        assert read_classes(("a.png", "twice.tif"))[1] == (2 * (LABELS == 1)).tolist()
    tifffile.imwrite("shades.tif", np.stack([LABELS] * 2), imagej=True)
    with pytest.raises(InputError, match="2 channels, but they are not black and white"):
        read_classes(("a.png", "shades.tif"))


def test_an_ideal_image_for_each_channel_stays_so():
    tifffile.imwrite("a.tif", np.stack([LABELS] * 2), imagej=True)
    save_class_channels("b.tif", values=(1, 2), names=("DAPI", "GFP"))
    ideals = [example.ideal for example in Pair("a.tif", "b.tif")()]
    assert np.array_equal(ideals, [LABELS == 1, LABELS == 2])


def test_rescaled_labels_are_rounded():
    rescaled = LABELS * 1.000015 + 2e-5
    assert read_classes((LABELS, rescaled))[1] == LABELS.tolist()
    (objects,) = in_objects(as_pairs([(LABELS, (LABELS > 1) * 1.000015)]), None, None)
    assert np.array_equal(next(objects()).ideal > 0, LABELS > 1)
    (binary,), *_ = in_black_and_white(as_pairs([(LABELS, rescaled)]), Conventions(), map)
    with pytest.warns(InputWarning, match="label image with 3 values"):
        assert np.array_equal(next(binary()).ideal, LABELS > 0)
    assert not with_rounded_labels(Raster(np.full((2, 2), 2e-5))).values.any()


@pytest.mark.parametrize("factor", [1e-6, 0.5, 1.05])
def test_other_fractions_are_no_labels(factor):
    with pytest.raises(InputError, match="not whole numbers"):
        read_classes((LABELS, LABELS * factor))


def test_numbered_objects_are_sent_to_their_option():
    objects = np.kron(np.arange(36).reshape(6, 6), np.ones((8, 8), int))
    with pytest.raises(InputError, match="give objects instead of classes"):
        read_classes((LABELS, objects))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_list_may_have_notes_of_several_lines(delimiter, line_end):
    touch("a.png", "b.png", "c.png", "d.png")
    text = 'notes,input,ideal\n"torn\n\n""faint"" too",a.png,b.png\n5" wide,c.png,d.png\n'
    text = text.replace(",", delimiter)
    Path("list.csv").write_text(text, newline=line_end)
    names = [[path.name for path in pair.paths] for pair in read_pair_list("list.csv")]
    assert names == [["a.png", "b.png"], ["c.png", "d.png"]]
    Path("list.csv").write_text(text.replace("d.png", "e.png"), newline=line_end)
    with pytest.raises(InputError, match="line 5: no such file"):
        read_pair_list("list.csv")


def test_a_stray_quote_loses_no_pair_in_silence():
    touch("a.png", "b.png")
    text = 'input,ideal,notes\na.png,b.png,"torn\nb.png,a.png,5'
    Path("list.csv").write_text(text)
    assert len(read_pair_list("list.csv")) == 2
    Path("list.csv").write_text(text + '"')
    with pytest.warns(InputWarning, match=r"line 2: .*closing quote"):
        assert len(read_pair_list("list.csv")) == 1
