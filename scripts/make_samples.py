"""Write the files that the gallery's examples read.

The tissue is scikit-image's ``immunohistochemistry``, with the strokes of ``make_strokes.py``. The
slide repeats it. The photographs are its ``astronaut`` and ``camera``, and the rest is
made up here.

    python scripts/make_samples.py    # into samples/
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data, draw

from make_strokes import STROKES, write_pair

Pair = tuple[np.ndarray, np.ndarray]

_LEDGER = (
    "Received of the miller, twelve sacks\nof barley and four of oats, for which\n"
    "he is to have 38 shillings by June.\nQuarry dues were paid in full, except\n"
    "for the five wagons of Joseph Knox."
)
_LETTER = (
    "The river rose on the ninth of March\nand took the lower bridge with it.\n"
    "We have moved the parish books to\nthe loft, where they are drying now.\n"
    "Please send 20 quires of paper."
)


def clouds(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Smooth noise, with a standard deviation of 1."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return (noise - noise.mean()) / noise.std()


def as_bytes(values: np.ndarray) -> np.ndarray:
    return values.clip(0, 255).astype(np.uint8)


def printed(text: str) -> np.ndarray:
    """The share of each pixel that ink covers."""
    page = Image.new("L", (384, 160))
    font = ImageFont.load_default(21)
    ImageDraw.Draw(page).text((12, 10), text, 255, font, spacing=8, stroke_width=0.3)
    return np.asarray(page) / 255


def stained_page(rng: np.random.Generator, front: str, back: str) -> Pair:
    """A scan with stains, through which the back of the leaf shows; and the front's ink alone."""
    ink = printed(front)
    through = ndimage.gaussian_filter(np.roll(printed(back)[:, ::-1], 11, axis=0), 1.2)
    stains = ndimage.gaussian_filter(1.0 * (clouds(rng, ink.shape, 28) > 0.6), 4)
    paper = (215 + 8 * clouds(rng, ink.shape, 12)) * (1 - 0.4 * stains) * (1 - 0.35 * through)
    scan = paper * (1 - 0.6 * ndimage.gaussian_filter(ink, 0.5))
    return as_bytes(rng.normal(scan, 5)), ink < 0.5


def nuclei(rng: np.random.Generator, side: int = 160) -> Pair:
    """Bright ellipses, many of which touch; and a number for each."""
    labels = np.zeros((side, side), np.uint8)
    glow = np.zeros(labels.shape)
    for _ in range(150):
        centre, radii = rng.uniform(0, side, 2), rng.uniform((6, 8), (8, 11))
        inside = draw.ellipse(*centre, *radii, labels.shape, rng.uniform(0, np.pi))
        if np.mean(labels[inside] > 0) < 0.08:
            labels[inside] = labels.max() + 1
            glow[inside] = rng.uniform(110, 180)
    image = 25 + ndimage.gaussian_filter(glow * (1 + 0.1 * clouds(rng, glow.shape, 1.5)), 1.2)
    return as_bytes(rng.normal(image, 8)), labels


def porous_volume(rng: np.random.Generator) -> Pair:
    """A noisy tomogram of a solid with pores, and the solid."""
    solid = clouds(rng, (24, 64, 64), 3) > -0.3
    return as_bytes(rng.normal(90 + 70 * solid, 40)), solid


def write_castings(rng: np.random.Generator, path: Path) -> None:
    """Castings that crack when thick ones cool fast or thin ones slowly, whatever else holds."""
    names = ["carbon", "silicon", "thickness", "humidity", "cooling", "pressure", "weight", "hour"]
    values = rng.uniform(0, 100, (600, len(names))).round(1)
    cracked = (values[:, 2] > 50) == (values[:, 4] > 50)
    cracked ^= rng.random(len(values)) < 0.05
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow([*names, "cracked"])
        table.writerows([*row, label] for row, label in zip(values, cracked, strict=True))


def write_samples(folder: Path) -> None:
    rng = np.random.default_rng(0)
    tissue = data.immunohistochemistry()
    write_pair(folder, "tissue", tissue, STROKES)
    slide = np.pad(tissue, ((0, 1024), (0, 1536), (0, 0)), "symmetric")
    tifffile.imwrite(folder / "slide.tif", slide, tile=(256, 256))
    pictures = {
        ("ledger", "ledger_clean"): stained_page(rng, _LEDGER, _LETTER),
        ("letter", "letter_clean"): stained_page(rng, _LETTER, _LEDGER),
        ("nuclei1", "nuclei1_labels"): nuclei(rng),
        ("nuclei2", "nuclei2_labels"): nuclei(rng),
    }
    for names, pair in pictures.items():
        for name, pixels in zip(names, pair, strict=True):
            Image.fromarray(pixels).save(folder / f"{name}.png")
    for name in ("rock1", "rock2"):
        volume, solid = porous_volume(rng)
        tifffile.imwrite(folder / f"{name}.tif", volume)
        tifffile.imwrite(folder / f"{name}_solid.tif", as_bytes(255 * solid))
    write_castings(rng, folder / "castings.csv")
    for name, photograph in (("astronaut", data.astronaut()[..., 1]), ("camera", data.camera())):
        clean = photograph[40:296, 100:356]
        Image.fromarray(clean).save(folder / f"{name}_clean.png")
        Image.fromarray(as_bytes(rng.normal(clean, 25))).save(folder / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("samples"))
    write_samples(parser.parse_args().output)


if __name__ == "__main__":
    main()
