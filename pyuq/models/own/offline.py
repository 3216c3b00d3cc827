"""A model whose solver the user runs elsewhere."""

import os
from pathlib import Path
from typing import Any

from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Meshes, Named, outputs_of
from pyuq.models.protocol import DeferredModel
from pyuq.models.returned import has_fields
from pyuq.system.files import PathLike


class OfflineModel(InputModel, DeferredModel):
    """Your own solver, which you run yourself outside pyuq, on tables of inputs.

    A run lists the solves that it needs in `folder`/pending.csv, and raises `Pending`. Solve each
    row, put the results in `folder`/results/, and make the same call again. Repeat until it
    returns.

    A table of results has the column `id`, and `value` or one column for each of `outputs`. It may
    hold any of the rows, in any order. "failed" or "nan" marks a solve that failed. A field goes in
    one file per solve instead, such as 17.txt or 17.npy for the id 17. Outputs of different shapes
    go in 17.json or 17.npz, by name.

    Parameters
    ----------
    work
        As for `FunctionModel`, but required, because pyuq cannot time the solves.
    inputs, outputs, edges, nodes, mesh, max_level, weak_order, refinement
        As for `FunctionModel`.
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        inputs: InputsLike,
        work: Work,
        outputs: Named | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise ValueError(f"folder must be a folder's name, not {folder!r}")
        if work is None:
            raise ValueError(
                "an OfflineModel needs work: a solve's cost on each level, in any unit"
            )
        super().__init__(
            work, max_level, weak_order, refinement, outputs_of(outputs, edges, nodes, mesh)
        )
        self.folder, self._inputs = Path(folder).expanduser().resolve(), Inputs(inputs)
        results = () if has_fields(self.layout(0)) else self.layout(0).outputs
        columns = ["id", "level", "seconds", *results, *self._inputs.laws(0)]
        for index, name in enumerate(columns):
            if name in columns[:index]:
                raise ValueError(
                    f"two columns of the tables would be {name!r}: choose another name"
                )

    def solvers(self) -> list[Any]:
        return []

    def parameters(self) -> dict[str, Any]:
        return {"inputs": self._inputs.described()}
