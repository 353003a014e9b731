import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import woperator
from made_up import noisy_blobs, random_model, speckle
from woperator.api.operator import Operator
from woperator.image.conventions import BORDERS

pytestmark = pytest.mark.slow

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    with started(tmp_path, 2) as client_and_workers:
        yield client_and_workers


@contextmanager
def started(tmp_path, count, scheduler_environment=None):
    """A scheduler and worker processes on loopback."""
    with ExitStack() as stack:

        def start(role, *arguments, environment=None):
            options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *arguments],
                stderr=subprocess.DEVNULL,
                env=environment,
                cwd=tmp_path,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        contact = ("--scheduler-file", str(tmp_path / "scheduler.json"))
        start("scheduler", "--port", "0", *contact, environment=scheduler_environment)
        own = "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)
        workers = [start("worker", *contact, *own) for _ in range(count)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=contact[1], timeout=90, set_as_default=False)
        )
        client.wait_for_workers(count, timeout=90)
        yield client, workers


def kill_when(condition, worker):
    def watch():
        while not condition() and worker.poll() is None:
            time.sleep(0.005)
        worker.kill()

    threading.Thread(target=watch, daemon=True).start()


def test_commands_on_a_cluster_that_loses_a_worker(cluster, command, tmp_path, monkeypatch):
    client, workers = cluster
    monkeypatch.chdir(tmp_path)
    for role, name in enumerate(("in", "gt")):
        Path(name).mkdir()
        for seed in range(60):
            Image.fromarray(noisy_blobs(seed, (60, 70))[role]).save(f"{name}/{seed}.png")
    Image.fromarray(noisy_blobs(0, (60, 70))[1]).convert("L").save("gt/0.png", "JPEG")
    pairs, remote = ("--input", "in", "--ideal", "gt"), ("--scheduler", client.scheduler.address)

    design = ("design", *pairs, "--window", "4x5", "--solver", "sffs", "--max-samples", 50_000)
    command(*design, "-o", "local.wop")
    assert "thresholded midway" in command(*design, *remote, "-o", "remote.wop")[2]
    assert Path("local.wop").read_bytes() == Path("remote.wop").read_bytes()

    Operator(random_model(np.random.default_rng(0), stages=3, sizes=(9, 12))).save("deep.wop")
    command("apply", "deep.wop", "in", "-o", "local")
    kill_when(lambda: len(list(Path("remote").glob("*.png"))) >= 8, workers[0])
    assert command("apply", "deep.wop", "in", "-o", "remote", *remote)[0] == 0
    assert workers[0].wait(10) != 0
    for path in Path("local").iterdir():
        assert path.read_bytes() == Path("remote", path.name).read_bytes()

    local, far = (
        json.loads(command("evaluate", "deep.wop", *pairs, "--json", *r)[1]) for r in ((), remote)
    )
    assert local == far


def test_an_array_on_a_cluster_that_loses_a_worker(cluster):
    client, workers = cluster
    image = speckle(0, (400, 400))
    ops = [
        Operator(random_model(np.random.default_rng(1), stages=3, border=b, sizes=(9,)))
        for b in BORDERS
    ]
    outputs = client.persist([op.apply(da.from_array(image, chunks=50)) for op in ops])
    chunks = distributed.futures_of(outputs)
    next(distributed.as_completed(chunks, loop=client.loop))
    workers[0].kill()
    assert not all(chunk.done() for chunk in chunks)
    for op, output in zip(ops, outputs, strict=True):
        assert np.array_equal(client.compute(output).result(), op.apply(image))


@pytest.fixture
def batch(tmp_path):
    """The arguments of `apply` on many small files, up to the scheduler's address."""
    (tmp_path / "in").mkdir()
    for seed in range(80):
        shades = np.random.default_rng(seed).integers(0, 256, (40, 50), np.uint8)
        Image.fromarray(shades).save(tmp_path / f"in/{seed:02}.jpg")
    Operator(random_model(np.random.default_rng(0))).save(tmp_path / "a.wop")
    return "apply", tmp_path / "a.wop", tmp_path / "in", "-o", tmp_path / "out", "--scheduler"


def test_losing_the_last_worker_ends_the_run(batch, command, tmp_path, monkeypatch):
    monkeypatch.setattr("woperator.support.cluster._PATIENCE_SECONDS", 0.5)
    with started(tmp_path, 1) as (client, workers):
        kill_when(lambda: len(list(tmp_path.glob("out/*.png"))) >= 24, workers[0])
        status, _, messages = command(*batch, client.scheduler.address)
    *_, warning, error = messages.splitlines()
    assert status == 2 and messages.count("error") == 1
    assert "lost all its workers" in error and "--skip-existing" in error
    assert f" files: {tmp_path / 'in/00.jpg'}, " in warning
    done = len(list(tmp_path.glob("out/*.png")))
    assert 24 <= done < 80
    assert f"{done} skipped" in command(*batch[:-1], "--skip-existing")[1]


def test_a_scheduler_that_lacks_the_package(batch, command, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text("import sys; sys.modules['woperator'] = None")
    without = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    with started(tmp_path, 1, without) as (client, _):
        status, _, messages = command(*batch, client.scheduler.address)
    (message,) = messages.splitlines()
    assert status == 2 and "the scheduler of" in message and "cannot import woperator" in message


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("woperator.support.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(woperator.InputError, match="scheduler: cannot reach"):
            woperator.design([noisy_blobs(0)], scheduler=address)
