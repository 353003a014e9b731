"""Run the lines of docs/gallery.md, and draw its pictures and the README's from their outputs."""

import argparse
import contextlib
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
import zarr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageColor
from skimage.color import label2rgb
from skimage.filters import threshold_otsu
from skimage.io import imread
from skimage.segmentation import mark_boundaries

import woperator
from woperator.panel.legend import CLASS_COLOURS

ROOT = Path(__file__).resolve().parents[1]
COLOURS = np.array([(0, 0, 0), *map(ImageColor.getrgb, CLASS_COLOURS)]) / 255


def show(axes: Axes, title: str, pixels: np.ndarray) -> None:
    axes.imshow(pixels, cmap="gray")
    axes.set(title=title, xticks=[], yticks=[])


def with_strokes(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.where(labels[..., None] > 0, COLOURS[labels], image / 255)


def with_classes(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return (COLOURS[labels] + image.mean(axis=2, keepdims=True) / 255) / 2


def with_objects(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return mark_boundaries(label2rgb(labels, image, alpha=0.45), labels, (0, 0, 0), mode="inner")


def scan(figure: Figure) -> None:
    page = imread("samples/letter.png")
    before, plain, after = figure.subplots(1, 3)
    show(before, "Another page", page)
    show(plain, "Otsu's threshold", page > threshold_otsu(page))
    show(after, "The model", imread("letter.png"))


def strokes(figure: Figure) -> None:
    image = imread("samples/tissue.png")
    before, after = figure.subplots(1, 2)
    show(before, "Strokes", with_strokes(image, imread("samples/tissue_labels.png")))
    show(after, "Classes", with_classes(image, imread("classes.png")))


def objects(figure: Figure) -> None:
    image, found = imread("samples/nuclei2.png"), imread("numbered/nuclei2.tif")
    true = imread("samples/nuclei2_labels.png").max()
    before, after, sizes = figure.subplots(1, 3)
    show(before, f"Another image, of {true} nuclei", image)
    show(after, f"{found.max()} found", with_objects(image, found))
    sizes.hist(np.genfromtxt("nuclei.csv", delimiter=",", names=True)["area"], edgecolor="white")
    sizes.set(xlabel="area, pixels", ylabel="nuclei")


def restore(figure: Figure) -> None:
    noisy, restored = imread("samples/camera.png"), imread("camera.png")
    before, after, removed = figure.subplots(1, 3)
    show(before, "Another photograph", noisy)
    show(after, "Restored", restored)
    show(removed, "Removed", noisy - restored.astype(int))


def volume(figure: Figure) -> None:
    volumes = {"Another volume": "samples/rock2.tif", "Solid and pores": "solid.tif"}
    columns = figure.subplots(2, 2, height_ratios=(64, 24)).T
    for (above, side), (title, path) in zip(columns, volumes.items(), strict=True):
        voxels = tifffile.imread(path)
        show(above, title, voxels[len(voxels) // 2])
        show(side, "From the side", voxels[:, voxels.shape[1] // 2])


def slide(figure: Figure) -> None:
    image = tifffile.imread("samples/slide.tif")
    classes = np.asarray(zarr.open_array("classes.ome.zarr/0", mode="r")).squeeze()
    before, after = figure.subplots(1, 2)
    show(before, "{1:,} × {0:,} pixels".format(*image.shape), image[::4, ::4])
    show(after, "Classes", with_classes(image[::4, ::4], classes[::4, ::4]))


def window(figure: Figure) -> None:
    op = woperator.load("denoise.wop")
    before, points, after = figure.subplots(1, 3, width_ratios=(3, 2, 3))
    show(before, "Another image", imread("data/input/horse.png"))
    show(after, "Filtered", imread("horse.png"))
    rows, columns = np.mgrid[-2:2, -2:2]
    points.scatter(columns, rows, 900, "#e4e4e4", marker="s")
    points.scatter(*np.transpose(op.window)[::-1], 900, "C0", marker="s")
    points.scatter(0, 0, 120, "white", marker="+")
    title = f"{len(op.window)} of 16 points, {op.info['guarantee']}"
    points.set(title=title, xlim=(-2.6, 1.6), ylim=(1.6, -2.6), aspect=1)
    points.set_axis_off()


def columns(figure: Figure) -> None:
    path = "samples/castings.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    chosen = woperator.select(path, label="cracked", cost="mdl", bins=4).names or ()
    plots = {"Two other columns": ("carbon", "pressure"), "The chosen columns": chosen}
    for axes, (title, (x, y)) in zip(figure.subplots(1, 2), plots.items(), strict=True):
        for name, rows in (("sound", ~table["cracked"]), ("cracked", table["cracked"])):
            axes.scatter(table[x][rows], table[y][rows], 10, label=name)
        axes.set(title=title, xlabel=x, ylabel=y)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def overview(figure: Figure) -> None:
    tissue, nuclei = imread("samples/tissue.png"), imread("samples/nuclei2.png")
    page, cleaned = (imread(path)[:, :160] for path in ("samples/letter.png", "letter.png"))
    jobs = {
        "Segment": (
            with_strokes(tissue, imread("samples/tissue_labels.png")),
            with_classes(tissue, imread("classes.png")),
        ),
        "Binarize": (page, cleaned),
        "Count": (nuclei, with_objects(nuclei, imread("numbered/nuclei2.tif"))),
    }
    grid = figure.add_gridspec(1, len(jobs))
    for place, (title, pictures) in enumerate(jobs.items()):
        part = figure.add_subfigure(grid[place])
        part.suptitle(title)
        for axes, pixels in zip(part.subplots(1, 2), pictures, strict=True):
            show(axes, "", pixels)


#: What draws each picture, and its width and height in hundreds of pixels.
PICTURES: dict[Callable[[Figure], None], tuple[float, float]] = {
    scan: (11, 1.9),
    strokes: (7, 3.7),
    objects: (9, 3.1),
    restore: (9, 3.2),
    volume: (5.4, 4.2),
    slide: (8, 3.3),
    window: (8.4, 2.8),
    columns: (7.6, 3.2),
    overview: (12, 2.25),
}


def draw_all(folder: Path) -> None:
    for draw, size in PICTURES.items():
        figure = Figure(size, dpi=100, layout="constrained")
        draw(figure)
        path = folder / f"gallery-{draw.__name__}.png"
        figure.savefig(path)
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 2).save(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs" / "images")
    folder = parser.parse_args().output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in ("data", "scripts"):
            Path(name).symlink_to(ROOT / name)
        for lines in re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            subprocess.run(["bash", "-ec", lines], check=True)
        draw_all(folder)


if __name__ == "__main__":
    main()
