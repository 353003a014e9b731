"""Write the made-up fluorescence experiment that ``docs/fluorescence.md`` works through.

Cells are stained for DNA (DAPI), for foci of DNA damage (gH2AX) and for tubulin. Treated cells have
more foci than the controls. The right answers are written too.

    python scripts/make_foci.py    # into foci/
"""

import argparse
import csv
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial import distance
from skimage import draw

from make_samples import clouds

SHAPE = (256, 320)
PIXEL_SIZE = 0.325  # µm
MEAN_FOCI = {"control": 1.0, "treated": 5.0}  # in a nucleus
IMAGES_PER_GROUP = 3

_CAMERA_OFFSET = 500
_CAMERA_GAIN = 12
_MIN_FOCUS_DISTANCE = 6  # pixels between the centres of two
_SPECKS = 8  # in an image; they look like foci, but lie outside the nuclei
_STROKE_OVERHANG = 15  # pixels by which a stroke of background extends beyond its nucleus
_STROKE_INSET = 8  # pixels from the top and the bottom of that nucleus
_STROKE_CLEARANCE = 5  # pixels from the centre of any spot


class Field(NamedTuple):
    """One field of view, and what is truly in it."""

    channels: dict[str, np.ndarray]  # uint16, by the name of the stain
    nuclei: np.ndarray  # numbered from 1
    spots: np.ndarray  # the (row, column) of each focus and each speck


def place_nuclei(rng: np.random.Generator) -> np.ndarray:
    """Return numbered ellipses, some of which touch."""
    nuclei = np.zeros(SHAPE, np.uint16)
    for _ in range(30):
        centre = rng.uniform((12, 12), np.subtract(SHAPE, 12))
        radii = rng.uniform((12, 15), (15, 20))
        inside = draw.ellipse(*centre, *radii, SHAPE, rotation=rng.uniform(0, np.pi))
        if np.mean(nuclei[inside] > 0) < 0.03:
            nuclei[inside] = nuclei.max() + 1
    return nuclei


def scatter(rng: np.random.Generator, allowed: np.ndarray, count: int) -> list[np.ndarray]:
    """Pick up to `count` of the `allowed` pixels, no two of which are close together."""
    places: list[np.ndarray] = []
    for place in rng.permutation(np.argwhere(allowed)):
        if len(places) == count:
            break
        if all(np.hypot(*(place - other)) >= _MIN_FOCUS_DISTANCE for other in places):
            places.append(place)
    return places


def make_field(rng: np.random.Generator, mean_foci: float) -> Field:
    """Make up a field whose nuclei have `mean_foci` foci on average."""
    nuclei = place_nuclei(rng)
    places = []
    for number in range(1, nuclei.max() + 1):
        well_inside = ndimage.distance_transform_edt(nuclei == number) > 4
        places += scatter(rng, well_inside, rng.poisson(mean_foci))
    distance_from_nuclei = ndimage.distance_transform_edt(nuclei == 0)
    places += scatter(rng, distance_from_nuclei > 6, _SPECKS)
    spots = np.array(places)

    peaks = np.zeros(SHAPE)
    peaks[tuple(spots.T)] = rng.uniform(5000, 12000, len(spots))
    dna = np.append(0, rng.uniform(1500, 2400, nuclei.max()))[nuclei]
    cytoplasm = np.exp(-distance_from_nuclei / 14) * np.where(nuclei > 0, 0.4, 1)
    light = {
        "DAPI": 60 + dna * (1 + 0.15 * clouds(rng, SHAPE, 1.5)),
        "gH2AX": 80 + 120 * (nuclei > 0) * (1 + 0.3 * clouds(rng, SHAPE, 2)) + peaks,
        "tubulin": 60 + 900 * cytoplasm * (1 + 0.2 * clouds(rng, SHAPE, 2)),
    }
    channels = {stain: photograph(rng, photons) for stain, photons in light.items()}
    return Field(channels, nuclei, spots)


def photograph(rng: np.random.Generator, photons: np.ndarray) -> np.ndarray:
    """Return what a 16-bit camera records of the light, after the blur of the lens."""
    blurred = ndimage.gaussian_filter(photons.clip(min=0), 1.3)
    electrons = rng.normal(rng.poisson(blurred), 8)
    return (_CAMERA_OFFSET + _CAMERA_GAIN * electrons).clip(0, 65535).astype(np.uint16)


def write_image(path: Path, field: Field, stains: list[str]) -> None:
    """Write a field as an OME-TIFF, with its channels in the order of `stains`."""
    metadata = {
        "axes": "CYX",
        "Channel": {"Name": stains},
        "PhysicalSizeX": PIXEL_SIZE,
        "PhysicalSizeY": PIXEL_SIZE,
    }
    planes = np.stack([field.channels[stain] for stain in stains])
    tifffile.imwrite(path, planes, photometric="minisblack", metadata=metadata)


def background_strokes(field: Field) -> list[list[list[float]]]:
    """Return a level line across each nucleus that has room for one, as the (x, y) of its ends."""
    strokes = []
    for rows, columns in ndimage.find_objects(field.nuclei):
        left = max(columns.start - _STROKE_OVERHANG, 0)
        right = min(columns.stop + _STROKE_OVERHANG, SHAPE[1] - 1)
        for row in range(rows.start + _STROKE_INSET, rows.stop - _STROKE_INSET):
            pixels = np.column_stack(draw.line(row, left, row, right))
            if distance.cdist(pixels, field.spots).min() > _STROKE_CLEARANCE:
                strokes.append([[left + 0.5, row + 0.5], [right + 0.5, row + 0.5]])
                break
    return strokes


def annotation(class_name: str, shape: str, coordinates: object) -> dict[str, object]:
    """Return an annotation of a class, as QuPath exports it."""
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": {"objectType": "annotation", "classification": {"name": class_name}},
    }


def write_marks(path: Path, field: Field) -> None:
    """Write GeoJSON with a point on each spot, and with lines on the background."""
    points = (field.spots[:, ::-1] + 0.5).tolist()
    features = [annotation("Spot", "MultiPoint", points)]
    features += [annotation("Ignore*", "LineString", ends) for ends in background_strokes(field)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def true_rows(name: str, field: Field) -> list[list[object]]:
    """List each nucleus of a field: the field's `name`, its row and column, and its foci."""
    numbers = np.arange(1, field.nuclei.max() + 1)
    centres = ndimage.center_of_mass(field.nuclei > 0, field.nuclei, numbers)
    foci = np.bincount(field.nuclei[tuple(field.spots.T)], minlength=len(numbers) + 1)[1:]
    return [
        [name, round(row), round(column), count]
        for (row, column), count in zip(centres, foci, strict=True)
    ]


def write_experiment(folder: Path) -> None:
    """Write the images, one more with its spots marked, and the table of the right answers."""
    rng = np.random.default_rng(0)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    stains_of = {"control": ["DAPI", "gH2AX", "tubulin"], "treated": ["tubulin", "DAPI", "gH2AX"]}
    rows = []
    for group, mean_foci in MEAN_FOCI.items():
        for number in range(1, IMAGES_PER_GROUP + 1):
            name = f"{group}_{number}.ome.tif"
            field = make_field(rng, mean_foci)
            write_image(folder / "images" / name, field, stains_of[group])
            rows += true_rows(name, field)
    with (folder / "truth.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["image", "row", "column", "foci"], *rows])

    example = make_field(rng, mean_foci=4)
    write_image(folder / "example.ome.tif", example, stains_of["control"])
    write_marks(folder / "example.geojson", example)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("foci"))
    write_experiment(parser.parse_args().output)


if __name__ == "__main__":
    main()
