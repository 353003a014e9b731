"""OME-Zarr and OME-TIFF against the libraries of the `ome` extra, which others wrote."""

import numpy as np
import pytest
import tifffile

from made_up import phases, with_objects
from slides_made import phase_operator, small_blocks, write_ngff, zarr
from woperator.api.large_images import BlockRunner
from woperator.api.operator import Operator
from woperator.image.scale import Scale
from woperator.io.images.reading import open_in_parts, read_pages
from woperator.objects.splitting import Splitting

ngff_zarr = pytest.importorskip("ngff_zarr")
ome_types = pytest.importorskip("ome_types")
pytest.importorskip("ome_zarr")

IMAGE = np.random.default_rng(0).integers(0, 4000, (2, 3, 64, 80)).astype(np.uint16)
STEPS = {"z": 2.0, "y": 0.5, "x": 0.25}
UNITS = dict.fromkeys(STEPS, "micrometer")


@pytest.fixture(scope="module")
def model():
    return phase_operator()._model


def assert_read_rightly(path):
    pages = list(read_pages(path))
    assert np.array_equal([page.raster.values for page in pages], np.moveaxis(IMAGE, 0, -1))
    assert pages[0].scale == Scale("µm", (0.25, 0.5), 2)
    assert open_in_parts(path, 1).shape[1:] == (32, 40)
    assert open_in_parts(path, 1).scale.pixel == (0.5, 1)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_what_ome_zarr_writes(tmp_path, version):
    from ome_zarr import format, writer

    kind = format.FormatV04() if version == "0.4" else format.FormatV05()
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=kind.zarr_format)
    scale = {"c": 1.0, **STEPS}
    writer.write_image(IMAGE, group, [2], fmt=kind, axes="czyx", scale=scale, axes_units=UNITS)
    assert_read_rightly(tmp_path / "a.zarr")


@pytest.mark.parametrize(("version", "shards"), [("0.4", None), ("0.5", None), ("0.5", 2)])
def test_what_ngff_zarr_writes(tmp_path, version, shards):
    image = ngff_zarr.to_ngff_image(IMAGE, tuple("czyx"), STEPS, axes_units=UNITS)
    method = ngff_zarr.Methods.ITKWASM_BIN_SHRINK
    pyramid = ngff_zarr.to_multiscales(image, [{"z": 1, "y": 2, "x": 2}], method, chunks=24)
    ngff_zarr.to_ngff_zarr(tmp_path / "a.zarr", pyramid, version, chunks_per_shard=shards)
    assert_read_rightly(tmp_path / "a.zarr")


@pytest.mark.parametrize("kind", ["classes", "scores", "objects"])
def test_others_validate_and_read_our_outputs(tmp_path, monkeypatch, model, kind):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader
    from ome_zarr_models import v04

    small_blocks(monkeypatch.setattr)
    stack = np.stack([phases(seed)[0] for seed in (1, 2)])
    source = write_ngff(tmp_path / "in.zarr", stack, "zyx", **STEPS)
    model = with_objects(model, Splitting() if kind == "objects" else None)
    for name in ("out.zarr", "out.ome.tif"):
        BlockRunner(model).apply(source, tmp_path / name, scores=kind == "scores")
    if kind == "scores":
        wanted = np.moveaxis([Operator(model).scores(page) for page in stack], 3, 0)
        wanted = np.ceil(256 * wanted - 1).clip(0, 255)
    else:
        wanted = np.array([Operator(model).apply(page) for page in stack])

    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    ngff_zarr.validate(dict(group.attrs), "0.4", "image")
    v04.Image.from_zarr(group)
    if kind != "scores":
        ngff_zarr.validate(dict(group.attrs), "0.4", "label")
        v04.ImageLabel.from_zarr(group)
    levels = ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr", validate=True).images
    assert np.array_equal(levels[0].data, wanted)
    assert [levels[1].scale[axis] for axis in "zyx"] == [2, 1, 0.5]
    node = next(Reader(parse_url(tmp_path / "out.zarr"))())
    assert np.array_equal(node.data[1], wanted[..., ::2, ::2])

    description = tifffile.tiffcomment(tmp_path / "out.ome.tif")
    ome_types.validate_xml(description)
    pixels = ome_types.from_xml(description).images[0].pixels
    assert (pixels.size_z, pixels.physical_size_x, pixels.physical_size_z) == (2, 0.25, 2)
    assert np.array_equal(tifffile.imread(tmp_path / "out.ome.tif"), wanted)
