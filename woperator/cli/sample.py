"""``woperator sample``."""

from argparse import Namespace

from ..api.learning import sample
from ..support.plain import counted
from .arguments import COUNTING, READING, check_writable, given, pairs_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    options = given(args, "seed", "threads", *READING, *COUNTING)
    patterns = sample(pairs, path=args.output, progress=console.progress, **options)
    console.lines(f"Wrote {counted(patterns, 'distinct pattern')} to {args.output}")
