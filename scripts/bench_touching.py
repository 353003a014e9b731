"""The time and memory of splitting one great cluster of touching discs by blocks, at two sizes."""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

import woperator
from measuring import print_table, run_process

_TILE = 512
_PITCH = 64  # pixels between the discs' centres


def tile_of_discs() -> np.ndarray:
    """Return a tile of white discs, each of which overlaps its four neighbours."""
    y, x = np.indices((_TILE, _TILE)) % _PITCH - (_PITCH - 1) / 2
    return (np.hypot(y, x) < 0.52 * _PITCH) * np.uint8(255)


def processor_seconds_of_children() -> float:
    """Return the processor time of all finished commands, which a busy machine changes little."""
    times = os.times()
    return times.children_user + times.children_system


def rows(folder: Path, megapixels: list[float]) -> Iterator[tuple[str, ...]]:
    """Measure a slide of each size on one thread, and yield what that took."""
    tile, model, table = tile_of_discs(), folder / "copy.wop", folder / "objects.csv"
    copy = woperator.design([(tile, tile)], "1x1", foreground="white")
    copy.save(model)
    woperator.measure(copy, tile, split=True)  # compile
    for size in megapixels:
        count = round((size * 1e6) ** 0.5 / _TILE)
        side, slide = count * _TILE, folder / "discs.tif"
        tiles = (tile for _ in range(count**2))
        tifffile.imwrite(
            slide, tiles, shape=(side, side), dtype="u1", tile=tile.shape, compression="zlib"
        )
        options = "--split", "--threads", 1, "-o", table
        before = processor_seconds_of_children()
        _, peak = run_process(sys.executable, "-m", "woperator", "measure", model, slide, *options)
        seconds = processor_seconds_of_children() - before
        found = len(table.read_text("utf-8").splitlines()) - 1
        discs = (side // _PITCH) ** 2
        yield f"{side**2 / 1e6:.0f}", f"{found:,} of {discs:,}", f"{seconds:.0f}", f"{peak:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=float, nargs="+", default=[72, 720], help="in Mpx")
    with tempfile.TemporaryDirectory() as folder:
        header = "Mpx", "Objects", "Processor seconds", "Peak GB"
        print_table("Touching discs", header, rows(Path(folder), parser.parse_args().sizes))


if __name__ == "__main__":
    main()
