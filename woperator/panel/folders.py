"""Applying a model to a folder of images, as ``woperator apply`` does."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..api.operator import Operator
from ..api.outputs import kind_of, output_page, reads_channels_apart
from ..files.images.batch import convert_file, plan_outputs
from ..files.images.finding import find_images
from ..files.paths import status
from ..model.cascade import Cascade
from ..support.errors import InputError
from ..support.plain import counted, printable
from ..support.progress import Progress
from .legend import Legend
from .messages import Messages
from .worker import Lane

_PALETTE = 256  # colours


class Batch(Lane):
    """It keeps the model that it began with, and painting goes on beside it."""

    def __init__(self, messages: Messages, threads: int | None, max_pixels: int) -> None:
        super().__init__(messages)
        self._threads, self._max_pixels = threads, max_pixels

    def apply(
        self,
        operator: Operator,
        source: Path,
        target: Path,
        keep: list[Path],
        may_replace: Callable[[list[Path]], bool],
    ) -> None:
        """The files to `keep` are never written to."""
        kind = kind_of(operator._model, False)
        files = plan_outputs(find_images([source]), f"{target}/", protect=keep, kind=kind)
        there = [output for _, output in files if status(output)]
        if there and not may_replace(there):
            return

        def ended(problems: list[InputError]) -> None:
            for problem in problems:
                self._messages.fail(problem)
            written = counted(len(files) - len(problems), "image")
            failed = f", {len(problems):,} failed" if problems else ""
            self._messages.say(f"Wrote {written} to {target}{failed}")

        self.start(partial(self._convert, operator, files), ended, self._messages.fail)

    def _convert(
        self, operator: Operator, files: list[tuple[Path, Path]], progress: Progress
    ) -> list[InputError]:
        kind, apart = kind_of(operator._model, False), reads_channels_apart(operator._model)
        transform = partial(output_page, operator, form="output", kind=kind, threads=self._threads)

        def report(number: int, pages_done: int, pages: int) -> None:
            remark = f"{printable(files[number][0].name)}, {number + 1:,} of {len(files):,}"
            progress("Applying", (number + pages_done / pages) / len(files), remark)

        problems = []
        for number, (source, target) in enumerate(files):
            done = partial(report, number)
            done(0, 1)
            try:
                convert_file(
                    source, target, transform, max_pixels=self._max_pixels, apart=apart, done=done
                )
            except InputError as error:
                problems.append(error)
        return problems


def in_colours(operator: Operator, legend: Legend) -> Operator:
    """With a palette for its labels, which as shades of grey would all look black."""
    model = operator._model
    if not isinstance(model, Cascade) or (classes := model.classes) is None:
        return operator
    if classes.style != "grey" or classes.values[0] < 0 or classes.values[-1] >= _PALETTE:
        return operator
    colours = tuple(int(legend.colour(own)[1:], 16) if own else 0 for own in classes.values)
    return Operator(replace(model, classes=replace(classes, style="palette", colours=colours)))
