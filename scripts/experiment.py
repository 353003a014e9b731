"""Run the experiments of the U-curve paper, and show the windows and images that they end in."""

import signal
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from woperator.cli import BAD_INPUT, INTERRUPTED
from woperator.cli.console import Console
from woperator.support.errors import InputError, import_extra, spell_options_as_flags


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-o", "--output", metavar="DIR", default="results", help="default: results")
    add("--seed", type=int, default=0, metavar="N", help="for every random choice (default: 0)")
    add("--quick", action="store_true", help="fewer and smaller instances")
    add("--skip-simulated", action="store_true", help="leave out the subset-sum instances")

    add = parser.add_argument_group("your own data, in place of the 14 pairs").add_argument
    for flag, what in (
        ("--input", "input images: files, folders or patterns"),
        ("--ideal", "what they should become"),
        ("--mask", "images whose bright pixels are those that count"),
        ("--dat", "pattern counts, as `woperator sample` writes them"),
    ):
        add(flag, nargs="+", action="extend", default=[], metavar="PATH", help=what)
    add("--pairs", metavar="LIST", help="a CSV or TRIOSlib .set list of pairs")
    add("--window", metavar="W", help="the candidate points, at most 20 (default: 4x4)")
    add("--max-samples", type=int, metavar="N", help="pixels drawn from each pair (default: 1152)")
    parser.set_defaults(max_pixels=None, mask=None, level=None)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(arguments)
    spell_options_as_flags()
    # Under Python's own handler a search takes Ctrl-C for itself, and ends only that search.
    signal.signal(signal.SIGINT, lambda *received: signal.default_int_handler(*received))
    with Console() as console:
        try:
            import_extra("matplotlib", extra="plot")
            from study.command import run

            console.announce_compilation()
            run(args, console)
            return 0
        except (InputError, OSError) as error:
            console.error(str(error))
            return BAD_INPUT
        except KeyboardInterrupt:
            console.error("interrupted")
            return INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
