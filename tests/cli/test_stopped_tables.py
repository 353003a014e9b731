"""`measure` keeps the rows of the files that it finished, and goes on to the table of one run."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import woperator
from hand_made import one_table
from woperator.api.measure_action import MeasureObjects
from woperator.io import measurements
from woperator.support.errors import ClusterError

NAMES = ["0.png", "1.png", "2.tif", "3.png", "4.tif", "5.png", "6.tif"]
MEASURE = ("measure", "m.wop", "in", "--threads", "1")

#: The command, which sends itself a signal at a file, or at so many renamings.
DYING = """
import os, signal, sys
from woperator.api.measure_action import MeasureObjects
from woperator.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
number, when, *arguments = sys.argv[1:]
renamed = []

def by_pages(self, job, reading, by_pages=MeasureObjects.by_pages):
    if job.source.name == when:
        os.kill(os.getpid(), int(number))
    return by_pages(self, job, reading)

def replace(*paths, replace=os.replace):
    renamed.append(paths)
    if str(len(renamed)) == when:
        os.kill(os.getpid(), int(number))
    replace(*paths)

MeasureObjects.by_pages, os.replace = by_pages, replace
sys.exit(main(arguments))
"""

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and files")


def dots(seed):
    return (np.random.default_rng(seed).random((20, 24)) < 0.1) * np.uint8(255)


@pytest.fixture(autouse=True)
def batch(tmp_path, monkeypatch):
    """Images without objects, and with other units, channels, types and numbers of pages."""
    monkeypatch.chdir(tmp_path)
    woperator.Operator(one_table([(0, 0)], [False, True])).save("m.wop")
    Path("in").mkdir()
    Image.new("1", (9, 9)).save("in/0.png", dpi=(300, 300))
    Image.fromarray(dots(1)).save("in/1.png")
    tifffile.imwrite("in/2.tif", dots(2), imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    Image.fromarray(dots(3)).save("in/3.png")
    tifffile.imwrite("in/4.tif", np.stack([dots(4), dots(5)]).astype(np.float32) / 255)
    Image.fromarray(dots(6)).convert("RGB").save("in/5.png")
    tifffile.imwrite("in/6.tif", dots(7))


@pytest.fixture
def measured(monkeypatch):
    """The names of the files that are measured. Its `at` says what happens first at some."""

    class Names(list):
        pass

    names, by_pages = Names(), MeasureObjects.by_pages
    names.at = {}

    def recording(self, job, reading):
        happening = names.at.pop(job.source.name, None)
        if isinstance(happening, BaseException):
            raise happening
        if happening is not None:
            happening()
        names.append(job.source.name)
        return by_pages(self, job, reading)

    monkeypatch.setattr(MeasureObjects, "by_pages", recording)
    return names


@pytest.fixture
def resume(command, measured):
    """Resumes, and compares with an unbroken run. Gives the files measured, and the messages."""

    def run(*options):
        measured.clear()
        status, printed, said = command(*MEASURE, "-o", "t.csv", "--skip-existing", *options)
        again = list(measured)
        options = ["other" if option == "labels" else option for option in options]
        unbroken = command(*MEASURE, "-o", "whole.csv", *options)[1]
        assert status == 0 and not Path("t.csv.unfinished").exists()
        assert Path("t.csv").read_bytes() == Path("whole.csv").read_bytes()
        assert printed.splitlines()[:-1] == unbroken.splitlines()[:-1]
        for path in Path("other").glob("*"):
            assert path.read_bytes() == Path("labels", path.name).read_bytes()
        return again, said

    return run


def images_in(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert all(None not in row and None not in row.values() for row in rows)
    return list(dict.fromkeys(Path(row["image"]).name for row in rows))


def die(number, when, *options):
    arguments = [str(int(number)), str(when), *MEASURE, "-o", "t.csv", *options]
    paths = {"PYTHONPATH": str(Path(woperator.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, "-c", DYING, *arguments],
        env=os.environ | paths,
        capture_output=True,
        text=True,
    )


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_the_finished_rows_in_the_table(resume, name):
    number = getattr(signal, name)
    died = die(number, "4.tif", "--labels", "labels")
    assert died.returncode == (-number if name == "SIGKILL" else 128 + number)
    assert name == "SIGKILL" or "--skip-existing resumes" in died.stderr
    assert images_in("t.csv") == NAMES[1:4] and Path("t.csv.unfinished").exists()
    assert resume("--labels", "labels")[0] == NAMES[4:]


@posix
@pytest.mark.slow
@pytest.mark.parametrize("renamings", range(3, 9))
def test_a_kill_between_any_two_writes(resume, renamings):
    assert die(signal.SIGKILL, renamings, "--labels", "labels").returncode == -signal.SIGKILL
    assert "0.png" not in resume("--labels", "labels")[0]


@pytest.mark.parametrize("stop", range(len(NAMES)))
def test_a_lost_cluster_at_any_file(command, measured, resume, stop):
    measured.at[NAMES[stop]] = ClusterError("the cluster is lost")
    status, _, said = command(*MEASURE, "-o", "t.csv")
    assert status == 2 and "--skip-existing resumes" in said
    assert images_in("t.csv") == NAMES[1:stop] if stop > 1 else not Path("t.csv").exists()
    assert resume()[0] == NAMES[stop:]


def test_torn_writes_are_mended(command, measured, resume):
    measured.at["6.tif"] = KeyboardInterrupt()
    command(*MEASURE, "-o", "t.csv")
    first, second, *_ = sorted(Path(".t.csv.rows").iterdir())
    for path, lost in ((Path("t.csv"), 30), (first, 3), (second, 200)):
        path.write_bytes(path.read_bytes()[:-lost])
    assert len(resume()[0]) == 3


def test_an_earlier_table_stays_until_there_is_a_row(command, measured):
    Path("t.csv").write_text("earlier")
    measured.at["1.png"] = KeyboardInterrupt()
    assert command(*MEASURE, "-o", "t.csv")[0] == 130
    assert Path("t.csv").read_text() == "earlier" and not Path("t.csv.unfinished").exists()


def test_new_images_join_a_finished_table(command, measured, resume):
    command(*MEASURE, "-o", "t.csv")
    again, said = resume()
    assert not again and "warning" not in said
    for name in ("00.png", "35.png"):
        Image.fromarray(dots(8)).save(f"in/{name}")
    seen = []
    measured.at["35.png"] = lambda: seen.extend(images_in("t.csv"))
    assert resume()[0] == ["00.png", "35.png"]
    assert seen == ["00.png", *NAMES[1:]]


def test_a_moved_folder_goes_on(command, resume, tmp_path_factory, monkeypatch):
    command("measure", "m.wop", Path("in").absolute(), "-o", "t.csv")
    monkeypatch.chdir(shutil.copytree(".", tmp_path_factory.mktemp("moved") / "here"))
    assert resume()[0] == []


@pytest.mark.parametrize("options", [(), ("--min-size", 2), ("--split",), ("--labels", "labels")])
def test_rows_of_another_model_or_option_are_not_used(command, resume, options):
    command(*MEASURE, "-o", "t.csv")
    if not options:
        woperator.Operator(one_table([(0, 1)], [False, True])).save("m.wop")
    again, said = resume(*options)
    assert again == NAMES and "begun anew" in said
    assert len(list(Path(".t.csv.rows").iterdir())) == len(NAMES)


def test_a_mistyped_command_that_is_stopped_loses_nothing(command, measured, resume):
    command(*MEASURE, "-o", "t.csv")
    measured.at["3.png"] = KeyboardInterrupt()
    command(*MEASURE, "-o", "t.csv", "--min-size", 2)
    assert resume()[0] == []


def test_changed_and_missing_files_are_told_of(command, resume):
    command(*MEASURE, "-o", "t.csv", "--labels", "labels")
    Image.fromarray(dots(9)).save("in/1.png")
    Path("labels/2.tif").unlink()
    Path("in/3.png").unlink()
    again, said = resume("--labels", "labels")
    assert again == ["1.png", "2.tif"]
    assert f"have changed: {Path('in/1.png')}, " in said and "leaves out 1 file" in said


def test_a_file_that_failed_is_tried_again(command, resume):
    whole = Path("in/3.png").read_bytes()
    Path("in/3.png").write_bytes(whole[:50])
    assert command(*MEASURE, "-o", "t.csv")[0] == 2
    Path("in/3.png").write_bytes(whole)
    assert resume()[0] == ["3.png"]


def test_names_of_classes_are_kept_as_text(command, resume):
    stored = Path(__file__).parents[1] / "stored_models"
    shutil.rmtree("in")
    Path("in").mkdir()
    shutil.copy(stored / "v2-classes.wop", "m.wop")
    shutil.copy(stored / "colour.png", "in/a.png")
    command(*MEASURE, "-o", "t.csv")
    shutil.copy(stored / "colour.png", "in/b.png")
    assert resume()[0] == ["b.png"]


def test_a_slow_file_holds_back_no_rows(command, measured, resume):
    others_are_done = threading.Event()

    def wait_and_fail():
        others_are_done.wait()
        raise ClusterError("stopped")

    measured.at |= {"0.png": wait_and_fail, "6.tif": others_are_done.set}
    assert command(*MEASURE, "-o", "t.csv", "--threads", 2)[0] == 2
    assert images_in("t.csv") == NAMES[1:]
    assert resume()[0] == ["0.png"]


def test_the_table_is_not_rewritten_for_each_file(command, monkeypatch):
    for number in range(20):
        shutil.copy("in/1.png", f"in/copy{number}.png")
    writes, write = [], measurements.write_table
    monkeypatch.setattr(measurements, "write_table", lambda *a, **k: writes.append(write(*a, **k)))
    assert command(*MEASURE, "-o", "t.csv")[0] == 0
    assert len(writes) == 4  # the first rows, the columns in µm, those of channels, and the end


def test_rows_wait_while_the_table_cannot_be_opened(command, measured):
    seen = []
    measured.at |= {
        "3.png": lambda: Path("t.csv").rename("away"),
        "4.tif": lambda: Path("away").rename("t.csv"),
        "5.png": lambda: seen.extend(images_in("t.csv")),
    }
    assert command(*MEASURE, "-o", "t.csv")[0] == 0 and seen == NAMES[1:5]


def test_two_commands_do_not_share_a_table(command, measured):
    second = []
    measured.at["2.tif"] = lambda: second.extend(command(*MEASURE, "-o", "t.csv"))
    assert command(*MEASURE, "-o", "t.csv")[0] == 0
    assert second[0] == 2 and "another command" in second[2]


@posix
def test_a_pipe_gets_the_table_once(command):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_bytes()))
    reader.start()
    assert command(*MEASURE, "-o", "pipe")[0] == 0
    reader.join()
    assert sorted(path.name for path in Path().iterdir()) == ["in", "m.wop", "pipe"]
    command(*MEASURE, "-o", "t.csv")
    assert received == [Path("t.csv").read_bytes()]


@pytest.mark.slow
def test_a_cluster_s_rows_are_those_of_one_machine(command, tmp_path):
    from support.test_cluster import started

    with started(tmp_path, 1) as (client, _):
        assert command(*MEASURE, "-o", "t.csv", "--scheduler", client.scheduler.address)[0] == 0
    remote = Path("t.csv").read_bytes()
    assert "7 skipped" in command(*MEASURE, "-o", "t.csv", "--skip-existing")[1]
    command(*MEASURE, "-o", "whole.csv")
    assert remote == Path("t.csv").read_bytes() == Path("whole.csv").read_bytes()
