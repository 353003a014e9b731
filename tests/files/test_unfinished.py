"""The folder in which an output is made is locked and removed by the rules of Windows too."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from woperator.io import unfinished
from woperator.io.chunked.workspace import workspace_for
from woperator.support.errors import InputError
from woperator.support.progress import silent


@pytest.fixture
def windows(monkeypatch):
    """Has msvcrt's locks, and deletes no open file. Gives the files that are locked."""
    locked, opened = set(), []
    open_file, unlink = Path.open, os.unlink

    def locking(descriptor, mode, byte_count):
        file = os.fstat(descriptor).st_ino
        if mode == "unlock":
            locked.remove(file)
        elif file in locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        else:
            locked.add(file)

    def recording_open(path, *given, **options):
        opened.append(open_file(path, *given, **options))
        return opened[-1]

    def unlink_if_closed(path, **options):
        if any(not file.closed and Path(file.name).name == Path(path).name for file in opened):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        unlink(path, **options)

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(unfinished, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(Path, "open", recording_open)
    monkeypatch.setattr(os, "unlink", unlink_if_closed)
    return locked


def workspace(target):
    return workspace_for(target, "key", map, silent, resume=True)


def test_the_marker_is_closed_before_it_is_removed(windows, tmp_path):
    target = tmp_path / "out.tif"
    with workspace(target) as work:
        work.each("pass", lambda _: None, [1, 2])
        target.touch()
        assert windows and not unfinished.is_finished(target)
    assert list(tmp_path.iterdir()) == [target] and unfinished.is_finished(target) and not windows


@pytest.mark.parametrize("blocks", [0, 1])
def test_a_failure_leaves_the_folder_only_with_finished_blocks(windows, tmp_path, blocks):
    with pytest.raises(KeyboardInterrupt), workspace(tmp_path / "out.tif") as work:
        work.each("pass", lambda _: None, range(blocks))
        raise KeyboardInterrupt
    assert len(list(tmp_path.iterdir())) == blocks and not windows


def test_a_second_command_is_refused_and_removes_nothing(windows, tmp_path):
    with workspace(tmp_path / "out.tif") as work:
        with pytest.raises(InputError, match="another command"), workspace(tmp_path / "out.tif"):
            pass
        assert work.folder.exists() and windows
