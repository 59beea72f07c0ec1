"""Models as matrices, the entries that each claims to have determined, and their errors."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.complex128]
Mask = NDArray[np.bool_]


class Errors(NamedTuple):
    """In siemens, over both triangles, as `gridid compare` has them."""

    m1: float
    m2: float
    largest: float


def errors_of(difference: Matrix) -> Errors:
    sizes = np.abs(difference).ravel()
    return Errors(float(sizes.sum()), float(np.linalg.norm(sizes)), float(sizes.max(initial=0)))


@dataclass(frozen=True)
class Model:
    """Nodes are sorted by name, so that all models of a feeder line up."""

    nodes: list[str]
    y: Matrix
    branches: list[dict[str, Any]]
    summary: dict[str, Any]

    @staticmethod
    def read(path: Path) -> "Model":
        saved = json.loads((path / "model.json" if path.is_dir() else path).read_text())
        order = np.argsort(saved["nodes"])
        y = np.zeros((len(order), len(order)), np.complex128)
        for row, column, real, imaginary in saved["admittance"]:
            y[row, column] = complex(real, imaginary)
        nodes = sorted(saved["nodes"])
        return Model(nodes, y[np.ix_(order, order)], saved["branches"], saved["summary"] or {})

    @property
    def buses(self) -> list[str]:
        """The bus of each node."""
        return [node.rpartition(".")[0] for node in self.nodes]

    def joined(self) -> set[tuple[str, str]]:
        buses = self.buses
        return {(buses[i], buses[j]) for i, j in np.argwhere(self.y) if buses[i] < buses[j]}

    def between(self, nodes: Iterable[str]) -> Mask:
        chosen = np.isin(self.nodes, list(nodes))
        return np.outer(chosen, chosen)

    def apart_from(self, branches: Iterable[dict[str, Any]]) -> Mask:
        """The entries to which none of these branches adds: each adds to four blocks."""
        mask = np.ones(self.y.shape, np.bool_)
        for branch in branches:
            ends = np.isin(self.buses, [branch["from"], branch["to"]])
            mask[np.ix_(ends, ends)] = False
        return mask

    def determined(self) -> Mask:
        """The entries that the data determines, by the result's own account."""
        if regression := self.summary.get("regression"):
            return ~self.between(regression["untrusted"])
        return self.apart_from(b for b in self.branches if b["status"] != "estimated")

    def without_switches(self) -> Mask:
        return self.apart_from(b for b in self.branches if b["kind"] == "switch")

    def y22(self) -> Mask:
        """Of a low-rank result."""
        return self.between(self.summary["regression"]["basis"])
