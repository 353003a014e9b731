import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import woperator
from made_up import noisy_blobs, random_model, speckle
from woperator.api.operator import Operator
from woperator.model.tables import BORDERS

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback."""
    with ExitStack() as stack:

        def start(role, *arguments):
            options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *arguments],
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        contact = ("--scheduler-file", str(tmp_path / "scheduler.json"))
        start("scheduler", "--port", "0", *contact)
        own = "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)
        workers = [start("worker", *contact, *own) for _ in range(2)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=contact[1], timeout=90, set_as_default=False)
        )
        client.wait_for_workers(2, timeout=90)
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


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("woperator.support.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(woperator.InputError, match="scheduler: cannot reach"):
            woperator.design([noisy_blobs(0)], scheduler=address)
