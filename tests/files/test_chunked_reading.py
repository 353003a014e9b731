"""Boxes of OME-Zarr and TIFF images are those of the arrays that were written."""

import json
import pickle

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from slides_made import write_ngff, write_slide, zarr
from woperator import InputError
from woperator.image.raster import Channels
from woperator.image.scale import Scale
from woperator.io.images.finding import find_images
from woperator.io.images.reading import open_in_parts, read_pages
from woperator.io.images.trees import find_tree
from woperator.io.pairs.pairing import match_files


def noise(shape, dtype=np.uint8, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape).astype(dtype)


def random_box(rng, shape):
    return tuple(slice(*sorted(rng.choice(side + 1, 2, replace=False).tolist())) for side in shape)


def values_of(image, stack, box):
    return np.stack([raster.values for raster in image.read(stack, box)])


@settings(max_examples=20)
@given(st.integers(0, 999), st.permutations("tczyx"), st.sampled_from(["0.4", "0.5"]))
def test_boxes_of_zarr_in_any_order_of_axes(tmp_path, seed, axes, version):
    rng, whole = np.random.default_rng(seed), noise((2, 3, 20, 30, 4), ">u2", seed)
    stored = whole.transpose(["tzyxc".index(name) for name in axes])
    chunks = tuple(int(rng.integers(side // 2, side + 1)) for side in stored.shape)
    path = write_ngff(tmp_path / "a.zarr", stored, axes, chunks, version=version, levels=2)
    level = seed % 2
    image = pickle.loads(pickle.dumps(open_in_parts(path, level)))
    box = random_box(rng, image.shape)
    assert (image.stacks, image.shape) == (2, (3, 20 >> level, 30 >> level))
    assert np.array_equal(values_of(image, 1, box), whole[1, :, :: level + 1, :: level + 1][box])


@pytest.mark.parametrize(
    ("axes", "shape", "options"),
    [
        ("YX", (70, 101), {}),
        ("YXS", (70, 101, 3), {"compression": "zlib", "predictor": True}),
        ("YXS", (70, 101, 3), {"compression": "jpeg"}),
        ("YXS", (70, 101, 3), {"compression": "jpeg2000"}),
        ("SYX", (3, 70, 101), {"compression": "lzw", "planarconfig": "separate"}),
        ("CZYX", (4, 2, 70, 101), {"compression": "zstd"}),
        ("ZYX", (5, 70, 101), {"tile": None, "rowsperstrip": 9}),
    ],
)
def test_boxes_of_a_tiff_are_what_tifffile_reads(tmp_path, axes, shape, options):
    path = write_slide(tmp_path / "a.ome.tif", noise(shape), axes, levels=2, **options)
    rng = np.random.default_rng(0)
    for level in (0, 1):
        whole = tifffile.imread(path, level=level)
        whole = np.moveaxis(whole, 0, -1) if axes[0] in "SC" else whole
        whole = whole if "Z" in axes else whole[None]
        image = pickle.loads(pickle.dumps(open_in_parts(path, level)))
        for box in (random_box(rng, image.shape) for _ in range(5)):
            assert np.array_equal(values_of(image, 0, box), whole[box])
        assert np.array_equal([page.raster.values for page in read_pages(path, level=level)], whole)


def test_the_levels_of_an_aperio_slide(tmp_path):
    whole, path = noise((256, 320, 3)), tmp_path / "slide.svs"
    with tifffile.TiffWriter(path) as tiff:
        text = "Aperio Image Library v12\n320x256 (64x64) RAW|AppMag = 20|MPP = 0.5"
        tiff.write(whole, tile=(64, 64), description=text, metadata=None)
        tiff.write(whole[::8, ::8], description="Aperio Image Library v12\n", metadata=None)
        tiff.write(whole[::4, ::4], tile=(64, 64), description=text, metadata=None)
    assert find_images(tmp_path) == [path]
    (page,) = read_pages(path, level=1)
    assert np.array_equal(page.raster.values, whole[::4, ::4])
    assert page.scale == Scale("µm", (2, 2))
    with pytest.raises(InputError, match="only the levels 0 to 1"):
        next(read_pages(path, level=2))


def test_pages_of_zarr_have_its_scale_and_names(tmp_path):
    whole, names = noise((3, 5, 8, 9)), ("DAPI", "Channel 1", "GFP")
    path = write_ngff(tmp_path / "a.zarr", whole, "czyx", names=names, z=2.0, y=0.5, x=0.25)
    pages = list(read_pages(path))
    assert np.array_equal([page.raster.values for page in pages], np.moveaxis(whole, 0, -1))
    assert pages[4].scale == Scale("µm", (0.25, 0.5), 2)
    assert isinstance(pages[0].raster, Channels) and pages[0].raster.names == ("DAPI", "", "GFP")
    write_ngff(path, whole, "czyx", names=("Red", "Green", "Blue"))
    assert not isinstance(next(read_pages(path)).raster, Channels)


def test_a_zarr_folder_is_one_image(tmp_path):
    image = write_ngff(tmp_path / "in" / "a.ome.zarr", noise((4, 4)))
    ideal = write_slide(tmp_path / "a_gt.ome.tif", noise((4, 4)))
    assert find_images(image) == find_images(tmp_path / "in") == [image]
    assert find_tree([tmp_path], tmp_path / "out").images == [ideal, image]
    assert match_files([tmp_path / "in"], [tmp_path / "*.tif"]) == [((image, ideal, None), None)]
    strokes = write_ngff(tmp_path / "strokes" / "a.ome_labels.zarr", noise((4, 4)))
    assert match_files([tmp_path / "in"], [strokes.parent]) == [((image, strokes, None), None)]


def test_groups_of_images(tmp_path):
    root, whole = tmp_path / "raw.zarr", noise((4, 4))
    zarr.open_group(root, mode="w", zarr_format=2).create_group("OME")
    with pytest.raises(InputError, match="lists no multiscales"):
        open_in_parts(root)
    write_ngff(root / "0", whole)
    assert np.array_equal(next(read_pages(root)).raster.values, whole)
    write_ngff(root / "1", whole.T)
    with pytest.raises(InputError, match="several images"):
        open_in_parts(root)
    assert np.array_equal(next(read_pages(*find_images(root / "1"))).raster.values, whole.T)


@pytest.mark.parametrize("kind", ["scale", "translation"])
@pytest.mark.parametrize("numbers", [[2], 2, ["2", "2"], [2, None], [2, 2, 2]])
def test_a_placement_needs_a_number_for_each_axis(tmp_path, kind, numbers):
    path = write_ngff(tmp_path / "a.zarr", noise((4, 4)))
    stated = json.loads((path / ".zattrs").read_text())
    stated["multiscales"][0]["coordinateTransformations"] = [{"type": kind, kind: numbers}]
    (path / ".zattrs").write_text(json.dumps(stated))
    with pytest.raises(InputError, match=f"its {kind} is not a number for each of its 2 axes"):
        open_in_parts(path)


def test_damage_is_reported(tmp_path):
    path = write_ngff(tmp_path / "a.zarr", noise((40, 40)), chunks=(20, 20))
    stated, chunk = json.loads((path / ".zattrs").read_text()), path / "s0" / "1.1"
    chunk.write_bytes(chunk.read_bytes()[:10])
    with pytest.raises(InputError, match=r"a\.zarr: it is truncated or damaged"):
        next(read_pages(path))
    stated["multiscales"][0]["axes"].pop()
    (path / ".zattrs").write_text(json.dumps(stated))
    with pytest.raises(InputError, match="its 2 axes must be y and x"):
        open_in_parts(path)

    slide = write_slide(tmp_path / "a.tif", noise((64, 96)), compression="zlib")
    image = open_in_parts(slide)
    slide.write_bytes(slide.read_bytes()[:3000])
    with pytest.raises(InputError, match="pixels are missing"):
        image.read(0, np.s_[0:1, 0:64, 0:96])
