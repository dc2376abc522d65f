"""Real processes, for tests that kill them."""

import contextlib
import signal
import subprocess
import sys
import time


@contextlib.contextmanager
def started(module, line):
    process = subprocess.Popen(
        [sys.executable, "-m", module, *line.split()],
        stdout=subprocess.DEVNULL,
        # A shell's background jobs ignore Ctrl-C, and pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition, seconds=40, pause=0.05):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
