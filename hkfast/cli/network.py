"""The flags that put a run on a network."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hkfast as hk
from hkfast.cli import variants
from hkfast.cli.opinions import OpinionFile
from hkfast.support.warnings import InputWarning, warn

if TYPE_CHECKING:
    from hkfast.support.checks import FloatArray


@dataclasses.dataclass(frozen=True)
class NetworkFile:
    """The flags that describe a network's file, shared by every command that takes --network."""

    network: Annotated[
        Path | None,
        Option(metavar="FILE", help="Run on this edge list, Matrix Market, GraphML or GML file."),
    ] = None
    weight: Annotated[
        str | None,
        Option(metavar="NAME", help="Its column or attribute of weights.  [default: none]"),
    ] = None
    directed: Annotated[
        bool | None,
        Option("--directed/--undirected", help="Whether 'i j' means only that i listens to j."),
    ] = None
    node_column: Annotated[
        str | None,
        Option(metavar="NAME", help="The column of the --from file that names each row's node."),
    ] = None

    def read(self, n: int | None) -> "hk.Network | None":
        if self.network is None:
            if given := [name for name, value in vars(self).items() if value is not None]:
                raise ValueError(
                    f"flags such as --{given[0].replace('_', '-')} need --network FILE"
                )
            return None
        return hk.Network(self.network, n=n, weight=self.weight, directed=self.directed)

    def radii(self, text: str | None, opinions: Any) -> Any:
        """The value of --radii. The rows of a file go with the rows of the opinions."""
        radii = variants.radii(text)
        if self.node_column is None or getattr(radii, "shape", None) != (len(opinions),):
            return radii
        return dict(zip(opinions["agent"].to_numpy().tolist(), radii, strict=True))

    def labelled(
        self, opinions: "FloatArray | None", source: OpinionFile, network: "hk.Network | None"
    ) -> Any:
        """The opinions from the --from file, with the label of each row's node."""
        if network is None or source.path is None or opinions is None:
            if self.node_column is not None:
                raise ValueError("--node-column needs --from, a file of opinions")
            return opinions
        if source.weights is not None or source.missing:
            raise ValueError(
                "--weights and --missing resample or drop rows, but --network needs one opinion "
                "for each node; the edges' weights are named by --weight"
            )
        import numpy as np
        import xarray as xr

        from hkfast.networks.files import read_labels
        from hkfast.networks.labels import listed

        if self.node_column is not None:
            labels = read_labels(source.path, self.node_column, len(opinions))
        elif len(opinions) != network.n:
            raise ValueError(
                f"{source.path} holds {len(opinions)} opinions, but {self.network} has {network.n} "
                "nodes; if the others have no edges, give their total as --n"
            )
        else:
            labels = network.nodes
            has_one_column = source.column is None
            if not (has_one_column and labels.dtype.kind == "i" and (np.diff(labels) == 1).all()):
                warn(
                    f"the rows of {source.path} are given to the nodes in the order "
                    f"{listed(labels)}; if a column says which row is which node, name it with "
                    "--node-column",
                    InputWarning,
                )
        return xr.DataArray(opinions, {"agent": labels}, ("agent", "axis")[: opinions.ndim])
