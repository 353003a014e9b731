"""``woperator demo``."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..api.learning import design
from ..image.sample_pictures import noisy_pair
from ..io.atomic import check_output
from ..io.images.reading import Page, write_pages
from ..report.strip import side_by_side
from ..report.summary import percent
from .arguments import given
from .console import Console
from .design import account


def run(args: Namespace, console: Console) -> None:
    folder = Path(args.output)
    model, comparison = folder / "denoise.wop", folder / "before-after.png"
    check_output(model)
    training, (noisy, ideal) = noisy_pair("astronaut"), noisy_pair("camera")
    operator = design([training], "5x5", progress=console.progress, **given(args, "threads"))
    output = operator.apply(noisy)
    before, after = (percent(float(np.mean(image != ideal))) for image in (noisy, output))

    operator.save(model)
    strip = side_by_side(
        {f"Before: {before} wrong": noisy, f"After: {after} wrong": output, "Ideal": ideal}
    )
    pictures = {
        comparison: strip,
        folder / "train-input.png": training[0],
        folder / "train-ideal.png": training[1],
        folder / "test-input.png": noisy,
        folder / "test-ideal.png": ideal,
    }
    for path, picture in pictures.items():
        write_pages(path, [Page(picture)])
    console.lines(
        "Designed a noise filter on one picture (an astronaut):",
        *account(operator),
        "",
        "Applied it to a picture that it has never seen (a cameraman):",
        f"Error       {before} before, {after} after",
        f"Look at     {comparison}",
        f"Then try    woperator inspect {model}",
    )
