"""What a command does when its results cannot be printed as they are."""

import os
import subprocess
import sys
from pathlib import Path

MODEL = Path(__file__).parents[1] / "stored_models" / "v1-designed.wop"
PROGRAM = (sys.executable, "-m", "woperator")


def test_a_closed_pipe_ends_a_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run([*PROGRAM, "inspect", MODEL], stdout=pipe, stderr=subprocess.PIPE)
    messages = [line for line in done.stderr.splitlines() if b"compiling" not in line]
    assert (done.returncode, messages) == (141, [])


def test_a_name_outside_the_code_page_is_escaped(tmp_path):
    done = subprocess.run(
        [*PROGRAM, "apply", MODEL, MODEL.with_name("binary.png"), "-o", "é出.png"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0 and (tmp_path / "é出.png").exists()
    assert r"é\u51fa.png" in done.stdout.decode("cp1252")
