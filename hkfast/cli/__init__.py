"""The `hkfast` command. Each subcommand imports what it needs when it runs, to keep help quick."""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterator
from typing import Annotated

import typer

import hkfast
from hkfast.cli import (
    classic,
    ensemble,
    plot,
    reproduce,
    simulate,
    solve,
    stability,
    stored_results,
    sweep,
)
from hkfast.cli.opinions import CommandWithScales
from hkfast.cli.option_groups import expand_groups
from hkfast.support.progress import OptionalStream

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    simulate.simulate,
    classic.classic,
    solve.solve,
    stability.stability,
    sweep.sweep,
    ensemble.ensemble,
    stored_results.extend,
    stored_results.rerun,
    stored_results.export,
    plot.plot,
    reproduce.reproduce,
):
    app.command(cls=CommandWithScales)(expand_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        from hkfast._native import core

        print(f"hkfast {hkfast.__version__} ({core.instruction_set()})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, help="Show the version and instruction set."
        ),
    ] = False,
) -> None:
    """The noisy Hegselmann-Krause model of opinion dynamics."""


def _one_line(label: str, message: object) -> None:
    print(f"{label}: {' '.join(str(message).split())}", file=sys.stderr)


@contextlib.contextmanager
def _forgiving_streams() -> Iterator[None]:
    """Keeps a closed standard error, or a character that the console lacks, from ending a run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    errors = sys.stderr
    try:
        with contextlib.redirect_stderr(OptionalStream(errors)):
            yield
    finally:
        try:
            errors.flush()
        except (AttributeError, OSError, ValueError):
            sys.stderr = None  # or Python would try again at exit, and change the exit status


def main(arguments: list[str] | None = None) -> None:
    with _forgiving_streams(), warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _one_line("warning", message)
        try:
            app(arguments, prog_name="hkfast")
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            named = isinstance(error, OSError) and error.filename
            _one_line("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
            sys.exit(2)
