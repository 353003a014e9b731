"""``woperator train``."""

from argparse import Namespace
from typing import Any

from ..api.operator import Operator
from ..api.training import train
from ..operators.model.cascade import Model
from ..report.model_facts import facts
from ..report.output_display import splitting_phrase
from ..report.summary import headline, objects_phrase
from ..support.errors import InputError
from .arguments import check_writable, options_for, pairs_of, split_at_commas
from .console import Console

_PRINTED_FACTS = ("Operator", "Spacing", "Error", "Dice", "Caution")  # `inspect` prints them all


def run(args: Namespace, console: Console) -> None:
    """Train an operator on the pairs, save it, and print how it did on held-out pixels."""
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    options = options_for(train, args)
    if args.spacing is not None:
        options["spacing"] = _parse_spacing(args.spacing)
    operator = train(pairs, progress=console.progress, **options)
    operator.save(args.output)
    if args.json:
        console.json(_json_result(operator))
    else:
        console.lines(*_summary_lines(operator._model), f"Saved       {args.output}")


def _json_result(operator: Operator) -> dict[str, Any]:
    """Return the object that ``train --json`` prints."""
    info = operator.info
    result = {
        "input_error": info["input_error"],
        "held_out_error": info["held_out_error"],
        "stopped": info["stopped"],
        "stages": len(operator._model.stages),
        "tables": len(operator._model.tables),
        "held_out": info.get("held_out"),
        "held_out_dice": info.get("held_out_dice"),
    }
    if operator.classes is not None:
        result["classes"] = operator.classes
    if operator.objects:
        result["held_out_objects"] = info["held_out_objects"]
        result["marks"] = info.get("marks")
    result["foreground"] = operator.foreground
    return result


def _summary_lines(model: Model) -> list[str]:
    """Return lines that say what was trained, and how it scored on held-out pixels or objects."""
    if model.objects is None:
        return _fact_lines(model, _PRINTED_FACTS)
    held_out_scores = objects_phrase(model.info["held_out_objects"])
    if not held_out_scores:
        held_out_scores = "not measured"
    return [
        f"Operator    {headline(model)}",
        *_fact_lines(model, ("Spacing", "Marks")),
        f"Splitting   {splitting_phrase(model.objects)}",
        f"Held out    {held_out_scores}",
        *_fact_lines(model, ("Caution",)),
    ]


def _fact_lines(model: Model, labels: tuple[str, ...]) -> list[str]:
    """Return a line for each of the model's facts that has one of these `labels`."""
    return [f"{label:<12}{phrase}" for label, phrase in facts(model) if label in labels]


def _parse_spacing(text: str) -> list[float]:
    """Parse the value of ``--spacing``, numbers separated by commas. `train` checks their count."""
    try:
        return [float(item) for item in split_at_commas(text)]
    except ValueError:
        raise InputError(f"--spacing takes three numbers, as Z,Y,X; got {text!r}") from None
