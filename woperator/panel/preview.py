"""The model so far and its prediction, and the order in which both are brought up to date.

A quick fit comes first, then the slice in view, then the full fit and that slice again, and last
the other slices. A slice that is turned to meanwhile is predicted at once.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..api.operator import Operator
from ..report.summary import percent
from ..support.plain import counted, printable
from . import jobs
from .layers import Layer, Layers
from .messages import Messages
from .object_counting import Wanted
from .results import Results
from .strokes import Strokes
from .worker import Lane, News

_HINT = "Paint a few strokes for each class, and press Train."


class Preview:
    def __init__(self, layers: Layers, messages: Messages, threads: int | None) -> None:
        self.results = Results(layers)
        self.image: Layer | None = None
        self.operator: Operator | None = None
        self.shown: jobs.Prediction | None = None  # what the layers hold
        self.wanted = Wanted()
        self.ndim = 2  # of the models that are learned
        self.status = _HINT
        self._layers, self._messages, self._threads = layers, messages, threads
        self._fitting, self._predicting = Lane(messages), Lane(messages)
        self._is_warming = self._is_live = False  # of the latest fit
        self._to_improve: Sequence[Strokes] | None = None  # the strokes of a quick operator
        self._prediction: jobs.Prediction | None = None  # of the image, by the operator
        self._asked: tuple[int, bool] | None = None  # the page in view, and whether it alone
        self._drawn = np.zeros(0, bool)  # the pages that were done when the layers last got them

    @property
    def is_fitting(self) -> bool:
        """Whether a better operator is on its way."""
        return self._to_improve is not None or (self._fitting.is_busy and not self._is_warming)

    @property
    def is_busy(self) -> bool:
        return self.is_fitting or self._predicting.is_busy

    @property
    def progress(self) -> News | None:
        if self._predicting.is_busy or not self.is_fitting:
            return self._predicting.progress
        task, share, remark = self._fitting.progress or ("Waiting for the brush", None, "")
        if self._to_improve is None:
            return task, share, remark
        return "Improving this quick preview", share, ", ".join(filter(None, (task, remark)))

    def poll(self, *, is_painting: bool) -> None:
        """While the user `is_painting` strokes that will be learned from, nothing is improved."""
        self._fitting.poll()
        self._predicting.poll()
        if self._prediction is not None:
            page = self._layers.page_in_view(self.image)
            self._predict(self._prediction, page)
            self._draw(self._prediction, page)
        if self._to_improve is None:
            return
        if is_painting:
            self._fitting.stop()
        elif not (self._fitting.is_busy or self._predicting.is_busy):
            self._fit(self._to_improve, quick=False)

    def turn_to(self, image: Layer | None) -> None:
        self.image = image
        self._forget_shown()
        self._start_over()
        if image is not None and self.operator is None and not self._fitting.is_busy:
            work = partial(jobs.warm_up, self._layers.picture(image), self._threads)
            self._fitting.start(work, lambda _: None, lambda _: None)  # training will tell
            self._is_warming = True

    def learn(self, painted: Sequence[Strokes], *, live: bool) -> None:
        self._to_improve, self._is_live = None, live
        self._fit(painted, quick=True)

    def use(self, operator: Operator | None, source: str) -> None:
        self.stop()
        self.operator, self.status = operator, _HINT
        if operator is not None:
            self.ndim = operator.ndim
            self.status = printable(f"Loaded {source}: {_output_of(operator)}.")
            if operator.objects:
                self.wanted = replace(self.wanted, label=1)
        self._start_over()

    def count(self, wanted: Wanted) -> None:
        self.wanted = wanted
        self._start_over()

    def cancel(self) -> None:
        if self.is_busy:
            self.status = "Cancelled." + " The quick model stays." * (self._to_improve is not None)
            self.stop()
            self._drop_if_stale()

    def stop(self) -> None:
        """Touch no layer."""
        self._fitting.stop()
        self._predicting.stop()
        self._to_improve = None
        if self._asked is not None:  # so that only turning to another slice resumes it
            self._asked = self._asked[0], False

    def _fit(self, painted: Sequence[Strokes], *, quick: bool) -> None:
        work = partial(jobs.learn, painted, self._threads, quick=quick, ndim=self.ndim)
        self._fitting.start(work, partial(self._learned, painted if quick else None), self._failed)
        self._is_warming = False

    def _learned(self, to_improve: Sequence[Strokes] | None, operator: Operator) -> None:
        self.operator, self._to_improve, info = operator, to_improve, operator.info
        painted = counted(info["pixels"], "painted pixel")
        self.status = f"Learned {_output_of(operator)} from {painted}."
        if info["held_out_error"] is not None:
            self.status += f" Error on held-out strokes: {percent(info['held_out_error'])}."
        self._start_over()

    def _failed(self, error: Exception) -> None:
        self._to_improve = None
        if self._is_live and isinstance(error, jobs.TooFewStrokes):
            self._messages.say(f"Waiting: {error}")
        else:
            self._messages.fail(error)

    def _start_over(self) -> None:
        self._predicting.stop()
        self._prediction = self._asked = None
        if self.operator is not None and self.image is not None:
            picture, selection = (
                self._layers.picture(self.image),
                self.wanted.selection(self.operator),
            )
            self._prediction = jobs.Prediction(self.operator, picture, selection)

    def _predict(self, prediction: jobs.Prediction, page: int) -> None:
        if self._asked == (asked := (page, self.is_fitting)):
            return
        self._asked = asked
        self._predicting.stop()
        pages = prediction.missing(page)
        if self.is_fitting:
            pages = [page] if page in pages else []
        if pages:
            work = partial(prediction.fill, pages, self._threads)
            self._predicting.start(work, lambda _: None, self._not_predicted)

    def _not_predicted(self, error: Exception) -> None:
        self._messages.fail(error)
        self._drop_if_stale()

    def _draw(self, prediction: jobs.Prediction, page: int) -> None:
        """Until the page in view is done, the prediction before stays."""
        done = prediction.done.copy()
        drawn = self._drawn if prediction is self.shown else np.zeros_like(done)
        if done[page] > drawn[page] or done.all() > drawn.all():
            self.shown, self._drawn = prediction, done
            self.results.show(self.image, prediction)

    def _drop_if_stale(self) -> None:
        """What stays on show must be what a saved model gives."""
        if self.shown is not self._prediction:
            self._forget_shown()

    def _forget_shown(self) -> None:
        self.shown = None
        self.results.remove()


def _output_of(operator: Operator) -> str:
    where = " in 3-D" * (operator.ndim == 3)
    if operator.classes is None:
        return ("objects" if operator.objects else "black and white") + where
    return f"{len(operator.classes)} class{'es' * (len(operator.classes) > 1)}{where}"
