"""Volumes: `train --3d` against a small 3-D U-Net, a 3×3×3 table against SciPy, and small slices.

All on one thread, and in processor time.
"""

import math
import resource
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import woperator
from measuring import print_table, processor
from tasks import argument_parser, files_of
from woperator.api.file_actions import output_page
from woperator.api.operator import Operator
from woperator.image.axes import describe_axes
from woperator.io.images.page import Page
from woperator.io.images.stacks import Stack
from woperator.io.images.volumes import map_pages
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.sampling.window import window_points, with_plane_index

_WIDTHS, _STEPS, _BATCH, _CUBE = (8, 16, 32), 600, 2, 32
_WARM_STEPS = 3


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def best_of(rounds: int, *rivals: Callable[[], Any]) -> list[float]:
    """They take turns."""
    return list(np.min([[timed(work)[1] for work in rivals] for _ in range(rounds)], axis=0))


def unet_3d(
    examples: Sequence[Sequence[np.ndarray]], steps: int
) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """The network after so many steps, and the seconds that all `_STEPS` would take."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)

    def level(inputs: int, width: int) -> Any:
        pairs = (nn.Conv3d(own, width, 3, padding=1, bias=False) for own in (inputs, width))
        return nn.Sequential(*(p for c in pairs for p in (c, nn.BatchNorm3d(width), nn.ReLU())))

    downs = [level(*sizes) for sizes in zip((1, *_WIDTHS), _WIDTHS, strict=False)]
    ups = [level(_WIDTHS[i + 1] + _WIDTHS[i], _WIDTHS[i]) for i in (1, 0)]
    head = nn.Conv3d(_WIDTHS[0], 1 + max(int(labels.max()) for _, labels in examples), 1)
    layers = nn.ModuleList([*downs, *ups, head]).to(memory_format=torch.channels_last_3d)

    def forward(volumes: np.ndarray) -> Any:
        batch, skipped = torch.from_numpy(volumes[:, None]).float(), []
        for down in downs[:-1]:
            skipped.append(down(batch))
            batch = nn.functional.max_pool3d(skipped[-1], 2)
        batch = downs[-1](batch)
        for up in ups:
            larger = nn.functional.interpolate(batch, scale_factor=2)
            batch = up(torch.cat([larger, skipped.pop()], dim=1))
        return head(batch)

    def standardized(volume: np.ndarray) -> np.ndarray:
        return ((volume - volume.mean()) / volume.std()).astype(np.float32)

    def cube(volume: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
        box = tuple(
            slice(at, at + _CUBE) for at in rng.integers(np.subtract(labels.shape, _CUBE - 1))
        )
        return [volume[box] * rng.uniform(0.75, 1.25) + rng.uniform(-0.3, 0.3), labels[box]]

    ready = []
    for volume, labels in examples:
        widths = [(0, max(_CUBE - side, 0)) for side in labels.shape]
        padded = np.pad(labels.astype(np.int8), widths, constant_values=-1)
        ready.append((np.pad(standardized(volume), widths, "edge"), padded))
    optimizer = torch.optim.AdamW(layers.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.005, total_steps=steps)

    def step() -> None:
        cubes = [cube(*ready[index]) for index in rng.integers(len(ready), size=_BATCH)]
        volumes, targets = map(np.array, zip(*cubes, strict=True))
        optimizer.zero_grad()
        wanted = torch.from_numpy(targets).long()
        nn.functional.cross_entropy(forward(volumes), wanted, ignore_index=-1).backward()
        optimizer.step()
        schedule.step()

    seconds = [timed(step)[1] for _ in range(steps)]
    layers.eval()

    def classify(volume: np.ndarray) -> np.ndarray:
        padded = np.pad(standardized(volume), [(0, -side % 4) for side in volume.shape], "edge")
        with torch.inference_mode():
            found = forward(padded[None])[0].numpy().argmax(axis=0)
        return found[tuple(map(slice, volume.shape))]

    return classify, _STEPS * float(np.mean(seconds[_WARM_STEPS:]))


def trained(data: Path, name: str, steps: int, folder: Path | None) -> list[str]:
    """A model that is in `folder` is used again, and any other is saved there."""
    pairs, tests = (files_of(data, name, part) for part in ("train", "test"))
    path, fit = None if folder is None else folder / f"{name}.wop", "-"
    if path is not None and path.exists():
        op = woperator.load(path)
    else:
        op, seconds = timed(lambda: woperator.train(pairs, classes=True, ndim=3, threads=1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        fit = f"{seconds:.0f} s, {peak:.1f} GB"
        if path is not None:
            op.save(path)
    scores = woperator.evaluate(op, tests, threads=1)
    dice = 100 * np.mean([own.f1 for own in scores.per_class[1:]])
    network, its_fit = unet_3d([list(map(tifffile.imread, pair)) for pair in pairs], steps)
    volumes = [tifffile.imread(source) for source, _ in tests]
    parts = [volume[:, :256, :256] for volume in volumes[:8]]  # the network takes much memory
    ours, theirs = best_of(
        2, lambda: [op.apply(own, threads=1) for own in volumes], lambda: list(map(network, parts))
    )
    ours, theirs = sum(v.size for v in volumes) / ours, sum(p.size for p in parts) / theirs
    speeds = f"{ours / 1e6:.1f}", f"{theirs / 1e6:.2f}", f"{ours / theirs:.0f}×"
    return [name, f"{100 * scores.error:.3g} ({dice:.1f})", fit, f"{its_fit:.0f} s", *speeds]


def one_table(window: str, *, smooth: bool) -> list[str]:
    rng, points = np.random.default_rng(0), window_points(window)
    noise = rng.standard_normal((128, 256, 256), np.float32)
    volume = (ndimage.gaussian_filter(noise, 2) if smooth else noise) > 0
    scores = rng.integers(-100, 100, 1 << len(points), np.int8)
    op = Operator(
        TableModel((TableStage(0, (Table(with_plane_index(points), scores),)),), version=3, ndim=3)
    )
    weights, white = np.zeros((3, 3, 3), np.int32), scores > 0
    weights[*(points + 1).T] = 1 << np.arange(len(points))

    def by_scipy() -> np.ndarray:
        return white[ndimage.correlate(volume.view(np.uint8), weights, np.int32, "constant")]

    assert np.array_equal(op.apply(volume), by_scipy())
    ours, theirs = best_of(3, lambda: op.apply(volume, threads=1), by_scipy)
    speeds = (f"{volume.size / seconds / 1e6:.0f}" for seconds in (ours, theirs))
    kind = "blobs" if smooth else "noise"
    return [f"{len(points)} points, {kind}", *speeds, f"{theirs / ours:.0f}×"]


def small_slices(op: Operator, shape: tuple[int, int]) -> list[str]:
    """The same pixels as one image, as a stack's pages, and as separate arrays."""
    noise = np.random.default_rng(0).standard_normal((1024, 1024))
    image = (128 + 600 * ndimage.gaussian_filter(noise, 4)).clip(0, 255).astype(np.uint8)
    corners = np.ndindex(*np.floor_divide(image.shape, shape))
    slices = [
        image[y * shape[0] :, x * shape[1] :][: shape[0], : shape[1]].copy() for y, x in corners
    ]
    stack = Stack(describe_axes("Z", (len(slices),), shape))

    def convert(page: Page) -> Page:
        return Page(
            output_page(op._runner, page.raster, None, "", form="output", kind="shades", threads=1)
        )

    whole, stacked, apart = best_of(
        2,
        lambda: op.apply(image, threads=1),
        lambda: list(map_pages(convert, (Page(own, stack=stack) for own in slices))),
        lambda: [op.apply(own, threads=1) for own in slices[:16]],
    )
    pace = whole / image.size * math.prod(shape)
    shares = pace * len(slices) / stacked, pace * len(slices[:16]) / apart
    return [f"{shape[0]} × {shape[1]}", *(f"{share:.0%}" for share in shares)]


def main() -> None:
    parser = argument_parser(__doc__, ("hippocampus", "neurons", "table", "slices"))
    parser.add_argument("--steps", type=int, default=20, help="of the U-Net, to time its fit by")
    parser.add_argument("--models", type=Path, help="a folder in which to keep the models")
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)  # the slices are made up
    print(processor())
    if names := [name for name in ("hippocampus", "neurons") if name in args.only]:
        header = "", "Error, % (Dice)", "Fit", "U-Net's fit", "Mvoxel/s", "U-Net's", "Ratio"
        rows = (trained(args.data, name, args.steps, args.models) for name in names)
        print_table("train --3d", header, rows)
    if "table" in args.only:
        rows = (one_table(w, smooth=s) for w in ("ball:1", "3x3x3") for s in (True, False))
        print_table("One table", ("", "Mvoxel/s", "SciPy's", "Ratio"), rows)
    if "slices" in args.only:
        op = woperator.load(Path(__file__).parents[1] / "tests/stored_models/v3-classes.wop")
        rows = (small_slices(op, shape) for shape in ((50, 35), (128, 128), (256, 256)))
        print_table("Speed beside one large image", ("Slices", "Of a stack", "Apart"), rows)


if __name__ == "__main__":
    main()
