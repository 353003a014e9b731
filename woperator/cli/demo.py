"""``woperator demo``."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..api.designing import design
from ..image.sample_pictures import noisy_pair
from ..io.atomic import check_output
from ..io.images.reading import Page, write_pages
from ..report.numbers import percent
from ..report.strip import side_by_side
from .arguments import options_given
from .console import Console
from .design import design_lines


def run(args: Namespace, console: Console) -> None:
    """Design a noise filter on one sample picture, test it on another, and save everything."""
    folder = Path(args.output)
    model_path = folder / "denoise.wop"
    comparison_path = folder / "before-after.png"
    check_output(model_path)
    train_input, train_ideal = noisy_pair("astronaut")
    test_input, test_ideal = noisy_pair("camera")

    operator = design(
        [(train_input, train_ideal)],
        window="5x5",
        progress=console.progress,
        **options_given(args, "threads"),
    )
    test_output = operator.apply(test_input)
    error_before = percent(float(np.mean(test_input != test_ideal)))
    error_after = percent(float(np.mean(test_output != test_ideal)))

    operator.save(model_path)
    pictures_by_caption = {
        f"Before: {error_before} wrong": test_input,
        f"After: {error_after} wrong": test_output,
        "Ideal": test_ideal,
    }
    pictures_by_path = {
        comparison_path: side_by_side(pictures_by_caption),
        folder / "train-input.png": train_input,
        folder / "train-ideal.png": train_ideal,
        folder / "test-input.png": test_input,
        folder / "test-ideal.png": test_ideal,
    }
    for path, picture in pictures_by_path.items():
        write_pages(path, [Page(picture)])
    console.lines(
        "Designed a noise filter on one picture (an astronaut):",
        *design_lines(operator),
        "",
        "Applied it to a picture that it has never seen (a cameraman):",
        f"Error       {error_before} before, {error_after} after",
        f"Look at     {comparison_path}",
        f"Then try    woperator inspect {model_path}",
    )
