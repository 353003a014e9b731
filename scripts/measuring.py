"""What the benchmarks share: timing side by side, peak memory, and printing tables."""

import math
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from llvmlite import binding

#: The environment that keeps kernels to AVX2.
AVX2 = dict(re.findall(r"(NUMBA_\w+)=(\S+)", Path(__file__).with_name("avx2.sh").read_text()))


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(
    rivals: Mapping[str, Callable[[], Any]], *, rounds: int, seconds_each: float = 0.2
) -> dict[str, float]:
    """The best time of each. They take turns, so that a busy moment of the machine hits all.

    In its turn, a quick rival runs again and again for `seconds_each`.
    """
    best = dict.fromkeys(rivals, math.inf)
    for _ in range(rounds):
        for name, work in rivals.items():
            spent = 0.0
            while spent < seconds_each:
                spent += (taken := seconds(work))
                best[name] = min(best[name], taken)
    return best


def run_process(*command: Any, **environment: str) -> tuple[float, float]:
    """The seconds and the peak memory in GB of a command.

    A child starts with its parent's memory, so call this before allocating much.
    """
    started = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def print_table(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print Markdown, a row as soon as it is ready."""
    columns = list(header)
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def processor() -> str:
    """Its name, and the shuffles that kernels use. docs/benchmarks.md says how to choose them."""
    from woperator.kernels.shuffles import instruction_set

    return f"{binding.get_host_cpu_name()}, with {instruction_set()}"
