"""Local worker processes for ``--jobs``.

The standard process pool fails every task when one worker dies, cannot give its workers their own environment, and
leaves them waiting for ever when its owner is killed. Here each worker is a plain child process on a pair of pipes.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ..errors import LevyError

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Ctrl-C reaches every process of the terminal. The owner answers it, so a worker ignores it from its first line on.
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import _serve; _serve()"


class LocalProcesses(ThreadPoolExecutor):
    """An executor in which each thread hands its tasks to a process. One that dies fails its task and is replaced.

    Leaving the ``with`` block ends the workers at once, busy or not.
    """

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._guard, self._ended = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((function, arguments, keywords)))

    def _call(self, task: bytes) -> Any:
        worker: Any = self._worker()
        try:
            worker.stdin.write(task)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            status = _end(worker)
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise LevyError(f"its worker process {how}") from None

    def _worker(self) -> subprocess.Popen[bytes]:
        with self._guard:
            if self._ended:
                raise LevyError("the run was stopped")
            worker = self._workers.get(threading.get_ident())
            if worker is None or worker.poll() is not None:
                environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
                worker = self._workers[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                )
            return worker

    def __exit__(self, *exception: Any) -> None:
        with self._guard:
            self._ended = True
            for worker in self._workers.values():
                worker.kill()
        self.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _end(worker)


def _end(worker: Any) -> int:
    with contextlib.suppress(OSError):
        worker.stdin.close()
    worker.stdout.close()
    return worker.wait()


def _serve() -> None:
    """Answer tasks until the owner closes the pipes or dies."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not pass for an answer
    with contextlib.suppress(EOFError, BrokenPipeError), answers:
        while True:
            function, arguments, keywords = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments, **keywords), answers)
            answers.flush()
