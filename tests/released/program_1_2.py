"""A user's program for release 1.2: every name, keyword, option, JSON key and column that it added.

That release is commit 4dc15fd, which still gives its version as 1.1.0. The program must run
unchanged on every later release, in an empty folder. Never edit it to make it pass.
"""

import csv
import json
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import dask.array as da
import mrcfile
import nibabel
import numpy as np
import pandas as pd
import tifffile
import zarr
from PIL import Image
from scipy import ndimage
from skimage import draw
from sklearn.tree import DecisionTreeClassifier

import woperator

OBJECT_SCORES = {"true", "found", "matched", "missed", "merged", "split"}
OBJECT_SCORES |= {"ap50", "panoptic_quality"}
WHOSE = {"image", "page", "label"}
INTENSITIES = {"intensity_mean", "intensity_std", "intensity_min", "intensity_max"}
SHAPE = {"area", "centroid-0", "centroid-1", "bbox-0", "bbox-1", "bbox-2", "bbox-3", "extent"}
SHAPE |= {"equivalent_diameter_area", "axis_major_length", "axis_minor_length", "touches_edge"}
FLAT_SHAPE = SHAPE | {"eccentricity", "perimeter"}

rng = np.random.default_rng(0)
numbered = np.zeros((96, 96), np.uint16)
for number, centre in enumerate(np.mgrid[12:96:24, 12:96:24].reshape(2, -1).T, 1):
    numbered[draw.disk(centre, 6 + number % 3)] = number
discs = numbered > 0
grey = rng.normal(60 + 120 * discs, 5).astype(np.uint8)
classes = (discs * (1 + (np.arange(96) >= 48))).astype(np.uint8)
dyes = np.stack([rng.normal(50 + 100 * (classes == k), 5) for k in (1, 2)]).astype(np.uint8)
volume = rng.random((12, 20, 24)) < 0.8
eroded = ndimage.binary_erosion(volume)
cubes = np.kron(rng.random((4, 6, 6)) < 0.3, np.ones((4, 6, 6))) > 0
grey_cubes = rng.normal(60 + 120 * cubes, 5).astype(np.uint8)

Path("deep/er").mkdir(parents=True)
for name, pixels in {"grey": grey, "numbered": numbered, "classes": classes}.items():
    Image.fromarray(pixels).save(f"{name}.png")
Image.fromarray(discs).save("deep/er/discs.png")
metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
metadata |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
tifffile.imwrite("dyes.ome.tif", dyes, metadata=metadata)
for name, voxels in {"volume": 255 * volume, "eroded": 255 * eroded, "cubes": 255 * cubes}.items():
    tifffile.imwrite(f"{name}.tif", voxels.astype(np.uint8), photometric="minisblack")
tifffile.imwrite("grey_cubes.tif", grey_cubes, photometric="minisblack")
nibabel.Nifti1Image(volume.T.astype(np.uint8), np.eye(4)).to_filename("volume.nii.gz")
mrcfile.write("volume.mrc", volume.astype(np.int8), voxel_size=2)
with tifffile.TiffWriter("slide.tif") as slide:
    large = 255 * discs.repeat(2, axis=0).repeat(2, axis=1).astype(np.uint8)
    slide.write(large, tile=(64, 64), subifds=1)
    slide.write(large[::2, ::2], tile=(64, 64), subfiletype=1)

table = pd.DataFrame({"kind": rng.choice(["x", "y"], 200), "noise": rng.integers(2, size=200)})
label = table["kind"] == "x"
table.assign(label=label).to_csv("table.csv", index=False)


def objects():
    op = woperator.train([(grey, numbered)], objects=True)
    op = pickle.loads(pickle.dumps(op))
    assert op.objects is True and op.classes is None and op.ndim == 2
    assert set(op.info) >= {"held_out_objects", "held_out_dice", "held_out_pixels", "plan"}
    assert set(op.info["plan"]) >= {"stages", "augmentations", "absolute", "bias"}
    found = op.apply(grey)
    assert found.dtype == np.int32 and found.max() == 16
    assert np.array_equal(op.apply(da.from_array(grey, chunks=48)).compute(), found)
    scores = op.scores(grey)
    assert scores.shape == (96, 96, 4) and np.mean((scores[..., 0] < 0.5) == discs) > 0.95

    matches = woperator.evaluate(op, [(grey, numbered)]).objects
    assert all(hasattr(matches, name) for name in OBJECT_SCORES) and matches.ap50 == 1
    rows = woperator.measure(op, "grey.png", min_size=9, threads=1, max_pixels=99999)
    assert set(rows) >= WHOSE | FLAT_SHAPE | INTENSITIES and len(rows["area"]) == 16

    same = woperator.design([(discs, discs)], "1x1")
    same.save("same.wop")
    assert same.objects is False and woperator.evaluate(same, [(discs, discs)]).objects is None
    rows = woperator.measure(same, discs[None], class_="white", split=True, channel_axis=0)
    assert rows["area"].sum() == discs.sum() and rows["label"].tolist() == list(range(1, 17))


