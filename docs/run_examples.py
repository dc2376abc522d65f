"""Runs the examples in the manual's Markdown pages.

The `python` and `sh` blocks of a page run in order, in one namespace and one empty folder. A `text`
block directly after an example is what it prints. A picture from images/examples/ directly after
that is what it draws.

tests/test_docs.py checks the printed text. To write the text and the pictures afresh, run:

    python docs/run_examples.py docs/tutorial.md
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import hkfast as hk
from hkfast.cli import main

EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[./]*images/examples/[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)

# Commands that install, test, build or benchmark hkfast are left to .ci/run.
_NOT_RUN = ("python3 -m venv ", "pip install ", "sphinx-build ", "pytest ", "python bench/")


def _run_command(line):
    if line.startswith("printf "):
        subprocess.run(line, shell=True, check=True)
    elif line.startswith("hkfast "):
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            try:
                main(shlex.split(line, comments=True)[1:])
            except SystemExit as stop:
                if stop.code or errors.getvalue():
                    raise RuntimeError(f"{line}\n{errors.getvalue()}") from None
    elif not line.startswith(_NOT_RUN):
        raise ValueError(f"cannot run the example {line!r}")


def run(example, namespace):
    """Runs one match of EXAMPLE, and returns what it prints."""
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("error", hk.HkfastWarning)
        if example["language"] == "python":
            exec(example["code"], namespace)
        else:
            for line in example["code"].replace("\\\n", "").splitlines():
                _run_command(line)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def update(page):
    namespace = {}

    def refreshed(example):
        printed, whole = run(example, namespace), example.string
        if example["picture"]:
            plt.gcf().savefig(page.parent / example["picture"], dpi=100)
        if example["printed"] is None:
            return example[0]
        begin, end = example.span("printed")
        return whole[example.start() : begin] + printed + whole[end : example.end()]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(refreshed, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:]:
        update(Path(name).resolve())
