"""OME-Zarr that is damaged, old, new or unusual."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import tifffile

import woperator
from slides_made import write_ngff, zarr
from woperator import InputError
from woperator.image.scale import Scale
from woperator.io.images.finding import find_images
from woperator.io.images.reading import open_in_parts, read_pages

numcodecs = pytest.importorskip("numcodecs")

BLOSC_CODECS = ("blosclz", "lz4", "lz4hc", "zlib", "zstd")
OTHER_CODECS = ("zstd", "gzip", "zlib", "lz4", "bz2", "lzma")


def square(shape=(64, 64)):
    image = np.zeros(shape, np.uint8)
    image[..., 10:30, 25:45] = 255
    return image


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    """A model that changes nothing."""
    path = tmp_path_factory.mktemp("same") / "m.wop"
    woperator.design([(square(), square())], "1x1", foreground="white").save(path)
    return path


def restate(file, **entries):
    file.write_text(json.dumps(json.loads(file.read_text()) | entries))


def storages():
    """Options of `create_array` for each way of storing chunks, by name."""
    codecs = zarr.codecs
    version_2 = {"raw": None} | {name: {"id": name} for name in OTHER_CODECS}
    version_2 |= {f"blosc-{name}": {"id": "blosc", "cname": name} for name in BLOSC_CODECS}
    version_2["blosc-stored"] = {"id": "blosc", "clevel": 0}
    version_3 = {"raw": None, "zstd": codecs.ZstdCodec(), "gzip": codecs.GzipCodec()}
    version_3 |= {f"blosc-{name}": codecs.BloscCodec(cname=name) for name in BLOSC_CODECS}
    for name in ("blosc", *OTHER_CODECS):
        version_3[f"numcodecs-{name}"] = {"name": f"numcodecs.{name}", "configuration": {}}
    version_3["blosc-checksum"] = [codecs.BloscCodec(), codecs.Crc32cCodec()]

    options = {f"2-{name}": {"compressors": codec} for name, codec in version_2.items()}
    options["2-blosc-filter"] = {"compressors": None, "filters": [numcodecs.Blosc()]}
    options |= {f"3-{name}": {"compressors": codec} for name, codec in version_3.items()}
    for inner in ("raw", "zstd", "blosc-lz4"):
        for location in ("start", "end"):
            for checksums in ([], [codecs.Crc32cCodec()]):
                sharding = codecs.ShardingCodec(
                    chunk_shape=(32, 32),
                    codecs=[codecs.BytesCodec(), *filter(None, [version_3[inner]])],
                    index_codecs=[codecs.BytesCodec(), *checksums],
                    index_location=location,
                )
                name = f"3-shard-{inner}-{location}-{len(checksums)}"
                options[name] = {"serializer": sharding, "compressors": None}
    return options


def read_every_cut(folder):
    """Cut a chunk of each storage at many lengths. Each must give the right pixels or an error."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 4, (64, 128)).astype(np.uint8)
    pixels[:16] = rng.integers(0, 256, (16, 128))
    pixels[:32, 64:96] = 0  # a chunk that its shard leaves out
    pixels[48:] = 255  # which, in a shard's index, would mean that too
    boxes = [np.s_[0:1, 0:64, 0:128], np.s_[0:1, 40:64, 100:128]]
    for name, options in storages().items():
        print(name, flush=True)
        version = "0.4" if name.startswith("2") else "0.5"
        path = write_ngff(folder / f"{name}.zarr", pixels, version=version)
        array = zarr.open_group(path).create_array(
            "s0", data=pixels, chunks=(64, 64), overwrite=True, **options
        )
        file = path / "s0" / array.metadata.encode_chunk_key((0, 1))
        whole = file.read_bytes()
        image = open_in_parts(path)
        near_the_end = len(whole) - np.array([0, 1, 2, 4, 8, 16, 32, 64])
        for length in [*near_the_end, 0, 1, 12, 15, 16, 17, 68, *rng.integers(0, len(whole), 12)]:
            file.write_bytes(whole[:length])
            for box in boxes:
                try:
                    (raster,) = image.read(0, box)
                except InputError as error:
                    assert length < len(whole), error
                    assert f"{name}.zarr: it is truncated or damaged" in str(error)
                else:
                    assert np.array_equal(raster.values, pixels[box[1:]]), (name, length)


@pytest.mark.slow
def test_a_cut_chunk_gives_the_right_pixels_or_an_error(tmp_path):
    code = (
        f"import sys, pathlib; sys.path[:] = {sys.path!r}; import {__name__} as tests; "
        "tests.read_every_cut(pathlib.Path(sys.argv[1]))"
    )
    run = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-40:] + run.stderr


