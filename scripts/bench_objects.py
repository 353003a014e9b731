"""Measure how fast objects are found, for docs/objects.md. All on one thread."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.measure import regionprops_table
from skimage.morphology import h_maxima
from skimage.segmentation import watershed

import woperator
from measuring import print_table, processor
from peers import unet
from tasks import argument_parser, files_of
from woperator.objects.properties import measure_labels
from woperator.objects.splitting import ElevationMap, Splitting, renumbered, split_by_shape
from woperator.objects.watershed import find_basins

_SIDE = 1024
_PROPERTIES = (
    *("label", "area", "centroid", "equivalent_diameter_area", "perimeter", "extent", "bbox"),
    *("axis_major_length", "axis_minor_length", "eccentricity"),
    *("intensity_mean", "intensity_std", "intensity_min", "intensity_max"),
)

Rows = Iterator[list[object]]


def speed(data: Path) -> Rows:
    """A network takes as long whatever it has learned, so this one is barely trained."""
    for name in ("nuclei", "histology"):
        op = woperator.train(files_of(data, name, "train"), objects=True)
        picture = Image.open(files_of(data, name, "test")[0][0])
        image, grey = _repeated(picture), _repeated(picture.convert("L")).astype(np.float32)
        network = unet(
            [(grey, np.arange(_SIDE) % 3 + 0 * grey.astype(int))],
            threads=1,
            grey=True,
            turned=False,
            steps=10,
        )
        ours, scores, theirs = _times(
            partial(woperator.measure, op, image, threads=1),
            partial(op.scores, image, threads=1),
            partial(network, grey),
        )
        count = f"{op.apply(image).max():,}"
        yield [f"`{name}`", count, *map(_ms, (ours, scores, theirs)), f"{theirs / ours:.1f}"]


def scaling() -> Rows:
    """From a foreground to the table, with `--split`."""
    cases = [(_SIDE, _SIDE, 1000), (_SIDE, _SIDE, 10_000), (10 * _SIDE, _SIDE, 10_000)]
    foregrounds = [_discs(*case) for case in cases]
    times = _times(*(partial(_split_and_measure, foreground) for foreground in foregrounds))
    for foreground, seconds in zip(foregrounds, times, strict=True):
        count = split_by_shape(foreground).max()
        yield ["{:,} × {:,}".format(*foreground.shape), f"{count:,}", _ms(seconds)]


def libraries() -> Rows:
    """Why the watershed and the table are not scikit-image's."""
    foreground, usual = _discs(_SIDE, _SIDE, 1000), Splitting()
    relief = ElevationMap(foreground, None, None).elevation(usual.distance_weight, usual.smoothing)
    labels, image = split_by_shape(foreground), foreground * np.uint8(200)

    def our_watershed() -> np.ndarray:
        hills = find_basins(relief)
        return renumbered(hills.merged_labels(usual.merge_ratio).take(hills.labels))

    def their_watershed() -> np.ndarray:
        return watershed(-relief, ndimage.label(h_maxima(relief, 0.5))[0], mask=foreground)

    yield ["`h_maxima` and `watershed`", *map(_ms, _times(their_watershed, our_watershed))]
    tables = partial(regionprops_table, properties=_PROPERTIES), measure_labels
    yield ["`regionprops_table`", *map(_ms, _times(*(partial(t, labels, image) for t in tables)))]


def _split_and_measure(foreground: np.ndarray) -> object:
    return measure_labels(split_by_shape(foreground), foreground)


def _discs(rows: int, columns: int, count: int) -> np.ndarray:
    """At random places, covering about a quarter of the image."""
    empty = np.ones(rows * columns, bool)
    empty[np.random.default_rng(0).choice(len(empty), count, replace=False)] = False
    return (
        ndimage.distance_transform_edt(empty.reshape(rows, -1)) < 0.3 * (len(empty) / count) ** 0.5
    )


def _repeated(picture: Image.Image) -> np.ndarray:
    pixels = np.asarray(picture)
    return pixels[np.ix_(*(np.arange(_SIDE) % length for length in pixels.shape[:2]))]


def _times(*rivals: Callable[[], object]) -> list[float]:
    """The least processor time of each. They take turns."""
    times = np.empty((4, len(rivals)))
    for turn, place in np.ndindex(times.shape):
        started = time.process_time()
        rivals[place]()
        times[turn, place] = time.process_time() - started
    return times.min(axis=0).tolist()


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.0f}"


def main() -> None:
    parser = argument_parser(__doc__, ("speed", "scaling", "libraries"))
    args = parser.parse_args()
    print(processor())
    tables = {
        "speed": (
            ["", "Objects", "`measure`, ms", "Of that, scores", "U-Net, ms", "Ratio"],
            speed(args.data),
        ),
        "scaling": (["Pixels", "Objects", "ms"], scaling()),
        "libraries": (["", "scikit-image, ms", "Ours, ms"], libraries()),
    }
    for part in args.only:
        print_table(part, *tables[part])


if __name__ == "__main__":
    main()
