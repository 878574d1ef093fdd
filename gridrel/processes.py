"""Local processes, of which one may crash without taking the others' work with it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from gridrel.errors import GridrelError


class LocalProcesses(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own, so a crash has one suspect."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._pools: dict[int, ProcessPoolExecutor] = {}

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._hand_over, work, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        for pool in list(self._pools.values()):
            pool.shutdown(wait)

    def _hand_over(self, work: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        thread = threading.get_ident()
        for _ in range(2):  # the first death may not have been this task's doing
            if thread not in self._pools:
                context = multiprocessing.get_context("spawn")
                self._pools[thread] = ProcessPoolExecutor(1, context, _follow_parent)
            try:
                return self._pools[thread].submit(work, *args, **kwargs).result()
            except BrokenProcessPool:
                self._pools.pop(thread).shutdown()
        raise GridrelError(
            "its process crashed, twice. If every one does, and a script asks gridrel for workers, "
            'put that call under `if __name__ == "__main__":`'
        )


def _follow_parent() -> None:
    """End with the parent even if it is killed, and leave Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
