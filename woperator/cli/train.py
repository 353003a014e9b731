"""``woperator train``."""

from argparse import Namespace

from ..api.learning import train
from ..report.model_facts import facts
from ..report.output_display import splitting_phrase
from ..report.summary import headline, objects_phrase
from ..support.errors import InputError
from .arguments import READING, check_writable, given, pairs_of
from .console import Console

_TOLD = ("Operator", "Spacing", "Error", "Dice", "Caution")


def run(args: Namespace, console: Console) -> None:
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    options = given(
        args,
        "classes",
        "objects",
        "unlabelled",
        "ndim",
        "symmetry",
        "time_limit",
        "seed",
        "threads",
        *READING,
    )
    if args.spacing is not None:
        options["spacing"] = _spacing(args.spacing)
    operator = train(pairs, progress=console.progress, **options)
    operator.save(args.output)
    info, model = operator.info, operator._model
    if args.json:
        sizes: dict[str, object] = {"stages": len(model.stages), "tables": len(model.tables)}
        keys = ("input_error", "held_out_error", "stopped")
        sizes |= {key: info.get(key) for key in ("held_out", "held_out_dice")}
        if operator.classes is not None:
            sizes["classes"] = operator.classes
        if operator.objects:
            sizes["held_out_objects"] = info["held_out_objects"]
        console.json({key: info[key] for key in keys} | sizes | {"foreground": operator.foreground})
        return
    if model.objects is not None:
        console.lines(
            f"Operator    {headline(model)}",
            f"Splitting   {splitting_phrase(model.objects)}",
            f"Held out    {objects_phrase(info['held_out_objects']) or 'not measured'}",
            f"Saved       {args.output}",
        )
        return
    told = [fact for fact in facts(model) if fact[0] in _TOLD]
    console.lines(*(f"{label:<12}{phrase}" for label, phrase in told), f"Saved       {args.output}")


def _spacing(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        raise InputError(f"--spacing takes three numbers, as Z,Y,X; got {text!r}") from None
