"""Measure `train --restore` beside other denoisers, for docs/restoring.md. All on one thread.

A peer that is not installed is left out: they are OpenCV, ``bm3d`` and PyTorch.
"""

import importlib.util
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.metrics import structural_similarity

import woperator
from measuring import print_table, processor, side_by_side
from tasks import argument_parser, files_of

Pair = tuple[np.ndarray, np.ndarray]
Method = Callable[[np.ndarray], np.ndarray]

SETS = ("photos", "widefield", "stains")

_NOISE = 25  # the deviation that is added to photographs, and is not clipped
_TUNING_PAIRS = 3  # of the training part, on whose middles a peer's strength is chosen
_TUNING_SIDE = 180
_TIMED_SIDE = 512


def pairs_of(data: Path, name: str, part: str) -> list[Pair]:
    """Read a set's inputs and ideal images. Photographs get seeded noise, as floats."""
    if name != "photos":
        return [(_grey(source), _grey(ideal)) for source, ideal in files_of(data, name, part)]
    rng = np.random.default_rng(0 if part == "train" else 1)
    cleans = map(_grey, sorted((data / name / part).glob("*.png")))
    return [
        (rng.normal(clean, _NOISE).astype(np.float32), clean.astype(np.float32)) for clean in cleans
    ]


def quality(name: str, method: Method, pairs: list[Pair]) -> tuple[float, float]:
    """Return the mean PSNR and SSIM. For `widefield`, each output first gets a gain and offset."""
    scores = []
    for image, ideal in pairs:
        output, clean = method(image).astype(float), ideal.astype(float)
        if name == "widefield":
            output = np.polyval(np.polyfit(output.ravel(), clean.ravel(), 1), output)
        output = output.clip(0, 255)
        psnr = 10 * np.log10(255**2 / np.mean(np.square(output - clean)))
        scores.append((psnr, structural_similarity(output, clean, data_range=255)))
    psnr, ssim = np.mean(scores, axis=0)
    return psnr, ssim


def rows_for(data: Path, name: str, seeds: list[int]) -> Iterator[list[object]]:
    """Yield the quality and the speed of each method on one set."""
    training, tests = pairs_of(data, name, "train"), pairs_of(data, name, "test")
    started = time.process_time()
    operators = [woperator.train(training, restore=True, seed=seed, threads=1) for seed in seeds]
    fit = f"{(time.process_time() - started) / len(seeds):.0f}"
    ours = [partial(op.apply, threads=1) for op in operators]
    peers = {} if name == "stains" else _tuned_peers(name, training)  # they only remove noise

    timed = np.pad(tests[0][0], (0, _TIMED_SIDE), "symmetric")[:_TIMED_SIDE, :_TIMED_SIDE].copy()
    methods: dict[str, Method] = {"woperator": ours[0], **peers}
    if importlib.util.find_spec("torch"):
        methods["A network of DnCNN's shape"] = _dncnn()
    seconds = side_by_side({key: partial(run, timed) for key, run in methods.items()}, rounds=2)

    def cells(scores: tuple[float, float] | None, method: str) -> list[str]:
        psnr_and_ssim = ["", ""] if scores is None else [f"{scores[0]:.2f}", f"{scores[1]:.3f}"]
        speed = timed.size / 1e6 / seconds[method]
        return [*psnr_and_ssim, f"{speed:.3g}", f"{seconds[method] / seconds['woperator']:.3g}"]

    by_seed = np.array([quality(name, method, tests) for method in ours])
    print(f"{name}, PSNR by seed: {by_seed[:, 0].round(2)}")
    yield [
        f"`{name}`",
        "Input",
        *cells(quality(name, np.asarray, tests), "woperator")[:2],
        "",
        "",
        "",
    ]
    yield ["", "woperator", *cells(tuple(by_seed.mean(axis=0)), "woperator"), fit]
    for key in list(methods)[1:]:
        yield ["", key, *cells(quality(name, peers[key], tests) if key in peers else None, key), ""]


def _tuned_peers(name: str, training: list[Pair]) -> dict[str, Method]:
    """Return each peer that is installed, at the strength that is best on some training pairs."""
    strengths: dict[str, tuple[Callable[..., np.ndarray], tuple[float, ...]]] = {
        "Gaussian blur": (_gaussian, (0.8, 1, 1.25, 1.5, 2, 2.5, 3))
    }
    if importlib.util.find_spec("cv2"):
        strengths["OpenCV's non-local means"] = _nonlocal_means, (15, 20, 25, 30, 40)
    if importlib.util.find_spec("bm3d"):
        strengths["BM3D"] = _bm3d, (_NOISE,) if name == "photos" else (25, 35, 50, 70)
    middles = [
        (_middle(image), _middle(ideal))
        for image, ideal in training[:: len(training) // _TUNING_PAIRS]
    ]
    tuned = {}
    for key, (function, choices) in strengths.items():
        candidates: list[Method] = [partial(function, strength=strength) for strength in choices]
        tuned[key] = max(candidates, key=lambda method: quality(name, method, middles)[0])
    return tuned


def _gaussian(image: np.ndarray, *, strength: float) -> np.ndarray:
    return ndimage.gaussian_filter(image.astype(np.float32), strength)


def _nonlocal_means(image: np.ndarray, *, strength: float) -> np.ndarray:
    import cv2

    cv2.setNumThreads(1)
    return cv2.fastNlMeansDenoising(np.rint(image).clip(0, 255).astype(np.uint8), h=strength)


def _bm3d(image: np.ndarray, *, strength: float) -> np.ndarray:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return 255 * bm3d.bm3d(image / 255, strength / 255, profile)


def _dncnn() -> Method:
    """Return 17 untrained layers of 64 filters of 3 by 3, which take as long as trained ones."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    layers = [nn.Conv2d(1, 64, 3, padding=1), nn.ReLU(inplace=True)]
    for _ in range(15):  # batch normalization would be folded into these
        layers += [nn.Conv2d(64, 64, 3, padding=1), nn.ReLU(inplace=True)]
    network = nn.Sequential(*layers, nn.Conv2d(64, 1, 3, padding=1))
    network = network.to(memory_format=torch.channels_last).eval()

    def denoise(image: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            return network(torch.from_numpy(image).float()[None, None])[0, 0].numpy()

    return denoise


def _grey(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path).convert("L"))


def _middle(image: np.ndarray) -> np.ndarray:
    top, left = ((side - _TUNING_SIDE) // 2 for side in image.shape)
    return image[top : top + _TUNING_SIDE, left : left + _TUNING_SIDE]


def main() -> None:
    """Print one table for the sets that the command line names."""
    parser = argument_parser(__doc__, SETS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())
    header = ["", "", "PSNR, dB", "SSIM", "Mpx/s", "Times our time", "Fit, s"]
    rows = (row for name in args.only for row in rows_for(args.data, name, args.seeds))
    print_table("Restoration", header, rows)


if __name__ == "__main__":
    main()
