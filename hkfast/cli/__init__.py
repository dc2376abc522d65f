"""The `hkfast` command. Each subcommand imports what it needs when it runs, to keep help quick."""

import sys
import warnings
from typing import Annotated

import typer

import hkfast
from hkfast.cli import classic, plot, reproduce, simulate, solve, stability, sweep

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(simulate.simulate)
app.command()(classic.classic)
app.command()(solve.solve)
app.command()(stability.stability)
app.command()(sweep.sweep)
app.command()(plot.plot)
app.command()(reproduce.reproduce)


def _show_version(asked: bool) -> None:
    if asked:
        from hkfast._native import core

        print(f"hkfast {hkfast.__version__} ({core.variant()})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version and CPU variant."),
    ] = False,
) -> None:
    """The noisy Hegselmann-Krause model of opinion dynamics."""


def _one_line(label: str, message: object) -> None:
    print(f"{label}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _one_line("warning", message)
        try:
            app(arguments, prog_name="hkfast")
        except (ValueError, TypeError, OSError, MemoryError) as error:
            named = isinstance(error, OSError) and error.filename
            _one_line("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
            sys.exit(2)
