"""What was released keeps working, and its types help those who call it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import woperator

RELEASED = Path(__file__).parent / "released"
MISTAKES = [
    "woperator.design(3)",
    "woperator.train(3)",
    "woperator.evaluate(op, 3)",
    "woperator.sample(3, '3x3', 'a.dat')",
    "woperator.design(pairs, 5)",
    "woperator.design(pairs, include=[0.5])",
    "op.apply(3)",
    "woperator.desing",
]


@pytest.mark.parametrize("program", sorted(RELEASED.glob("program_*.py")), ids=lambda p: p.stem)
@pytest.mark.slow
def test_a_program_for_an_earlier_release_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_type_checker_accepts_right_calls_and_refuses_wrong_ones(tmp_path):
    right = (RELEASED / "typed_program.py").read_text()
    assert [name for name in woperator.__all__ if f"woperator.{name}" not in right] == []
    (tmp_path / "user.py").write_text(right + "\n".join(MISTAKES))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "user.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(Path(woperator.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    refused = {int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line}
    first = right.count("\n") + 1
    assert refused == set(range(first, first + len(MISTAKES))), done.stdout + done.stderr
