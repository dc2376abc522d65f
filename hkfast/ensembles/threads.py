"""Runs an ensemble's tasks on threads of this process."""

import queue
import threading
from collections.abc import Generator, Iterator
from typing import Any

from hkfast.ensembles.design import Design, Task
from hkfast.ensembles.outcome import Outcome, UnusableNameError

# Tasks that have just finished, each with what it gave or raised. The list is empty when there is
# nothing new, which gives the caller a turn to save. Closing the generator stops the tasks.
Finished = list[tuple[Task, Outcome | BaseException]]
Outcomes = Generator[Finished, None, None]

_SECONDS_BETWEEN_TURNS = 0.2

# Waking the caller for each of many quick runs would make it compete with them for the GIL. So
# their outcomes are handed over together.
_SECONDS_TO_GATHER = 0.01


def next_or_none(finished: "queue.SimpleQueue[Any]") -> Any:
    try:
        return finished.get(timeout=_SECONDS_BETWEEN_TURNS)
    except queue.Empty:
        return None


def on_threads(design: Design, waiting: Iterator[Task], workers: int) -> Outcomes:
    """Threads serve as well as processes, since the stepping runs without the GIL.

    They are plain threads, because a pool takes no work once the main script has ended.
    """
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    taking, stopping, ending = threading.Lock(), threading.Event(), threading.Event()

    def poll() -> None:
        if stopping.is_set():
            raise InterruptedError

    def take() -> Task | None:
        with taking:
            return None if stopping.is_set() else next(waiting, None)

    def work() -> None:
        try:
            while task := take():
                try:
                    finished.put((task, design.run(task, poll)))
                except UnusableNameError:
                    raise
                except Exception as error:
                    finished.put((task, error.with_traceback(None)))
        except BaseException as error:  # also a call of sys.exit in the user's function
            finished.put(error)
            stopping.set()
        finally:
            finished.put(threading.current_thread())
            ending.set()

    running = set()
    try:
        for _ in range(workers):
            running.add(thread := threading.Thread(target=work))
            thread.start()
        while running:
            ending.wait(_SECONDS_TO_GATHER)
            news = [next_or_none(finished), *(finished.get() for _ in range(finished.qsize()))]
            yield [item for item in news if isinstance(item, tuple)]
            for item in news:
                if isinstance(item, BaseException):
                    raise item
                if isinstance(item, threading.Thread):
                    running.remove(item)
    finally:
        stopping.set()
