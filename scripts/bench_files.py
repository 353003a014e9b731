"""Time reading and writing pages, and measure the memory that a long PDF takes.

With ``--against FOLDER``, another checkout of woperator is timed too.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from measuring import print_table, run_process

ROOT = Path(__file__).resolve().parents[1]


def page() -> np.ndarray:
    """Text on A4 at 300 dpi."""
    with Image.open(ROOT / "data" / "ideal" / "text.png") as image:
        return np.tile(np.asarray(image.convert("1")), (21, 6))[:3508, :2480]


def make_files(folder: Path) -> None:
    bright = page()
    shades = bright * np.uint8(200) + np.random.default_rng(0).integers(0, 9, bright.shape, "u1")
    Image.fromarray(bright).save(folder / "1-bit.png")
    Image.fromarray(bright).save(folder / "G4.tif", compression="group4")
    Image.fromarray(shades).save(folder / "grey.png", compress_level=1)
    for bits in (12, 16):
        values = (shades.astype("u2") << (bits - 8)).astype(">u2")
        header = b"P5 %d %d %d\n" % (1000, 1000, 2**bits - 1)
        (folder / f"{bits}-bit.pgm").write_bytes(header + values[:1000, :1000].tobytes())


def least_milliseconds(work: Callable[[], Any]) -> float:
    """Of processor time, which other work on the machine disturbs least."""
    times: list[float] = []
    while sum(times) < 0.15:
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1000 * min(times)


def time_files(folder: Path) -> dict[str, float]:
    """Uses whichever woperator is first on the path."""
    import woperator

    images = sys.modules[woperator.read_image.__module__]

    def read(path: Path) -> list[np.ndarray]:
        return [page.pixels for page in images.read_pages(path)]

    work: dict[str, Any] = {f"read {p.name}": partial(read, p) for p in sorted(folder.glob("*.*"))}
    for name in ("1-bit.png", "G4.tif"):
        pages = [images.Page(page(), (300, 300))]
        work[f"write {name}"] = partial(images.write_pages, folder / "out" / name, pages)
    return {name: least_milliseconds(task) for name, task in work.items()}


def compare(folder: Path, checkouts: list[Path]) -> None:
    command = [sys.executable, __file__, "--time", str(folder)]
    best: dict[str, dict[Path, float]] = {}
    for path in checkouts * 4:  # in turns, so that a busy moment of the machine hits all
        output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(path)})
        for name, taken in json.loads(output).items():
            times = best.setdefault(name, {})
            times[path] = min(taken, times.get(path, taken))
    rows = ([name, *(f"{taken:.1f}" for taken in times.values())] for name, times in best.items())
    print_table("Processor time, in ms", ["", *map(str, checkouts)], rows)


def long_pdf(folder: Path) -> None:
    import img2pdf

    command = sys.executable, "-m", "woperator"
    pairs = "--input", ROOT / "data/input/text.png", "--ideal", ROOT / "data/ideal/text.png"
    run_process(*command, "design", *pairs, "--window", "3x3", "-o", folder / "a.wop")
    rows = []
    for count in (2, 20, 200):
        layout = img2pdf.get_fixed_dpi_layout_fun((300, 300))
        scans = [(folder / "G4.tif").read_bytes()] * count
        (folder / "in.pdf").write_bytes(img2pdf.convert(scans, layout_fun=layout))
        apply = "apply", folder / "a.wop", folder / "in.pdf", "-o", folder / "out.pdf"
        seconds, gigabytes = run_process(*command, *apply)
        rows.append([count, f"{seconds:.1f}", f"{1000 * gigabytes:.0f}"])
    print_table("A scanned PDF to a PDF", ["Pages", "Seconds", "Peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, nargs="*", default=[], metavar="FOLDER")
    parser.add_argument("--pdf", action="store_true", help="measure the long PDF instead")
    parser.add_argument("--time", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.time:
        print(json.dumps(time_files(args.time)))
        return
    with tempfile.TemporaryDirectory() as name:
        make_files(Path(name))
        if args.pdf:
            long_pdf(Path(name))
        else:
            compare(Path(name), [ROOT, *args.against])


if __name__ == "__main__":
    main()
