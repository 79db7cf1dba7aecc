"""Runs a library that keeps its own loop one iteration at a time, by pausing it in a thread."""

import weakref
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread, current_thread
from typing import Any, Generic, TypeVar

Pause = TypeVar("Pause")
End = TypeVar("End")


class Stepper(Generic[Pause, End]):
    """`job(pause)` calls `pause(value)` after each iteration, and must return once that gives False."""

    def __init__(self, job: Callable[[Callable[[Pause], bool]], End]) -> None:
        orders: SimpleQueue[bool] = SimpleQueue()
        reports: SimpleQueue[Any] = SimpleQueue()

        def wait() -> bool:
            if not (go_on := orders.get()):
                orders.put(False)  # for a job that asks again
            return go_on

        def pause(value: Pause) -> bool:
            reports.put(value)
            return wait()

        def work() -> None:
            try:
                if wait():
                    reports.put(job(pause))
            except BaseException as error:
                reports.put(error)

        self._orders, self._reports = orders, reports
        thread = Thread(target=work, daemon=True)
        thread.start()
        # The driver simply drops a method's state, so that is when the job ends; at exit at the latest.
        weakref.finalize(self, _end, orders, thread)

    def advance(self) -> Pause | End:
        """The next value that the job pauses with, or what it returns. What it raises is raised here."""
        self._orders.put(True)
        report = self._reports.get()
        if isinstance(report, BaseException):
            raise report
        return report


def _end(orders: SimpleQueue[bool], thread: Thread) -> None:
    orders.put(False)
    if thread is not current_thread():
        thread.join()
