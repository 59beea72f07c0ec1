"""Running `gridid simulate`, and reading what it wrote."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
from program import ROOT, gridid

FEEDER = ROOT / "examples/feeder.dss"


@dataclass
class Simulated:
    folder: Path
    nodes: list[str]
    time: np.ndarray
    v: np.ndarray
    i: np.ndarray

    def y(self, truth: str = "truth") -> np.ndarray:
        return read_y(self.folder / truth)

    def at(self, *nodes: str) -> list[int]:
        return [self.nodes.index(node) for node in nodes]

    def drawn_kva(self, *nodes: str) -> np.ndarray:
        return -(self.v * self.i.conj())[:, self.at(*nodes)].sum(axis=1) / 1000

    def assert_obeys(self, truth: str = "truth", rows: slice = slice(None)) -> None:
        """I = Y V to rounding, also at the nodes that have no current."""
        y, v = self.y(truth), self.v[rows]
        assert np.all(abs(v @ y - self.i[rows]) <= 1e-13 * abs(v) @ abs(y) + 1e-9)


def read_y(folder: Path) -> np.ndarray:
    return scipy.io.mmread(folder / "ybus.mtx").toarray()


def simulate(folder: Path, *options: object, feeder: Path = FEEDER) -> Simulated:
    run = gridid("simulate", feeder, "-o", folder, "--format", "npz", *options)
    assert (run.returncode, run.stderr) == (0, "")
    with np.load(folder / "phasors.npz") as arrays:
        return Simulated(folder, list(arrays["nodes"]), arrays["time"], arrays["v"], arrays["i"])


def written(path: Path, text: str) -> Path:
    path.write_text(text)
    return path


def all_files(folder: Path) -> dict[Path, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}
