"""Whatever happens to the kernel cache costs only a recompilation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import woperator

pytestmark = pytest.mark.slow

KERNEL = """
from ..kernels.jit import kernel
from .constants import FACTOR

@kernel
def scaled(number):
    return FACTOR * number
"""
PROGRAM = """
from trial.kernels.jit import compilation_announced
from trial.parts.scaling import scaled
compiled = []
with compilation_announced(lambda: compiled.append(1)):
    print(scaled(2), scaled(0.5), "compiled" if compiled else "cached")
"""
NO_ROOM = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a program whose kernel takes a constant from a module that has no kernel."""
    parts = tmp_path / "trial" / "parts"
    parts.mkdir(parents=True)
    source = Path(woperator.__file__).parent / "kernels"
    shutil.copytree(source, parts.parent / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    (parts / "scaling.py").write_text(KERNEL)
    (parts / "constants.py").write_text("from .base import BASE\nFACTOR = BASE + 1\n")
    (parts / "base.py").write_text("BASE = 2\n")
    return lambda prefix="": subprocess.Popen(
        [sys.executable, "-B", "-c", prefix + PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def said(process):
    return process.communicate()[0].strip()


def files_in(tmp_path):
    return [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_damaged_files_are_compiled_again_and_mended(start, tmp_path):
    assert (said(start()), said(start())) == ("6 1.5 compiled", "6 1.5 cached")
    for damage in (lambda data: b"", lambda data: data[:999] + bytes(50) + data[1049:]):
        for path in files_in(tmp_path):
            path.write_bytes(damage(path.read_bytes()))
        assert said(start()) == "6 1.5 compiled"
    assert said(start()) == "6 1.5 cached"


def test_a_changed_constant_leaves_no_stale_code(start, tmp_path):
    assert said(start()) == "6 1.5 compiled"
    (tmp_path / "trial" / "parts" / "base.py").write_text("BASE = 4\n")
    assert said(start()) == "10 2.5 compiled" and len(files_in(tmp_path)) == 2


def test_a_full_disk_leaves_nothing_behind(start, tmp_path):
    pytest.importorskip("resource")
    assert said(start(NO_ROOM)) == "6 1.5 compiled" and files_in(tmp_path) == []


def test_processes_may_write_at_once(start):
    assert {said(process)[:5] for process in [start() for _ in range(4)]} == {"6 1.5"}
    assert said(start()) == "6 1.5 cached"


@pytest.mark.parametrize("loaded", ["trial.parts.scaling", "trial.parts.constants"])
def test_sources_that_change_under_a_process_leave_no_stale_code(start, tmp_path, loaded):
    (tmp_path / "trial" / "__init__.py").write_text("from .kernels import source_stamps\n")
    upgrade = f"""
import os, {loaded}
path = "trial/parts/base.py"
times = os.stat(path)
open(path, "w").write("BASE = 4\\n")
os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
"""
    assert said(start(upgrade)) == "6 1.5 compiled"
    assert said(start()) == "10 2.5 compiled"


def test_the_sources_are_noted_before_any_is_read():
    program = "import sys, woperator; print([n for n in sys.modules if 'woperator.' in n][1])"
    found = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert found.stdout.strip() == "woperator.kernels.source_stamps"
