import signal
import subprocess
import sys
import textwrap

import matplotlib
import pytest

from hkfast._native import core
from hkfast.cli import main

matplotlib.use("agg")


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold a timestamp, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(params=core.instruction_sets())
def variant(request, monkeypatch):
    monkeypatch.setenv("HKFAST_SIMD", request.param)
    return request.param


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def python(tmp_path):
    """Runs a script in a new interpreter, which must exit cleanly, and gives its output."""

    def run(script):
        command = [sys.executable, "-c", textwrap.dedent(script)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell's background job starts with it ignored, and the tests that press it would hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
