"""A real `dask scheduler` and `dask worker` processes, all on 127.0.0.1."""

import json
import os
import subprocess
import sys
import time

LOOPBACK = "127.0.0.1"


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"{condition} did not come true"
        time.sleep(0.01)
    return found


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        from distributed import Client

        try:
            file = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
            wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self._kill()
            raise
        return self

    def __exit__(self, *_):
        try:
            self.client.close()
        finally:
            self._kill()

    def add_workers(self, count, **environment):
        wanted = len(self.client.nthreads()) + count
        line = ["worker", self.address, "--no-nanny", "--nthreads", "1", "--memory-limit", "2GB"]
        workers = [self._start(*line, **environment) for _ in range(count)]
        wait_until(lambda: len(self.client.nthreads()) == wanted)
        return workers

    def remove(self, worker):
        worker.kill()
        worker.wait()
        wait_until(lambda: worker.pid not in self.client.run(os.getpid, on_error="return").values())
        wait_until(lambda: len(self.client.nthreads()) == sum(p.poll() is None for p in self.processes[1:]))

    def tasks(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))

    def _start(self, *arguments, **environment):
        binding = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        line = [sys.executable, "-m", "dask", *map(str, arguments), *binding]
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder), **environment}
        with open(self.folder / f"{len(self.processes)}.log", "w") as log:
            self.processes.append(
                subprocess.Popen(line, cwd=self.folder, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def _kill(self):
        for process in self.processes:
            process.kill()
            process.wait()