def test_a_cut_chunk_is_named_and_nothing_is_written(command, tmp_path, same):
    pixels = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    path = write_ngff(tmp_path / "a.zarr", pixels)
    zarr.open_group(path).create_array(
        "s0", data=pixels, compressors={"id": "blosc"}, overwrite=True
    )
    (path / "s0" / "0.0").write_bytes((path / "s0" / "0.0").read_bytes()[:-1])
    status, _, messages = command("apply", same, path, "-o", tmp_path / "b.png")
    assert status and "s0/0.0 ends too soon" in " ".join(messages.split())
    assert not (tmp_path / "b.png").exists()


@pytest.mark.parametrize("shape", [(1, 10**8, 10**8), (10**10, 8, 8), (2**40, 2**40, 2**40)])
def test_a_vast_array_without_chunks_is_refused_and_the_batch_goes_on(
    command, tmp_path, same, shape
):
    path = write_ngff(tmp_path / "in" / "a.zarr", square((1, 64, 64)), "tyx")
    restate(path / "s0" / ".zarray", shape=shape)
    write_ngff(tmp_path / "in" / "b.zarr", square())
    status, _, messages = command("apply", same, tmp_path / "in", "-o", tmp_path / "out")
    assert status and "a.zarr" in messages and "it claims" in " ".join(messages.split())
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.zarr"]


@pytest.mark.parametrize("separator", ["/", "."])
def test_old_versions_do_not_state_where_their_chunks_are(tmp_path, separator):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    encoding = {"name": "v2", "separator": separator}
    data = square((1, 1, 1, 64, 64))
    group.create_array("0", data=data, chunks=(1, 1, 1, 32, 32), chunk_key_encoding=encoding)
    file = tmp_path / "a.zarr" / "0" / ".zarray"
    metadata = json.loads(file.read_text())
    del metadata["dimension_separator"]
    file.write_text(json.dumps(metadata))
    (page,) = read_pages(tmp_path / "a.zarr")
    assert np.array_equal(page.raster.values, square())


def write_with_coordinate_systems(path, version, transformations):
    write_ngff(path, square(), version="0.5")
    systems = [
        {"name": name, "axes": [{"name": axis, "type": "space", "unit": unit} for axis in "yx"]}
        for name, unit in (("stage", "millimeter"), ("own", "micrometer"))
    ]
    sequence = {"type": "sequence", "transformations": transformations, "output": {"name": "own"}}
    pyramid = {
        "coordinateSystems": systems,
        "datasets": [{"path": "s0", "coordinateTransformations": [sequence]}],
        "coordinateTransformations": [{"type": "scale", "scale": [0.001, 0.001]}],
    }
    restate(path / "zarr.json", attributes={"ome": {"version": version, "multiscales": [pyramid]}})
    return path


def test_coordinate_systems_give_the_units(tmp_path):
    steps = [
        {"type": "scale", "scale": [0.5, 0.25]},
        {"type": "translation", "translation": [3, 4]},
    ]
    image = open_in_parts(write_with_coordinate_systems(tmp_path / "a.zarr", "0.6", steps))
    assert image.scale == Scale("µm", pixel=(0.25, 0.5))
    assert [axis.offset for axis in image.axes] == [3, 4]
    with pytest.raises(InputError, match=r"b\.zarr: it is OME-Zarr 0\.10"):
        open_in_parts(write_with_coordinate_systems(tmp_path / "b.zarr", "0.10", steps))
    turned = [{"type": "rotation", "rotation": [[0, 1], [-1, 0]]}]
    with pytest.raises(InputError, match=r"unsupported .*'rotation'"):
        open_in_parts(write_with_coordinate_systems(tmp_path / "c.zarr", "0.6", turned))


def test_a_mirrored_axis_is_kept_but_measures_are_positive(command, tmp_path, same):
    path = write_ngff(tmp_path / "a.zarr", square((2, 64, 64)), "tyx", t=30, y=-0.5, x=0.5)
    attributes = json.loads((path / ".zattrs").read_text())
    attributes["multiscales"][0]["axes"][0]["unit"] = "ms"
    restate(path / ".zattrs", **attributes)
    assert list(woperator.measure(woperator.load(same), path)["area_um2"]) == [100, 100]
    assert command("apply", same, path, "-o", tmp_path / "b.zarr")[0] == 0
    (pyramid,) = zarr.open_group(tmp_path / "b.zarr", mode="r").attrs["multiscales"]
    assert pyramid["axes"][0]["unit"] == "millisecond"
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [30, -0.5, 0.5]
    assert command("apply", same, path, "-o", tmp_path / "b.ome.tif")[0] == 0
    assert open_in_parts(tmp_path / "b.ome.tif").scale.pixel == (0.5, 0.5)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_empty_group_does_not_make_a_folder_an_image(tmp_path, zarr_format):
    zarr.open_group(tmp_path, zarr_format=zarr_format)
    tifffile.imwrite(tmp_path / "a.tif", square())
    write_ngff(tmp_path / "b", square(), version="0.4" if zarr_format == 2 else "0.5")
    assert [path.name for path in find_images(tmp_path)] == ["a.tif", "b"]
