"""The `hkfast` command. Each subcommand imports what it needs when it runs, to keep help quick."""

import sys
import warnings
from typing import Annotated

import typer

import hkfast
from hkfast.cli import classic, ensemble, plot, reproduce, simulate, solve, stability, stored, sweep
from hkfast.cli.groups import expand_groups
from hkfast.cli.opinions import CommandWithScales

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
    stored.extend,
    stored.rerun,
    stored.export,
    plot.plot,
    reproduce.reproduce,
):
    app.command(cls=CommandWithScales)(expand_groups(command))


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
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            named = isinstance(error, OSError) and error.filename
            _one_line("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
            sys.exit(2)
