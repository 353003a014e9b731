"""Measure the built-in models, `--rescale` and `confidence`, for docs/builtin-models.md and
docs/checking.md. All on one thread. The part "text" needs the program ``tesseract``.
"""

import contextlib
import csv
import io
import os
import subprocess
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, stats

import woperator
from measuring import print_table, processor, side_by_side
from peers import isauvola
from tasks import Page, argument_parser, files_of, load_task, pages_of
from woperator import cli

Rows = Iterator[list[object]]

_TEXT = (
    "The ferry left the eastern quay at seven, with forty barrels of salt and a crate of lamps. "
    "By noon the wind had dropped, and the crew took to the oars. A clerk from the customs house "
    "kept the accounts in a small brown book, which he guarded jealously against the spray. He "
    "noted every village that they passed, the price of grain in each, and the depth of the river "
    "below its bridge. On the third day they reached the old mill, where the owner paid 218 crowns "
    "for the whole cargo, and asked them to bring twice as much before the winter."
)
_TYPE_SIZE = 30  # in pixels; 7 points at 300 dpi


def pages(data: Path) -> Rows:
    """The mean F-measure of each page's ink, on DIBCO 2011 and 2017."""
    task = load_task(data, "dibco")
    for name, method in _binarizers().items():
        yield [name, task.score(method)]


def text(data: Path) -> Rows:
    """Tesseract's wrong characters, in percent, after each way to binarize."""
    test_pages = pages_of(data, "dibco", "test")
    typeset = [_typeset_on(page) for page in test_pages]
    names = [source.name for source, _ in files_of(data, "dibco", "test")]
    printed = [
        (page.image, _read_by_tesseract(page.labels > 0))
        for page, name in zip(test_pages, names, strict=True)
        if "_P" in name
    ]
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {"None": np.asarray, **_binarizers()}
    for name, method in methods.items():
        yield [name, *(f"{_character_errors(method, known):.1%}" for known in (typeset, printed))]


def scales(data: Path) -> Rows:
    """The nuclei that are found in the test images at other sizes, with and without the option."""
    op = woperator.load("builtin:nuclei")
    files = files_of(data, "nuclei", "test")
    scores = woperator.evaluate(op, files, threads=1).objects
    assert scores is not None
    print(f"\nap50 {scores.ap50:.3f}; {scores.found:,} found of {scores.true:,}\n")
    pictures = [Image.open(source).convert("L") for source, _ in files]
    for size in (0.5, 1, 2, 3):
        images = [_resized(picture, size) for picture in pictures]
        rescaled = sum(op.apply(image, rescale=1 / size, threads=1).max() for image in images)
        as_they_are = warned = 0
        for image in images:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                as_they_are += op.apply(image, threads=1).max()
            warned += any("rescale" in str(warning.message) for warning in caught)
        yield [size, f"{rescaled:,}", f"{as_they_are:,}", f"{warned} of {len(images)}"]


def confidence(data: Path, particles_model: Path | None) -> Rows:
    """How well `confidence` ranks the test images by their true Dice, and what it costs."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if particles_model is None:
            particles_model = folder / "particles.wop"
            examples = files_of(data, "particles", "train")
            woperator.train(examples, objects=True).save(particles_model)
        models = {
            "dibco": "builtin:page",
            "nuclei": "builtin:nuclei",
            "particles": str(particles_model),
        }
        for name, model in models.items():
            files = files_of(data, name, "test")
            if name == "dibco":
                files += files_of(data, name, "test-2017")
            command = ["apply", model, *(source for source, _ in files), "-o", folder / name]
            summary = folder / f"{name}.csv"
            rivals = {
                "plain": partial(_run_quietly, *command),
                "rated": partial(_run_quietly, *command, "--summary", summary),
            }
            plain, rated = side_by_side(rivals, rounds=5).values()
            with summary.open(encoding="utf-8-sig") as file:
                stated = [float(row["confidence"]) for row in csv.DictReader(file)]
            evaluation = woperator.evaluate(woperator.load(model), files, threads=1)
            true = [image.f1 for _, image in evaluation.per_image]
            correlation = stats.spearmanr(stated, true).statistic
            means = (f"{np.mean(values):.3f}" for values in (stated, true))
            yield [f"`{name}`", f"{correlation:.2f}", *means, f"{rated / plain - 1:+.0%}"]


def _binarizers() -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Return the ways to make a page black and white, by their names."""
    ours = partial(woperator.load("builtin:page").apply, threads=1)
    return {"ISauvola": isauvola, "`builtin:page`": ours}


