"""Outputs that are grey or colour images, such as a denoised copy of the input."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ...image.intensities import Intensities
from ...image.output_legend import LegendEntry, OutputLegend, PixelKind
from ...image.raster import Raster, tall
from ...support.errors import InputError, option
from .evaluation import Evaluation, ImageCounts
from .fidelity import SSIM_RADIUS, FidelitySums, fidelity_sums
from .finders import PixelSizes, Selection
from .task import Agreement, Form, IdealScan, Task

_GREY_KINDS: dict[str, PixelKind] = {"uint8": "shades", "uint16": "deep shades"}
_GREY = (LegendEntry(value=0, name="restored", colour=0xFFFFFF),)
_RED_GREEN_BLUE = (
    LegendEntry(value=0, name="red", colour=0xFF0000),
    LegendEntry(value=1, name="green", colour=0x00FF00),
    LegendEntry(value=2, name="blue", colour=0x0000FF),
)


@dataclass(frozen=True)
class RestorationTask(Task):
    """Each pixel has an intensity or a colour. A network gives it as a fraction of white.

    The forms "scores" and "shades" are the output before it is rounded, as float32.
    """

    intensities: Intensities

    gives_probabilities = False
    compared_form = "output"
    compared_reach = SSIM_RADIUS

    @property
    def title(self) -> str:
        return f"restored {self.intensities.phrase}"

    @property
    def score_count(self) -> int:
        return self.intensities.channels

    def encoder(
        self, scan: IdealScan, unlabelled: int | None, info: Mapping[str, Any]
    ) -> Intensities:
        if unlabelled is not None:
            raise InputError(
                f"{option('unlabelled')} is for a model of classes, and this one restores images; "
                "use a mask instead"
            )
        return self.intensities

    def _empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        colours = () if self.score_count == 1 else (self.score_count,)
        return np.empty((*shape, *colours), self._dtype(scores=form != "output"))

    def _decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        values = self.intensities.values_of(scores)
        return self.intensities.rounded(values) if form == "output" else values

    def compare(self, output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> Agreement:
        if self.score_count == 1:
            output, ideal = output[..., None], ideal[..., None]
        return Agreement(np.array(fidelity_sums(output, ideal, mask, self.intensities.span)))

    def evaluation(self, counts: ImageCounts) -> Evaluation:
        sums = FidelitySums(*counts.pixels.tolist())
        error = sums.rmse / self.intensities.span
        return Evaluation(
            error,
            precision=math.nan,
            recall=math.nan,
            f1=math.nan,
            iou=math.nan,
            pixels=round(sums.pixels),
            images=1,
            psnr=psnr_of(error),
            rmse=sums.rmse,
            ssim=sums.ssim,
        )

    def pixel_kind(self, *, scores: bool) -> PixelKind:
        dtype = self._dtype(scores=scores)
        if self.score_count == 1:
            return _GREY_KINDS.get(dtype, "signed shades")
        return "colours" if dtype == "uint8" else "deep colours"

    def legend(self, *, scores: bool) -> OutputLegend:
        return OutputLegend(
            np.dtype(self._dtype(scores=scores)),
            channels=_GREY if self.score_count == 1 else _RED_GREEN_BLUE,
            shown_range=(self.intensities.black, self.intensities.white),
        )

    def picture(self, prediction: np.ndarray, source: Raster, form: Form, kind: PixelKind) -> Any:
        rows = prediction if source.slices is None else tall(prediction)
        return replace(Raster(rows), slices=source.slices)

    def selection(self, wanted: int | str | None, *, split: bool, min_size: int | None) -> NoReturn:
        raise _no_objects()

    def finder(self, selection: Selection, sizes: PixelSizes) -> NoReturn:
        raise _no_objects()

    def _dtype(self, *, scores: bool) -> str:
        return "float32" if scores else self.intensities.dtype


def psnr_of(error: float) -> float:
    """Return the peak signal-to-noise ratio in dB, of an RMS error that is a fraction of white."""
    return -20 * math.log10(error) if error > 0 else math.inf


def _no_objects() -> InputError:
    return InputError(
        "this model restores images, and finds no objects; apply it, and measure its outputs with "
        "a model that segments them"
    )
