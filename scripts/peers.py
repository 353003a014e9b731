"""The rivals of `train`: ISauvola for pages, ilastik's random forest, and a small U-Net.

The last two are fitted on grey or colour float images and their labels, in which -1 does not
count, and return a function from an image to its labels.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Labelled = Sequence[tuple[np.ndarray, np.ndarray]]
Classifier = Callable[[np.ndarray], np.ndarray]

_FOREST_PIXELS = 100_000
_WIDTHS = (16, 32, 48, 64)
_STEPS, _BATCH, _CROP = 900, 8, 64


def isauvola(page: np.ndarray) -> np.ndarray:
    """Binarize an 8-bit grey page with doxapy's ISauvola, at its default settings."""
    import doxapy

    method = doxapy.Binarization(doxapy.Binarization.Algorithms.ISAUVOLA)
    method.initialize(page)
    output = np.empty_like(page)
    method.to_binary(output, {})
    return output


def forest(examples: Labelled, *, threads: int) -> Classifier:
    """50 trees of depth 14, on scikit-image's features at scales from 0.5 to 16."""
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    last: list[Any] = [None, None]  # as in ilastik, an image just learned from is not measured anew

    def features(image: np.ndarray) -> np.ndarray:
        if last[0] is not image:
            scales = {"sigma_min": 0.5, "sigma_max": 16, "channel_axis": -1}
            last[:] = (
                image,
                multiscale_basic_features(np.atleast_3d(image), workers=threads, **scales),
            )
        return last[1]

    rng = np.random.default_rng(0)
    share = _FOREST_PIXELS / sum(np.count_nonzero(labels >= 0) for _, labels in examples)
    rows, targets = [], []
    for image, labels in examples:
        drawn = (labels >= 0) & (rng.random(labels.shape) < share)
        rows.append(features(image)[drawn])
        targets.append(labels[drawn])
    trees = RandomForestClassifier(50, max_depth=14, n_jobs=threads, random_state=0)
    trees.fit(np.vstack(rows), np.concatenate(targets))
    return lambda image: trees.predict(np.vstack(list(features(image)))).reshape(image.shape[:2])


def unet(
    examples: Labelled, *, threads: int, grey: bool, turned: bool, steps: int = _STEPS
) -> Classifier:
    """Grey images are standardized and jittered; with `turned`, also turned and mirrored."""
    import torch

    torch.manual_seed(0)
    torch.set_num_threads(threads)
    rng = np.random.default_rng(0)

    def standardized(image: np.ndarray) -> np.ndarray:
        return np.atleast_3d((image - image.mean()) / (image.std() or 1) if grey else image)

    def crop(image: np.ndarray, labels: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
        centre = np.unravel_index(rng.choice(places), labels.shape)
        top, left = np.clip(np.subtract(centre, _CROP // 2), 0, np.subtract(labels.shape, _CROP))
        parts = [array[top : top + _CROP, left : left + _CROP] for array in (image, labels)]
        if grey:
            parts[0] = parts[0] * rng.uniform(0.75, 1.25) + rng.uniform(-0.3, 0.3)
        if turned:
            turns, mirrored = int(rng.integers(4)), rng.random() < 0.5
            parts = [np.rot90(part.swapaxes(0, 1) if mirrored else part, turns) for part in parts]
        return parts

    ready = []
    for image, labels in examples:
        widths = [(0, max(_CROP - side, 0)) for side in labels.shape]
        labels = np.pad(labels, widths, constant_values=-1)
        image = np.pad(standardized(image), [*widths, (0, 0)], "edge")
        ready.append((image, labels, np.flatnonzero(labels >= 0)))
    layers, forward = _network(image.shape[2], 1 + max(int(own.max()) for _, own in examples))
    optimizer = torch.optim.AdamW(layers.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.005, total_steps=steps)
    for _ in range(steps):
        crops = [crop(*ready[index]) for index in rng.integers(len(ready), size=_BATCH)]
        images, targets = (torch.from_numpy(np.array(part)) for part in zip(*crops, strict=True))
        scores = forward(images.permute(0, 3, 1, 2).float())
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(scores, targets.long(), ignore_index=-1).backward()
        optimizer.step()
        schedule.step()
    layers.eval()

    def classify(image: np.ndarray) -> np.ndarray:
        padded = np.pad(
            standardized(image), [(0, -side % 8) for side in (*image.shape[:2], 0)], "edge"
        )
        with torch.inference_mode():
            scores = forward(torch.from_numpy(padded)[None].permute(0, 3, 1, 2).float())[0]
        return scores.numpy().argmax(axis=0)[: image.shape[0], : image.shape[1]]

    return classify


def _network(channels: int, classes: int) -> tuple[Any, Callable[[Any], Any]]:
    """Four levels, each of two 3x3 convolutions with batch normalization."""
    import torch
    from torch import nn

    def level(inputs: int, width: int) -> Any:
        return nn.Sequential(
            *(nn.Conv2d(inputs, width, 3, padding=1, bias=False), nn.BatchNorm2d(width), nn.ReLU()),
            *(nn.Conv2d(width, width, 3, padding=1, bias=False), nn.BatchNorm2d(width), nn.ReLU()),
        )

    downs = [level(*sizes) for sizes in zip((channels, *_WIDTHS), _WIDTHS, strict=False)]
    ups = [level(_WIDTHS[i + 1] + _WIDTHS[i], _WIDTHS[i]) for i in (2, 1, 0)]
    head = nn.Conv2d(_WIDTHS[0], classes, 1)

    def forward(batch: Any) -> Any:
        skipped = []
        for down in downs[:-1]:
            skipped.append(down(batch))
            batch = nn.functional.max_pool2d(skipped[-1], 2)
        batch = downs[-1](batch)
        for up in ups:
            larger = nn.functional.interpolate(batch, scale_factor=2)
            batch = up(torch.cat([larger, skipped.pop()], dim=1))
        return head(batch)

    return nn.ModuleList([*downs, *ups, head]).to(memory_format=torch.channels_last), forward
