"""The flags that start a run from a file of opinions."""

import csv
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.core import TyperCommand

import hkfast as hk
from hkfast.cli.options import count
from hkfast.support.warnings import InputWarning, warn

if TYPE_CHECKING:
    from hkfast.support.checks import FloatArray


@dataclasses.dataclass(frozen=True)
class OpinionFile:
    """The flags that describe a file of opinions, shared by every command that takes --from."""

    path: Annotated[
        Path | None,
        Option(
            "--from",
            metavar="FILE",
            help="Start from the opinions in a text, .npy, Excel, Stata, SPSS or Parquet file.",
        ),
    ] = None
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Its column, by name or number from 1; one per axis."),
    ] = None
    scale: Annotated[
        list[str] | None,
        Option(metavar="LO HI", help="Map its scale onto [0, L]; once, or once per column."),
    ] = None
    levels: Annotated[
        list[str] | None,
        Option(metavar="A,B,...", help="Its answers' labels, lowest first, in place of a scale."),
    ] = None
    missing: Annotated[
        list[str] | None,
        Option(metavar="CODES", help="Leave out blanks (drop), and also codes such as 98,99."),
    ] = None
    weights: Annotated[
        str | None, Option(metavar="NAME", help="Resample its rows by this column's weights.")
    ] = None
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Its sheet, by name or number from 1.")
    ] = None
    skip: Annotated[
        int | None, count("--skip", "The number of lines above the data.  [default: detected]")
    ] = None
    delimiter: Annotated[
        str | None, Option(metavar="MARK", help="',', ';', '|', tab or space.  [default: detected]")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="'.' or ','.  [default: detected]")
    ] = None

    def read(self, model: "hk.Model", *, boundary_given: bool) -> "FloatArray | None":
        if self.path is None:
            if given := [f"--{name}" for name, value in vars(self).items() if value is not None]:
                raise ValueError(f"flags such as {given[0]} need --from FILE")
            return None
        columns = [_column(text) for text in self.column or []]
        if not columns and model.dim > 1 and self.path.suffix == ".npy":
            from hkfast.io.opinions.binary_tables import open_npy

            columns = list(range(1, open_npy(self.path).shape[1] + 1))
        if len(columns or [None]) != model.dim:
            raise ValueError(
                f"give one --column for each axis, and --dim to match; dim = {model.dim}"
            )
        unbounded = model.boundary == "open" and not (self.scale or self.levels)
        missing = _items(self.missing)
        opinions = hk.read_opinions(
            self.path,
            columns,
            scale=[_pair(text) for text in self.scale] if self.scale else None,
            L=None if unbounded else model.L,
            delimiter=self.delimiter,
            decimal=self.decimal,
            missing=missing and [code for code in missing if code != "drop"],
            levels=_items(self.levels),
            weights=self.weights and _column(self.weights),
            skip=self.skip,
            sheet=self.sheet,
        )
        if not boundary_given:
            warn_of_seam(model, opinions)
        return opinions


def warn_of_seam(model: "hk.Model", x: "FloatArray") -> None:
    walled = dataclasses.replace(model, boundary="reflecting")
    if hk.order_parameter(model, x) > hk.order_parameter(walled, x):
        warn(
            "the default domain is periodic, so it joins the two ends of the scale, and the file "
            "has opinions within R of each other across that seam. Use --boundary reflecting to "
            "keep the ends apart, or --boundary periodic if the join is meant",
            InputWarning,
        )


class CommandWithScales(TyperCommand):
    """Joins the two words after each --scale, as typer cannot repeat a flag of two values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, joined = iter(args), []
        for word in words:
            flag, equals, low = word.partition("=")
            if flag == "--scale":
                word = f"--scale={low if equals else next(words, '')} {next(words, '')}"
            joined.append(word)
        return super().parse_args(ctx, joined)


def _pair(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split())
    except ValueError:
        raise ValueError(f"--scale takes two numbers, LO HI; got {text.strip()!r}") from None
    return low, high


def _column(text: str) -> str | int:
    from hkfast.io.opinions.columns import NameOrNumber

    kind, _, rest = text.partition(":")
    if rest.isdecimal() and kind in ("name", "number"):
        return rest if kind == "name" else int(rest)
    return NameOrNumber(text)


def _items(lists: list[str] | None) -> list[str] | None:
    """Split at commas, except within double quotes."""
    if not lists:
        return None
    rows = csv.reader((" ".join(text.split()) for text in lists), skipinitialspace=True)
    return [item for row in rows for item in row]
