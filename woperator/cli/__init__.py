"""The command line: it parses, calls the library and prints. Each command is a module's ``run``."""

import gc
import importlib
import os
import sys
from collections.abc import Sequence

from ..support.errors import ClusterError, InputError, spell_options_as_flags
from .console import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, Console
from .parser import build_parser

_RESUME = "; the finished outputs are whole, and --skip-existing resumes"


def program() -> int:
    """`main` in a process of its own, which need not tidy up."""
    # Loading numba makes many objects and no garbage; sweeping them slows a short command.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(arguments)
    spell_options_as_flags()
    resume = _RESUME if args.command == "apply" else ""
    with Console() as console:
        try:
            command = importlib.import_module(f".{args.command}", __name__)
            console.announce_compilation()
            status = command.run(args, console)
            sys.stdout.flush()
            return status or 0
        except ClusterError as error:
            console.fail(f"{error}{resume}")
        except InputError as error:
            console.fail(str(error))
        except MemoryError:
            console.fail("there is not enough memory; try a smaller window or fewer samples")
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
        except OSError as error:
            console.fail(str(error))
        except KeyboardInterrupt:
            console.fail(f"interrupted{resume}")
            return INTERRUPTED
        finally:
            spell_options_as_flags(False)
    return BAD_INPUT
