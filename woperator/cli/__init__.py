"""The command line: it parses, calls the library and prints. Each command is a module's ``run``."""

import gc
import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from ..support.errors import ClusterError, InputError, spell_options_as_flags
from .console import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, Console
from .parser import build_parser

_RESUME_HINTS = {
    "apply": "; the finished outputs are whole, and --skip-existing resumes",
    "measure": "; any finished files' rows are in the table, and --skip-existing resumes",
}
# Loading numba makes many objects and no garbage; sweeping them slows a short command.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def program() -> int:
    """Run `main` as a whole process, with little garbage collection. Return the exit status."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()  # the process is about to end, so it need not collect anything
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments`, by default those of the process. Return the exit status.

    Bad input, a failed write, a lack of memory and Ctrl-C give a one-line message, not a traceback.
    """
    args = build_parser().parse_args(arguments)
    spell_options_as_flags()
    resume_hint = _RESUME_HINTS.get(args.command, "")
    with Console() as console:
        try:
            return _run_command(args, console)
        except ClusterError as error:
            console.fail(f"{error}{resume_hint}")
        except InputError as error:
            console.fail(str(error))
        except MemoryError:
            console.fail("there is not enough memory; try a smaller window or fewer samples")
        except BrokenPipeError:
            _discard_standard_output()
            return BROKEN_PIPE
        except OSError as error:
            console.fail(str(error))
        except KeyboardInterrupt:
            console.fail(f"interrupted{resume_hint}")
            return INTERRUPTED
        except SystemExit:  # as which the console raises SIGTERM
            if resume_hint:
                console.fail(f"terminated{resume_hint}")
            raise
        finally:
            spell_options_as_flags(enabled=False)
    return BAD_INPUT


def _run_command(args: Namespace, console: Console) -> int:
    """Import the command's module and call its ``run``. Return its exit status, or 0 for none."""
    command = importlib.import_module(f".{args.command}", __name__)
    console.announce_compilation()
    status: int | None = command.run(args, console)
    sys.stdout.flush()  # so that a closed pipe raises here, and not at exit
    return 0 if status is None else status


def _discard_standard_output() -> None:
    """Point standard output at the null device, so that Python's flush at exit cannot fail."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())
