"""A real Dask scheduler and workers on loopback, for tests."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


@dataclass
class Cluster:
    address: str
    scheduler: subprocess.Popen
    workers: list

    def lose_a_worker(self):
        """Kill the worker that holds the most, be it tasks to run or results not yet fetched."""
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            running, held, pids = client.processing(), client.has_what(), client.run(os.getpid)
        busiest = max(pids, key=lambda worker: len(running[worker]) + len(held[worker]))
        victim = next(worker for worker in self.workers if worker.pid == pids[busiest])
        victim.kill()
        victim.wait()


@contextmanager
def dask_cluster(folder, workers=2):
    """Each process runs in an empty folder of its own, where no relative path leads anywhere."""
    from distributed import Client

    started = []

    def start(name, *arguments):
        home = folder / f"{name}{len(started)}"
        home.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *arguments]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(home)}
        with (folder / f"{home.name}.log").open("w") as log:
            started.append(
                subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=log)
            )

    card = folder / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(card))
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
        yield Cluster(address, started[0], started[1:])
    finally:
        for process in started:
            process.kill()
            process.wait()
