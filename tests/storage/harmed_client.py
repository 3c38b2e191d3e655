"""Run a command many times, each time with a signal just before another step of its writing.

As a program, this imports the package once, and forks a client for each line of its input.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import count

from tests.processes import ROOT


class Launcher:
    def __init__(self, process, scheduler):
        self.process, self.scheduler = process, scheduler

    def start(self, arguments, step, harm):
        """Returns the exit code, or None for a client that SIGSTOP has frozen."""
        call = [[*map(str, arguments), "--scheduler", self.scheduler, "--quiet"], step, harm]
        self._send(call)
        return self._outcome()

    def resume(self):
        self._send("go on")
        return self._outcome()

    def at_each_step(self, arguments, harm, prepare):
        """Yields as `start` returns, until a run has no such step."""
        for step in range(1, 80):
            prepare()
            code = self.start(arguments, step, harm)
            if not self.harmed:
                assert (code, step > 3) == (0, True)
                return
            yield code
        raise AssertionError("no run got through")

    def _send(self, message):
        self.harmed = False
        print(json.dumps(message), file=self.process.stdin, flush=True)

    def _outcome(self):
        while (answer := json.loads(self.process.stdout.readline())) == "harmed":
            self.harmed = True
        return answer


@contextmanager
def launcher(scheduler):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", __name__], cwd=ROOT, **pipes) as process:
        yield Launcher(process, scheduler)


def _client(arguments, fatal, harm):
    from fsspec import get_filesystem_class

    from itr_dask.cli.app import main

    steps, report = count(1), os.dup(1)

    def hook(owner, name, writes=lambda *_, **__: True):
        plain = getattr(owner, name)

        def step(*arguments, **options):
            if writes(*arguments, **options) and next(steps) == fatal:
                os.write(report, b'"harmed"\n')
                os.kill(os.getpid(), harm)
            return plain(*arguments, **options)

        setattr(owner, name, step)

    for name in ("replace", "rename", "link", "fsync", "remove", "unlink", "rmdir"):
        hook(os, name)
    hook(get_filesystem_class("file"), "_open", lambda _, path, mode="rb", **__: mode == "wb")
    changes = ("put", "copy", "delete", "upload", "complete")
    hook(get_filesystem_class("s3"), "_call_s3", lambda _, call, *a, **k: call.startswith(changes))
    os.dup2(2, 1)
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as end:
        os._exit(end.code)
    finally:
        os._exit(1)


def _serve():
    for module in ("itr_dask.cli.running", "itr_dask.cli.text", "dask_ml.model_selection", "s3fs"):
        __import__(module)
    for line in sys.stdin:
        if not (child := os.fork()):
            _client(*json.loads(line))
        while os.WIFSTOPPED(status := os.waitpid(child, os.WUNTRACED)[1]):
            print("null", flush=True)
            sys.stdin.readline()
            os.kill(child, signal.SIGCONT)
        print(os.waitstatus_to_exitcode(status), flush=True)


if __name__ == "__main__":
    _serve()
