"""Make the built-in models again from the public data. docs/builtin-models.md describes them.

A released model must keep its outputs, so this writes to the package only with `--into-package`.
"""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import woperator
from tasks import argument_parser, files_of
from woperator.image.normalization import Normalization
from woperator.io.models import builtin
from woperator.operators.model.cascade import Cascade
from woperator.training.plan_templates import TEMPLATES, Augmentation, PlanTemplate

#: The files state no true resolution. Their writing is about as large as in scans at these.
_PAGE_DPI = {"input_dpi": [200.0, 600.0], "usual_dpi": 300.0}
#: Only DIBCO 2009 has printed pages, so it counts about as much as all the handwritten sets.
_REPEATS_OF_2009 = 4
#: Books have more show-through than these pages. On held-out ones this much costs nothing.
_SHOW_THROUGH = Augmentation(chance=0.35, extent=0.6)


def page_model(data: Path, threads: int | None) -> woperator.Operator:
    """Learn to binarize pages, from DIBCO 2009, three years of H-DIBCO and the Bickley diary."""
    pairs = _REPEATS_OF_2009 * files_of(data, "dibco", "train")
    pairs += files_of(data, "dibco", "more/train")
    template = _enlarged(TEMPLATES["marks"])
    augmentations = template.augmentations | {"show-through": _SHOW_THROUGH}
    with mock.patch.dict(TEMPLATES, marks=template._replace(augmentations=augmentations)):
        model = woperator.train(pairs, foreground="black", threads=threads)._model
    return woperator.Operator(replace(model, info=model.info | _PAGE_DPI))


def _enlarged(template: PlanTemplate) -> PlanTemplate:
    """Return a template with more tables and more crops, for a model that nobody has to wait for.

    On held-out training pages this raises F by 1, and the model applies a quarter more slowly.
    """
    stages = (
        stage._replace(
            tables=2 * stage.tables, crops=3 * stage.crops, subsample=3 * stage.subsample
        )
        for stage in template.stages
    )
    return template._replace(stages=tuple(stages))


def nuclei_model(data: Path, threads: int | None) -> woperator.Operator:
    """Learn to number fluorescent nuclei, from the training part of `nuclei`."""
    model = woperator.train(files_of(data, "nuclei", "train"), objects=True, threads=threads)._model
    assert isinstance(model, Cascade) and isinstance(model.preprocessing, Normalization)
    unknown_size = {"input_dpi": None, "usual_dpi": None}
    for_any_camera = replace(model.preprocessing, stretches=True)
    return woperator.Operator(
        replace(model, preprocessing=for_any_camera, info=model.info | unknown_size)
    )


def main() -> None:
    """Make the models that the command line names, and print their sizes."""
    parser = argument_parser(__doc__, builtin.NAMES)
    parser.add_argument("--into-package", action="store_true", help="or else to the current folder")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    makers = {"page": page_model, "nuclei": nuclei_model}
    for name in args.only:
        path = (builtin.FOLDER if args.into_package else Path()) / f"{name}.wop"
        makers[name](args.data, args.threads).save(path)
        print(f"Wrote {path}, of {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