def volumes():
    for window in ("3x3x3", "ball:1", np.ones((3, 3, 3))):
        op = woperator.design([(volume, eroded)], window, include=[(1, 0, 0)])
        assert op.ndim == 3 and len(op.window) == 7 and (-1, 0, 0) in op.window
    op.save("erode.wop")
    assert np.array_equal(op.apply(volume), eroded)
    assert np.array_equal(op.apply(da.from_array(volume, chunks=8)).compute(), eroded)
    assert woperator.sample([(volume, eroded)], "3x1x1", "volume.dat") == 8
    assert set(woperator.measure(op, volume)) >= SHAPE | {"centroid-2", "bbox-4", "bbox-5"}

    op = woperator.train([(grey_cubes, cubes)], "3x3x3", ndim=3, spacing=(2, 1, 1))
    assert op.ndim == 3 and np.mean(op.apply(grey_cubes) != cubes) < 0.02


def selection():
    result = woperator.select("table.csv", label="label", cost="mdl")
    assert result.names == ("kind",) and result.worth[0] > 0.5
    selector = woperator.FeatureSelector(cost="mdl").fit(table, label, sample_weight=np.ones(200))
    assert selector.get_support().tolist() == [True, False] and selector.worth_[0] > 0.5
    numbers = rng.integers(2, size=(90, 3))
    selector = woperator.FeatureSelector(DecisionTreeClassifier(), cv=3)
    assert selector.fit(numbers, numbers[:, 1], sample_weight=np.ones(90)).support_[1]


def run(line):
    command = [sys.executable, "-m", "woperator", *shlex.split(line), "--threads", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return json.loads(done.stdout) if "--json" in line else done.stdout + done.stderr


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def object_commands():
    pairs = "--input grey.png --ideal numbered.png"
    found = run(f"train {pairs} --objects -o objects.wop --json")
    assert set(found) >= {"held_out", "held_out_dice", "held_out_objects"}
    found = run(f"evaluate objects.wop {pairs} --level 0 --json")
    assert set(found["objects"]) >= OBJECT_SCORES <= set(found["per_image"][0]["objects"])
    run(f"inspect objects.wop {pairs} --report objects.html")
    run("apply objects.wop grey.png -o objects.tif")
    assert tifffile.imread("objects.tif").max() == 16

    options = "--class white --split --min-size 9 --max-pixels 99999 --max-model-bytes 999999"
    run(f"measure same.wop deep --recursive {options} --labels numbers -o discs.csv")
    assert len(rows_of("discs.csv")) == tifffile.imread("numbers/er/discs.tif").max() == 16
    assert set(rows_of("discs.csv")[0]) >= WHOSE | FLAT_SHAPE | INTENSITIES

    pairs = "--input dyes.ome.tif --ideal classes.png"
    run(f"train {pairs} --classes -o classes.wop")
    assert run(f"evaluate classes.wop {pairs} --json")["per_class"][0]["name"] is None
    run("measure classes.wop dyes.ome.tif --class 2 --min-size 9 -o dyes.csv")
    rows = rows_of("dyes.csv")
    assert len(rows) == 8 and rows[0]["class"] == "2"
    assert float(rows[0]["area_um2"]) == float(rows[0]["area"]) / 4
    assert set(rows[0]) >= {"centroid-0_um", "perimeter_um", "axis_major_length_um"}
    assert float(rows[0]["intensity_mean-1"]) > 120 > float(rows[0]["intensity_mean-0"])


def volume_commands():
    pairs = "--input volume.tif --ideal eroded.tif"
    found = run(f"design {pairs} --window 3x3x3 --include 1,0,0 -o rule.wop --json")
    assert [-1, 0, 0] in found["window"]
    assert run(f"evaluate rule.wop {pairs} --json")["error"] == 0
    run("apply rule.wop volume.nii.gz -o eroded.nii.gz")
    assert np.array_equal(np.asarray(nibabel.load("eroded.nii.gz").dataobj).T, eroded)
    run("apply rule.wop volume.mrc -o eroded.mrc")
    assert np.array_equal(mrcfile.read("eroded.mrc"), eroded)

    pairs = "--input grey_cubes.tif --ideal cubes.tif"
    run(f"train {pairs} --3d --spacing 2,1,1 --window 3x3x3 -o cubes.wop")
    assert woperator.load("cubes.wop").ndim == 3


def slide_commands():
    run("apply same.wop slide.tif -o slide.ome.zarr --skip-existing")
    assert np.array_equal(np.squeeze(zarr.open_array("slide.ome.zarr/0", mode="r")), large)
    run("apply same.wop slide.ome.zarr -o again.ome.tif")
    assert np.array_equal(np.squeeze(tifffile.imread("again.ome.tif")), large)
    run("measure same.wop slide.tif --level 1 -o slide.csv")
    assert sum(int(row["area"]) for row in rows_of("slide.csv")) == discs.sum()
    run("apply same.wop slide.tif --level 1 -o half.tif")
    assert np.array_equal(np.squeeze(tifffile.imread("half.tif")) > 0, discs)

    found = run("select table.csv --label label --cost mdl --json")
    assert found["names"] == ["kind"] and len(found["worth"]) == 1


objects()
volumes()
selection()
object_commands()
volume_commands()
slide_commands()
