"""Memory and time of `apply` from disk to disk, against the same model in memory.

    python scripts/bench_slides.py slide  --sizes 0.4 4     billions of colour pixels
    python scripts/bench_slides.py volume --sizes 0.2 2     billions of voxels

The input repeats one synthetic tile of three phases, and by default the model is trained on
that. Times are of the processor, on one thread.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from scipy import ndimage

import woperator
from measuring import print_table
from woperator.cli import main as command
from woperator.image.axes import Axis
from woperator.image.output_legend import OutputLegend
from woperator.io.images.ngff import ngff_reader as reading
from woperator.io.images.ngff.ngff_writer import create_pyramid, describe_pyramid
from woperator.io.images.tiff import regions

TILES = {"slide": (512, 512), "volume": (64, 64, 64)}
IN_MEMORY = {"slide": (16, 16), "volume": (6, 6, 6)}  # tiles
STAINS = np.array([(235, 225, 235), (215, 140, 185), (110, 70, 150)])


def example(kind: str) -> tuple[np.ndarray, np.ndarray]:
    """A tile that wraps round, and its classes."""
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=TILES[kind]), 5, mode="wrap")
    labels = np.digitize(field, np.quantile(field, [0.5, 0.85])).astype(np.uint8)
    shades = STAINS[labels] if kind == "slide" else STAINS[labels, 1]
    return rng.normal(shades, 12).clip(0, 255).astype(np.uint8), labels


def as_jpeg(tile: np.ndarray) -> bytes:
    return bytes(imagecodecs.jpeg8_encode(tile, level=75))


def write_input(folder: Path, kind: str, tile: np.ndarray, pixels: float) -> tuple[Path, int]:
    """A JPEG-compressed TIFF, or an OME-Zarr whose chunks are links to one file."""
    ndim = len(TILES[kind])
    count = round(pixels ** (1 / ndim) / len(tile))
    side = count * len(tile)
    if kind == "slide":
        tiles = itertools.repeat(as_jpeg(tile), count**2)
        options: dict[str, Any] = {"tile": TILES[kind], "compression": "jpeg", "bigtiff": True}
        tifffile.imwrite(folder / "in.tif", tiles, shape=(side, side, 3), dtype="u1", **options)
        return folder / "in.tif", side**2
    path, axes = folder / "in.ome.zarr", tuple(Axis(name, side) for name in "zyx")
    contents = OutputLegend(tile.dtype, ())
    create_pyramid(path, axes, contents, tile.shape)[0].write(0, np.s_[0:64, 0:64, 0:64], tile)
    describe_pyramid(path, "in", axes, contents, 1)
    for place in list(np.ndindex(count, count, count))[1:]:
        chunk = path.joinpath("0", *map(str, place))
        chunk.parent.mkdir(parents=True, exist_ok=True)
        chunk.hardlink_to(path / "0/0/0/0")
    return path, side**3


def timed_apply(arguments: list[str]) -> None:
    """In a process of its own. Print its seconds, those spent decoding, and its peak in GB."""
    decoding = []

    def timed(function: Any) -> Any:
        def call(*given: Any) -> Any:
            started = time.process_time()
            result = function(*given)
            decoding.append(time.process_time() - started)
            return result

        return call

    reading._read_box = timed(reading._read_box)
    regions._read_region = timed(regions._read_region)
    assert command(["apply", *arguments, "--threads", "1"]) == 0
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
    peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    print(json.dumps([time.process_time(), sum(decoding), peak]))


def rows(args: argparse.Namespace, folder: Path) -> Iterator[list[str]]:
    kind, sizes, suffix, model = args.kind, args.sizes, args.suffix, args.model or folder / "m.wop"
    tile, labels = example(kind)
    options: dict[str, Any] = {"ndim": 3} if kind == "volume" else {}
    if not model.exists():
        woperator.train([(tile, labels)], classes=True, **options).save(model)
    operator = woperator.load(model)
    seen = imagecodecs.jpeg8_decode(as_jpeg(tile)) if kind == "slide" else tile
    whole = np.tile(seen, IN_MEMORY[kind] + (1,) * (kind == "slide"))
    operator.apply(tile)
    started = time.process_time()
    speed = operator.apply(whole, threads=1).size / (time.process_time() - started) / 1e6
    del whole
    print(f"| {operator!r}, reach {operator.reach}: {speed:.1f} million a second in memory |")
    for size in sizes:
        with tempfile.TemporaryDirectory(dir=folder) as own:
            source, pixels = write_input(Path(own), kind, tile, size * 1e9)
            child = __file__, "--apply", model, source, "-o", f"{own}/out{suffix}"
            output = subprocess.check_output([sys.executable, *map(str, child)], text=True)
        seconds, decoding, peak = json.loads(output.splitlines()[-1])
        net = pixels / (seconds - decoding) / 1e6
        times = f"{seconds:.0f}", f"{decoding:.0f}", f"{net:.1f}", f"{net / speed:.0%}"
        yield [f"{pixels / 1e9:.2f}", f"{peak:.2f}", *times]


def main() -> None:
    if sys.argv[1:2] == ["--apply"]:
        return timed_apply(sys.argv[2:])
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=TILES)
    parser.add_argument("--sizes", type=float, nargs="+", default=[0.1], help="in billions")
    parser.add_argument("--suffix", default=".ome.zarr", help="of the output; or .ome.tif")
    parser.add_argument("--model", type=Path, help="one to use; if there is none, it is trained")
    args = parser.parse_args()
    header = "Billions", "Peak GB", "Seconds", "Decoding", "Millions/s without", "Of that in memory"
    with tempfile.TemporaryDirectory() as folder:
        print_table(args.kind, header, rows(args, Path(folder)))


if __name__ == "__main__":
    main()
