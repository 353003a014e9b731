"""``woperator sample``."""

from argparse import Namespace

from ..api.sampling import sample
from ..support.plain import counted
from .arguments import check_writable, options_for, pairs_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    """Count the patterns that the window sees in the pairs, and write them to a ``.dat`` file."""
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    options = options_for(sample, args)
    pattern_count = sample(pairs, path=args.output, progress=console.progress, **options)
    console.lines(f"Wrote {counted(pattern_count, 'distinct pattern')} to {args.output}")
