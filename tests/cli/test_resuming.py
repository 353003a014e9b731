"""A large output is whole or absent, and a run that was cut short goes on where it was."""

import errno
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from made_up import phases, with_classes, with_objects
from slides_made import files_in, phase_operator, read_level, small_blocks, write_ngff
from woperator.api.operator import Operator
from woperator.io.chunked.workspace import workspace_for
from woperator.io.images.ngff.zarr_arrays import ZarrArray
from woperator.io.images.tiff import pyramids
from woperator.objects.splitting import Splitting
from woperator.operators.running.blocks import block_passes as passes
from woperator.support.progress import silent

#: The command, which kills itself half-way through writing a block.
DYING = """
import os, signal, sys
from slides_made import small_blocks
from woperator.cli import main
from woperator.io.images.ngff.zarr_arrays import ZarrArray

def write(self, stack, box, values, write=ZarrArray.write):
    if "image" in str(self.array.store) and box[1].start == 128:
        write(self, stack, box, values * 0 + 7)
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, stack, box, values)

small_blocks()
ZarrArray.write = write
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def operator():
    return phase_operator()


@pytest.fixture
def apply(tmp_path, monkeypatch, command, operator):
    """Applies m.wop to in.zarr, which has 3 × 2 blocks."""
    small_blocks(monkeypatch.setattr)
    monkeypatch.chdir(tmp_path)
    operator.save("m.wop")
    write_ngff(Path("in.zarr"), np.tile(phases(1)[0], (2, 1))[:190], chunks=(50, 50))
    return lambda target, *more: command("apply", "m.wop", "in.zarr", "-o", target, *more)


@pytest.fixture
def blocks_run(monkeypatch):
    blocks, finish = [], passes._finish
    monkeypatch.setattr(passes, "_finish", lambda *given: finish(*given) or blocks.append(given))
    return blocks


def fill_disk(patch, room):
    write, written = ZarrArray.write, []

    def limited(self, *given):
        if len(written) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written.append(write(self, *given))

    patch.setattr(ZarrArray, "write", limited)
    return written


def interrupt(apply, target, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "woperator.io.chunked.pyramid_output._reduce", lambda *_: signal.raise_signal(2)
        )
        assert apply(target, "--threads", 1)[0] == 130


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs signals")
@pytest.mark.slow
def test_a_killed_command_goes_on(apply, blocks_run, tmp_path):
    arguments = "apply", "m.wop", "in.zarr", "-o", "a/out.zarr", "--threads", "1"
    paths = os.pathsep.join(str(Path(__file__).parents[up]) for up in (1, 2))
    died = subprocess.run(
        [sys.executable, "-c", DYING, *arguments], env=os.environ | {"PYTHONPATH": paths}
    )
    assert died.returncode == -signal.SIGKILL
    assert [path.name for path in Path("a").iterdir()] == ["out.zarr.unfinished"]
    assert apply("a/out.zarr", "--skip-existing")[0] == 0
    assert len(blocks_run) == 2
    assert apply("b/out.zarr")[0] == 0
    assert files_in(tmp_path / "a") == files_in(tmp_path / "b")
    assert "1 skipped" in apply("a/out.zarr", "--skip-existing")[1]


@pytest.mark.parametrize("objects", [None, Splitting()])
@pytest.mark.slow
def test_a_disk_that_fills_at_any_time(apply, operator, monkeypatch, tmp_path, objects):
    Operator(with_objects(operator._model, objects)).save("m.wop")
    with monkeypatch.context() as patch:
        written = fill_disk(patch, 10**6)
        assert apply("whole/out.zarr")[0] == 0
    for room in (0, len(written) // 3, len(written) - 1):
        with monkeypatch.context() as patch:
            fill_disk(patch, room)
            status, _, errors = apply(f"{room}/out.zarr", "--threads", 2)
        assert status == 2 and "out.zarr: no space left on device" in errors
        assert not Path(f"{room}/out.zarr").exists()
        assert apply(f"{room}/out.zarr", "--skip-existing")[0] == 0
        assert files_in(tmp_path / str(room)) == files_in(tmp_path / "whole")


def test_a_tiff_that_does_not_fit_keeps_its_blocks(apply, blocks_run, monkeypatch, tmp_path):
    resource = pytest.importorskip("resource")
    assert apply("a/out.ome.tif")[0] == 0
    limits, write = resource.getrlimit(resource.RLIMIT_FSIZE), pyramids.write_pyramid

    def limited(*given):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            write(*given)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with monkeypatch.context() as patch:
        patch.setattr(pyramids, "write_pyramid", limited)
        status, _, errors = apply("b/out.ome.tif")
    assert status == 2 and "cannot write b/out.ome.tif" in errors
    assert [path.name for path in Path("b").iterdir()] == ["out.ome.tif.unfinished"]
    blocks_run.clear()
    assert apply("b/out.ome.tif", "--skip-existing")[0] == 0
    assert not blocks_run and files_in(tmp_path / "a") == files_in(tmp_path / "b")


@pytest.mark.parametrize("change", ["model", "input", "option"])
def test_blocks_of_another_job_are_not_used(apply, operator, monkeypatch, tmp_path, change):
    assert apply("a/out.zarr")[0] == 0
    before = files_in(tmp_path / "a" / "out.zarr")
    interrupt(apply, "a/out.zarr", monkeypatch)
    assert files_in(tmp_path / "a" / "out.zarr") == before
    if change == "model":
        classes = replace(operator._model.classes, values=(3, 4, 5))
        Operator(with_classes(operator._model, classes)).save("m.wop")
    elif change == "input":
        Path("in.zarr/s0/0.0").write_bytes(Path("in.zarr/s0/1.1").read_bytes())
    more = ["--scores"] * (change == "option")
    status, _, errors = apply("a/out.zarr", "--skip-existing", *more)
    assert status == 0 and "begun anew" in errors
    assert apply("b/out.zarr", *more)[0] == 0
    assert files_in(tmp_path / "a") == files_in(tmp_path / "b")
    assert files_in(tmp_path / "a" / "out.zarr") != before


def test_what_is_not_ours_is_left_alone(apply, tmp_path):
    write_ngff(Path("theirs.zarr"), np.ones((4, 4)))
    assert apply("annotated.zarr")[0] == 0
    for folder in ("notes.zarr", "annotated.zarr/labels", "blocked.zarr.unfinished"):
        Path(folder).mkdir()
        Path(folder, "thesis.txt").write_text("mine")
    Path("file.zarr").write_text("mine")
    before = files_in(tmp_path)
    for name in ("theirs", "notes", "annotated", "blocked", "file", "in"):
        status, _, errors = apply(f"{name}.zarr")
        assert status == 2 and f"cannot write {name}.zarr" in errors
    assert apply("theirs.zarr", "--skip-existing")[0] == 2
    assert files_in(tmp_path) == before


def test_two_commands_do_not_share_an_output(apply):
    pytest.importorskip("fcntl")
    with workspace_for(Path("out.zarr"), "key", map, silent, resume=False) as work:
        status, _, errors = apply("out.zarr")
        assert status == 2 and "another command" in errors and work.folder.exists()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(apply, operator, tmp_path):
    from support.test_cluster import kill_when, started

    image = np.tile(phases(1)[0], (3, 3))
    write_ngff(Path("in.zarr"), image, chunks=(100, 100))
    with started(tmp_path, 2) as (client, workers):
        kill_when(lambda: any(tmp_path.glob("out.zarr.unfinished/*/image/0/1")), workers[0])
        status, _, errors = apply("out.zarr", "--scheduler", client.scheduler.address)
        assert status == 0, errors
        assert workers[0].poll() is not None
    assert np.array_equal(read_level(tmp_path / "out.zarr"), operator.apply(image))
    assert apply("alone/out.zarr")[0] == 0
    assert files_in(tmp_path / "out.zarr") == files_in(tmp_path / "alone" / "out.zarr")
