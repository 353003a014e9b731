"""OME-Zarr and pyramidal TIFF files, written without woperator."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import woperator
from made_up import with_classes
from woperator.image.classes import Classes
from woperator.io.chunked import opening
from woperator.io.images.ngff import ngff_writer as writing
from woperator.operators.running.blocks import grid

zarr = pytest.importorskip("zarr")

TYPES = {"t": "time", "c": "channel"}


def write_ngff(path, array, axes=None, chunks=None, *, version="0.4", levels=1, names=(), **steps):
    """Each level has every other row and column of the one before. `steps` are in µm."""
    axes = axes or ("yx", "yxc")[array.ndim - 2]
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for level in range(levels):
        factors = [2**level if name in "yx" else 1 for name in axes]
        own = array[tuple(slice(None, None, factor) for factor in factors)]
        group.create_array(f"s{level}", data=own, chunks=chunks or own.shape)
        scale = [steps.get(name, 1.0) * factor for name, factor in zip(axes, factors, strict=True)]
        changes = [{"type": "scale", "scale": scale}]
        datasets.append({"path": f"s{level}", "coordinateTransformations": changes})
    described = [
        {"name": name, "type": TYPES.get(name, "space")}
        | ({"unit": "micrometer"} if name in steps else {})
        for name in axes
    ]
    stated = {"multiscales": [{"version": version, "axes": described, "datasets": datasets}]}
    if names:
        stated["omero"] = {"channels": [{"label": name} for name in names]}
    group.attrs.update(stated if version == "0.4" else {"ome": {"version": version, **stated}})
    return path


def read_level(path, level=0):
    if path.suffix == ".zarr":
        return zarr.open_group(path, mode="r")[str(level)][...]
    return tifffile.imread(path, level=level)


def write_slide(path, array, axes=None, *, levels=1, tile=(32, 48), metadata=(), **options):
    """A tiled OME-TIFF."""
    axes = axes or ("YX", "YXS")[array.ndim - 2]
    options |= {"tile": tile, "photometric": "rgb" if "S" in axes else "minisblack"}
    with tifffile.TiffWriter(path, ome=True) as tiff:
        tiff.write(array, subifds=levels - 1, metadata={"axes": axes, **dict(metadata)}, **options)
        for level in range(1, levels):
            index = tuple(slice(None, None, 2**level if name in "YX" else 1) for name in axes)
            tiff.write(np.ascontiguousarray(array[index]), subfiletype=1, **options)
    return path


def files_in(path):
    """The bytes of a file, or of all those in a folder."""
    files = [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]
    return {file.relative_to(path): file.read_bytes() for file in files}


def phase_operator():
    """A trained cascade with coarse levels, for three classes."""
    model = woperator.load(Path(__file__).parent / "stored_models" / "v2-classes.wop")._model
    return woperator.Operator(with_classes(model, Classes((0, 1, 2))))


def small_blocks(change=setattr):
    """Make images of a hundred pixels a side go the way of slides."""
    change(grid, "BLOCK_PIXELS", 64 * 64)
    change(grid, "FLAT_CHUNK", (1, 32, 32))
    change(grid, "DEEP_CHUNK", (16, 32, 32))
    change(opening, "LARGE_PIXELS", 32 * 32)
    change(writing, "_SMALLEST_SIDE", 32)


def tables_by_blocks(runner, source, target, selection):
    with runner.measured(source, target, selection) as measured:
        return measured.tables
