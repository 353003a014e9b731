"""This checkout beside another, such as the last release: first use, and speed on each path."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import AVX2, print_table, run_process

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "tests" / "stored_models"
PYTHON = sys.executable, "-P"  # so that PYTHONPATH alone says which woperator runs
PATHS = {
    "AVX2": AVX2,
    "Native": {},
    "Plain": {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""},
}
MODELS = "3x3", "4x4", "Format 1, binary", "Format 1, grey"

# It uses only the public interface, which both checkouts have.
_SPEEDS = """
import sys, timeit, warnings, numpy as np, woperator
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
noise, grey = rng.random((3000, 3000)) < 0.3, rng.integers(256, size=(1000, 1000), dtype=np.uint8)
pair = noise[:600, :600], noise[-600:, -600:]
ops = [woperator.design([pair], f"{n}x{n}", include=range(n * n)) for n in (3, 4)]
ops += [woperator.load(f"{sys.argv[1]}/v1-{kind}.wop") for kind in ("stages", "grey")]
for op, image in zip(ops, (noise, noise, noise[:1000], grey)):
    times = timeit.repeat(lambda: op.apply(image, threads=1), number=1, repeat=9)
    print(image.size / 1e6 / min(times))
"""


def first_uses(checkouts: list[Path], rounds: int) -> Iterator[tuple[str, ...]]:
    source, ideal = (ROOT / "data" / role / "coins.png" for role in ("input", "ideal"))
    pair = "--input", source, "--ideal", ideal

    def run(checkout: Path, *command: Any, **more: str) -> float:
        return run_process(
            *PYTHON, "-m", "woperator", *command, PYTHONPATH=str(checkout), **AVX2, **more
        )[0]

    def compiling(checkout: Path, command: tuple[Any, ...]) -> float:
        """By how much the first run is slower than the second."""
        with tempfile.TemporaryDirectory() as cache:
            first, second = (run(checkout, *command, NUMBA_CACHE_DIR=cache) for _ in range(2))
        return first - second

    with tempfile.TemporaryDirectory() as folder:
        model, samples, output = (Path(folder, name) for name in ("m.wop", "s.dat", "out.png"))
        design = "design", *pair, "--window", "4x4", "--max-samples", 1152, "-o", model
        run(checkouts[1], *design)
        run(checkouts[1], "sample", *design[1:-1], samples)
        commands = {
            "apply, one table": ("apply", model, source, "-o", output),
            "select --solver ucs": ("select", samples, "--solver", "ucs"),
            "design --solver ucs": (*design, "--solver", "ucs"),
        }
        rivals = {name: [command] * 2 for name, command in commands.items()}
        rivals["apply, a grey model of each one's own"] = [
            ("apply", STORED / f"v{version}-grey.wop", STORED / "grey.png", "-o", output)
            for version in (2, 1)
        ]
        for name, both in rivals.items():
            turns = [list(map(compiling, checkouts, both)) for _ in range(rounds)]
            own, theirs = map(min, *turns, turns[0])
            yield name, f"{own:.1f}", f"{theirs:.1f}", f"{own / theirs:.2f}"


def speeds(checkouts: list[Path], rounds: int) -> Iterator[tuple[str, ...]]:
    def measure(checkout: Path, path: dict[str, str]) -> list[float]:
        environment = os.environ | path | {"PYTHONPATH": str(checkout)}
        printed = subprocess.check_output([*PYTHON, "-c", _SPEEDS, STORED], env=environment)
        return list(map(float, printed.split()))

    for name, path in PATHS.items():
        turns = [[measure(checkout, path) for checkout in checkouts] for _ in range(rounds)]
        own, theirs = (list(map(max, *side, side[0])) for side in zip(*turns, strict=True))
        yield name, *(f"{a:,.0f} ({a / b:.2f})" for a, b in zip(own, theirs, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a folder that holds another woperator/")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if not (args.other / "woperator").is_dir():
        parser.error(f"{args.other} has no folder woperator")
    checkouts = [ROOT, args.other.absolute()]
    header = "", "This, s", "The other, s", "Ratio"
    print_table("Compilation on first use, with AVX2", header, first_uses(checkouts, args.rounds))
    print_table("Mpx/s, and times the other's", ("", *MODELS), speeds(checkouts, args.rounds))


if __name__ == "__main__":
    main()