def _typeset_on(page: Page) -> tuple[np.ndarray, str]:
    """Return a page's paper with a known text in place of its own, and that text.

    The paper keeps its stains and show-through. The new ink is as dark as the old was nearby.
    """
    is_ink = page.labels == 0
    near_ink = ndimage.binary_dilation(is_ink, iterations=3)
    nearest_paper = ndimage.distance_transform_edt(
        near_ink, return_distances=False, return_indices=True
    )
    paper = page.image[tuple(nearest_paper)].astype(float)
    paper[near_ink] = ndimage.gaussian_filter(paper, sigma=2)[near_ink]
    shades = page.image / np.maximum(paper, 1)
    ink_nearby = ndimage.gaussian_filter(is_ink.astype(float), sigma=20)
    ink_shade = ndimage.gaussian_filter(shades * is_ink, sigma=20) + 1e-3 * shades[is_ink].mean()
    ink_shade /= ink_nearby + 1e-3

    rows, columns = paper.shape
    line_pitch = _TYPE_SIZE * 3 // 2
    lines = textwrap.wrap(_TEXT, width=int(1.8 * columns / _TYPE_SIZE) - 4)
    lines = lines[: rows // line_pitch - 1]
    canvas = Image.new("L", (columns, rows))
    font = ImageFont.load_default(_TYPE_SIZE)
    for number, line in enumerate(lines):
        ImageDraw.Draw(canvas).text((_TYPE_SIZE, (number + 0.5) * line_pitch), line, 255, font)
    coverage = ndimage.gaussian_filter(np.asarray(canvas) / 255, sigma=0.7)
    image = paper * (1 - coverage * (1 - ink_shade))
    return np.rint(image).clip(0, 255).astype(np.uint8), " ".join(lines)


def _character_errors(
    binarize: Callable[[np.ndarray], np.ndarray], known: list[tuple[np.ndarray, str]]
) -> float:
    """Return the mean share of a page's characters that is misread; at most all of them."""
    shares = [
        _edit_distance(_read_by_tesseract(binarize(image)), true) / len(true)
        for image, true in known
    ]
    return float(np.minimum(shares, 1).mean())


def _read_by_tesseract(image: np.ndarray) -> str:
    """Return the words that Tesseract reads in one block of text, with a space between them."""
    png = io.BytesIO()
    Image.fromarray(image).save(png, "PNG")
    command = ["tesseract", "stdin", "stdout", "--psm", "6", "--dpi", "300"]
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    done = subprocess.run(
        command, input=png.getvalue(), capture_output=True, check=True, env=environment
    )
    return " ".join(done.stdout.decode().split())


def _edit_distance(first: str, second: str) -> int:
    """Return how many characters must be inserted, deleted or replaced to make one the other."""
    previous = list(range(len(second) + 1))
    for row, left in enumerate(first, 1):
        current = [row]
        for column, right in enumerate(second, 1):
            replaced = previous[column - 1] + (left != right)
            current.append(min(previous[column] + 1, current[-1] + 1, replaced))
        previous = current
    return previous[-1]


def _resized(picture: Image.Image, factor: float) -> np.ndarray:
    size = round(picture.width * factor), round(picture.height * factor)
    return np.asarray(picture.resize(size, Image.Resampling.BICUBIC))


def _run_quietly(*arguments: object) -> None:
    """Run a command of woperator in this process, on one thread."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = cli.main([*map(str, arguments), "--threads", "1"])
    assert status == 0, arguments


def main() -> None:
    """Print the tables that the command line names."""
    parser = argument_parser(__doc__, ("pages", "text", "scales", "confidence"))
    parser.add_argument("--particles-model", type=Path, help="by default one is trained")
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())
    tables = {
        "pages": (["", "F-measure, 2011 / 2017"], pages(args.data)),
        "text": (["Binarized by", "Known text on old paper", "Printed pages"], text(args.data)),
        "scales": (["Size", "With `--rescale`", "Without", "Warned of"], scales(args.data)),
        "confidence": (
            ["", "Rank correlation", "Mean confidence", "Mean Dice", "Time"],
            confidence(args.data, args.particles_model),
        ),
    }
    for part in args.only:
        print_table(part, *tables[part])


if __name__ == "__main__":
    main()
