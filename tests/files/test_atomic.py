import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from woperator.io.atomic import atomic_write, check_output
from woperator.support.errors import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_failure_keeps_the_earlier_file(tmp_path, failure, raised):
    path = tmp_path / "model.wop"
    path.write_bytes(b"old")
    with pytest.raises(raised), atomic_write(path) as file:
        file.write(b"new")
        raise failure
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@posix
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pbm"])
def test_a_real_failed_write_leaves_nothing(tmp_path, name):
    code = f"""
import resource, numpy as np
from woperator.io.images.reading import InputError, Page, write_pages
__import__("sys").dont_write_bytecode = True  # it would be cut short too
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    write_pages({name!r}, [Page(np.random.default_rng(0).random((300, 300)) < 0.5)])
except InputError as error:
    print(error)
"""
    run = subprocess.run(
        [sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == (f"cannot write {name}: file too large\n", "")
    assert not list(tmp_path.iterdir())


@posix
def test_folders_permissions_and_links(tmp_path):
    path, plain, link = tmp_path / "new" / ("x" * 250), tmp_path / "plain", tmp_path / "link"
    plain.touch()
    with atomic_write(path) as file:
        file.write(b"one")
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"two")
    assert link.is_symlink() and path.read_bytes() == b"two"
    assert path.stat().st_mode & 0o777 == 0o640


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        with atomic_write(pipe) as file:
            file.write(b"data")
    assert received.result() == b"data" and pipe.is_fifo()


@posix
def test_outputs_refused_early(tmp_path):
    source = tmp_path / "in.png"
    source.touch()
    (tmp_path / "soft.png").symlink_to(source)
    (tmp_path / "hard.png").hardlink_to(source)
    for name in ("in.png", "soft.png", "hard.png"):
        with pytest.raises(InputError, match="overwrite the input"):
            check_output(tmp_path / name, [source])
    with pytest.raises(InputError, match="it is a folder"):
        check_output(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        check_output(source / "below" / "out.png")


def test_an_unwritable_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="no permission"):
        check_output(tmp_path / "new" / "out.png")
