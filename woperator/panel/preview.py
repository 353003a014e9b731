"""The model so far and its prediction, and the order in which both are brought up to date.

A quick fit comes first, then the slice in view, then the full fit and that slice again, and last
the other slices. A slice that the user turns to meanwhile is predicted at once.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..api.operator import Operator
from ..image.channel_choice import ChannelChoice
from ..report.numbers import percent
from ..support.plain import counted, printable
from . import jobs
from .channel_options import chosen_numbers, reading_channels
from .layer_geometry import Layer
from .layers import Layers
from .messages import Messages
from .object_counting import FOREGROUND_LABEL, CountingOptions
from .picture_prediction import PicturePrediction
from .results import ResultLayers
from .snapshots import StrokesSnapshot
from .worker import JobProgress, JobRunner

_HINT = "Paint a few strokes for each class, and press Train."
_OBJECTS_HINT = "Put a dot in each object, paint some background, and press Train."


class _PageRequest(NamedTuple):
    """What the job that predicts was last started for."""

    page_in_view: int
    only_that_page: bool  # since a better model is on its way


class Preview:
    """Trains models and predicts the chosen image in the background, and shows the results."""

    def __init__(self, layers: Layers, messages: Messages, threads: int | None) -> None:
        self.results = ResultLayers(layers)
        #: The image to predict.
        self.image: Layer | None = None
        #: The model that was last learned or loaded.
        self.operator: Operator | None = None
        #: What the layers of results hold. It may still be an earlier model's.
        self.shown_prediction: PicturePrediction | None = None
        self.counting = CountingOptions()
        self.learning = jobs.LearningOptions()
        #: The text to show while no job is running.
        self.status = _HINT
        self._layers = layers
        self._messages = messages
        self._threads = threads

        self._fitting = JobRunner(messages)
        self._fit_is_warm_up = False  # whether the latest fit is only there to compile the learner
        self._fit_options = self.learning  # as they were when the latest quick fit began
        self._fit_is_live = False  # whether live update was on when the latest fit began
        # While the operator is a quick one, the strokes that the full fit is to learn from.
        self._strokes_to_refit: Sequence[StrokesSnapshot] | None = None

        self._predicting = JobRunner(messages)
        self._prediction: PicturePrediction | None = None  # of `image`, by `operator`
        self._last_request: _PageRequest | None = None
        self._drawn_pages = np.zeros(0, bool)  # which pages were done at the last drawing

    @property
    def is_fitting(self) -> bool:
        """Return whether a better model is on its way: a fit is running, or the full fit is due."""
        is_training = self._fitting.is_busy and not self._fit_is_warm_up
        return is_training or self._strokes_to_refit is not None

    @property
    def _hint(self) -> str:
        """Return what to tell a user who has no model yet."""
        return _OBJECTS_HINT if self.learning.objects else _HINT

    @property
    def is_busy(self) -> bool:
        """Return whether a model is on its way, or pages are being predicted."""
        return self.is_fitting or self._predicting.is_busy

    @property
    def progress(self) -> JobProgress | None:
        """Return the progress of predicting, or else of training; None if neither is under way."""
        if self._predicting.is_busy or not self.is_fitting:
            return self._predicting.progress
        fit = self._fitting.progress or JobProgress("Waiting for the brush")
        if self._strokes_to_refit is None:
            return fit
        details = ", ".join(text for text in (fit.task, fit.remark) if text)
        return JobProgress("Improving this quick preview", fit.share, details)

    def poll(self, *, is_painting: bool) -> None:
        """Collect finished jobs, predict and draw the page in view, and start a full fit when due.

        `is_painting` says that strokes for a new model are being made. That stops the full fit.
        """
        self._fitting.poll()
        self._predicting.poll()
        if self._prediction is not None:
            page = self._layers.page_in_view(self.image)
            self._request_pages(self._prediction, page)
            self._draw_if_advanced(self._prediction, page)
        if self._strokes_to_refit is None:
            return
        if is_painting:
            self._fitting.stop()
        elif not (self._fitting.is_busy or self._predicting.is_busy):
            self._start_fit(self._strokes_to_refit, quick=False)

    def set_image(self, image: Layer | None) -> None:
        """Remove the results on show, and predict this image from now on.

        If there is no model yet, use the image to compile the learner in the background.
        """
        self.image = image
        self._remove_results()
        self._reset_prediction()
        if image is not None and self.operator is None and not self._fitting.is_busy:
            work = partial(jobs.warm_up, self._layers.picture(image), self._threads)
            # Any error will come again in real training, and be reported then.
            self._fitting.start(work, on_result=_ignore, on_error=_ignore)
            self._fit_is_warm_up = True

    def learn(self, snapshots: Sequence[StrokesSnapshot], *, live: bool) -> None:
        """Start a quick fit to these strokes, in place of any other fit. The full fit follows.

        If `live` update is on, too few strokes are a reason to wait and not an error.
        """
        self._strokes_to_refit = None
        self._fit_is_live = live
        self._fit_options = self.learning
        self._start_fit(snapshots, quick=True)

    def use_loaded(self, operator: Operator | None, file_name: str) -> None:
        """Stop all jobs, and predict with a model from the named file; or with none, if None."""
        self.stop()
        self.status = self._hint
        if operator is not None:
            channels = self._channels_for_loaded(operator)
            self.learning = replace(self.learning, ndim=operator.ndim, channels=channels)
            self.status = printable(f"Loaded {file_name}: {_describe_output(operator)}.")
            if operator.objects:
                self.counting = replace(self.counting, label=FOREGROUND_LABEL)
        self._set_operator(operator)

    def set_learning(self, options: jobs.LearningOptions) -> None:
        """Choose what the next training learns. The present model takes the channels, if it can."""
        has_other_channels = options.channels != self.learning.channels
        self.learning = options
        if self.operator is None:
            self.status = self._hint
        elif has_other_channels:
            self._set_operator(self.operator)

    def set_counting(self, options: CountingOptions) -> None:
        """Choose which objects to find and count, and have the image predicted again."""
        self.counting = options
        self._reset_prediction()

    def cancel(self) -> None:
        """Stop training and predicting, say so, and remove any results of an earlier model."""
        if not self.is_busy:
            return
        has_quick_model = self._strokes_to_refit is not None
        self.status = "Cancelled. The quick model stays." if has_quick_model else "Cancelled."
        self.stop()
        self._remove_stale_results()

    def stop(self) -> None:
        """Stop training and predicting, without touching any layer."""
        self._fitting.stop()
        self._predicting.stop()
        self._strokes_to_refit = None
        if self._last_request is not None:
            # Match the next poll's request, so that only turning to another slice resumes work.
            self._last_request = self._last_request._replace(only_that_page=False)

    def _start_fit(self, snapshots: Sequence[StrokesSnapshot], *, quick: bool) -> None:
        """Start to train a quick or a full model in the background, in place of any other fit."""
        work = partial(jobs.learn, snapshots, self._threads, quick=quick, options=self._fit_options)
        on_result = partial(self._on_fitted, strokes_to_refit=snapshots if quick else None)
        self._fitting.start(work, on_result=on_result, on_error=self._on_fit_failed)
        self._fit_is_warm_up = False

    def _on_fitted(
        self, operator: Operator, *, strokes_to_refit: Sequence[StrokesSnapshot] | None
    ) -> None:
        """Take a newly trained model, describe it in the status, and have it predict the image.

        `strokes_to_refit` are the strokes of a quick model, and None for a full one.
        """
        self._strokes_to_refit = strokes_to_refit
        self.status = _describe_training(operator)
        had_objects = self.operator is not None and self.operator.objects
        if operator.objects != had_objects:  # the class that was counted means something else now
            label = FOREGROUND_LABEL if operator.objects else None
            self.counting = replace(self.counting, label=label)
        self._set_operator(operator)

    def _channels_for_loaded(self, operator: Operator) -> ChannelChoice | None:
        """Return the channels that a model learned from, or the user's if the image lacks those."""
        learned_from = operator._model.example_channels
        if learned_from is not None and self.image is not None:
            found = chosen_numbers(self._layers.picture(self.image), learned_from)
            if len(found) == len(learned_from):
                return learned_from
        return self.learning.channels or learned_from

    def _set_operator(self, operator: Operator | None) -> None:
        """Predict the image with this model from now on, from the chosen channels."""
        channels = self.learning.channels
        self.operator = None if operator is None else reading_channels(operator, channels)
        self._reset_prediction()

    def _on_fit_failed(self, error: Exception) -> None:
        """Report why training failed. With live update, too few strokes only give a notice."""
        self._strokes_to_refit = None
        if self._fit_is_live and isinstance(error, jobs.TooFewStrokes):
            self._messages.say(f"Waiting: {error}")
        else:
            self._messages.fail(error)

    def _reset_prediction(self) -> None:
        """Stop predicting, and make a blank prediction for the present image, model and objects."""
        self._predicting.stop()
        self._prediction = None
        self._last_request = None
        if self.operator is not None and self.image is not None:
            picture = self._layers.picture(self.image)
            selection = self.counting.selection(self.operator)
            self._prediction = PicturePrediction(self.operator, picture, selection)

    def _request_pages(self, prediction: PicturePrediction, page_in_view: int) -> None:
        """Start to predict the missing pages, from the one in view outwards, unless that has begun.

        While a better model is on its way, only the page in view is predicted.
        """
        request = _PageRequest(page_in_view, only_that_page=self.is_fitting)
        if request == self._last_request:
            return
        self._last_request = request
        self._predicting.stop()
        pages = prediction.missing_pages(nearest_to=page_in_view)
        if request.only_that_page:
            pages = [page_in_view] if page_in_view in pages else []
        if pages:
            work = partial(prediction.fill, pages, self._threads)
            self._predicting.start(work, on_result=_ignore, on_error=self._on_prediction_failed)

    def _on_prediction_failed(self, error: Exception) -> None:
        """Report why predicting failed, and remove any results of an earlier model."""
        self._messages.fail(error)
        self._remove_stale_results()

    def _draw_if_advanced(self, prediction: PicturePrediction, page_in_view: int) -> None:
        """Show the prediction once the page in view is done, and again once all pages are.

        Until then, the layers keep what they have, which may be an earlier model's prediction.
        """
        done = prediction.done.copy()  # the job's thread goes on changing it
        drawn = self._drawn_pages if prediction is self.shown_prediction else np.zeros_like(done)
        page_is_newly_done = done[page_in_view] and not drawn[page_in_view]
        all_are_newly_done = done.all() and not drawn.all()
        if page_is_newly_done or all_are_newly_done:
            self.shown_prediction = prediction
            self._drawn_pages = done
            self.results.show(self.image, prediction)

    def _remove_stale_results(self) -> None:
        """Remove the results on show if they are out of date: they must match a saved model's."""
        if self.shown_prediction is not self._prediction:
            self._remove_results()

    def _remove_results(self) -> None:
        """Remove the layers of results from the viewer."""
        self.shown_prediction = None
        self.results.remove()


def _ignore(_outcome: object) -> None:
    """Do nothing with a job's result or error."""


def _describe_training(operator: Operator) -> str:
    """Say what a model has learned from the strokes, and how well."""
    info = operator.info
    learned = f"Learned {_describe_output(operator)}"
    if operator.objects:
        marks = info.get("marks")
        if marks is None:
            return f"{learned} from their outlines."
        counts = {"dot": marks["dots"], "outline": marks["outlines"]}
        kinds = [counted(count, kind) for kind, count in counts.items() if count]
        return f"{learned} from {' and '.join(kinds) or 'marks'}."
    text = f"{learned} from {counted(info['pixels'], 'painted pixel')}."
    if info["held_out_error"] is not None:
        text += f" Error on held-out strokes: {percent(info['held_out_error'])}."
    return text


def _describe_output(operator: Operator) -> str:
    """Return what a model predicts, such as "3 classes", "objects in 3-D" or "black and white"."""
    if operator.classes is not None:
        count = len(operator.classes)
        output = f"{count} classes" if count > 1 else f"{count} class"
    elif operator.objects:
        output = "objects"
    else:
        output = "black and white"
    return f"{output} in 3-D" if operator.ndim == 3 else output
