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
    taking, stopping = threading.Lock(), threading.Event()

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

    running = set()
    try:
        for _ in range(workers):
            running.add(thread := threading.Thread(target=work))
            thread.start()
        while running:
            if isinstance(news := next_or_none(finished), threading.Thread):
                running.remove(news)
            elif isinstance(news, BaseException):
                raise news
            else:
                yield [news] if news else []
    finally:
        stopping.set()
