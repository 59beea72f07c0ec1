"""Solves feeder.dss with OpenDSS under varying loads, and writes feeder.csv.gz and truth/."""

import argparse
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS
from numpy.typing import NDArray

Phasors = NDArray[np.complex128]

HERE = Path(__file__).resolve().parent
NETWORK = ("line", "transformer", "capacitor")
INJECTORS = ("load", "vsource")


def as_complex(pairs: Any) -> Phasors:
    return np.array(pairs, dtype=np.float64).view(np.complex128)


def elements(circuit: Any, classes: tuple[str, ...]) -> Iterator[tuple[Any, NDArray[np.int64]]]:
    """Each element of these classes with its conductors' nodes. Ground is 0, the rest from 1."""
    for name in circuit.AllElementNames:
        if name.split(".")[0].lower() in classes:
            circuit.SetActiveElement(name)
            yield circuit.ActiveCktElement, np.array(circuit.ActiveCktElement.NodeRef)


def admittance(circuit: Any) -> Phasors:
    """Y of the network alone. OpenDSS's own system matrix includes the loads and the source."""
    y = np.zeros((circuit.NumNodes + 1, circuit.NumNodes + 1), dtype=np.complex128)
    for element, nodes in elements(circuit, NETWORK):
        primitive = as_complex(element.Yprim).reshape(len(nodes), len(nodes))
        # An open conductor keeps a tiny admittance to ground, but none to the other end.
        np.add.at(y, np.ix_(nodes, nodes), primitive)
    return y[1:, 1:]


def injections(circuit: Any) -> Phasors:
    currents = np.zeros(circuit.NumNodes + 1, dtype=np.complex128)
    for element, nodes in elements(circuit, INJECTORS):
        np.subtract.at(currents, nodes, as_complex(element.Currents))
    return currents[1:]


def record(circuit: Any, samples: int, seed: int) -> tuple[Phasors, Phasors]:
    """Voltages and injected currents, one row a sample."""
    random = np.random.default_rng(seed)
    loads = [(load.Name, load.kW, load.kvar) for load in circuit.Loads]
    sources = [(source.Name, source.pu, source.AngleDeg) for source in circuit.Vsources]
    voltages, currents = [], []
    for sample in range(samples):
        for name, kw, kvar in loads:
            circuit.Loads.Name = name
            level = random.uniform(0.4, 1.3)
            circuit.Loads.kW = kw * level
            circuit.Loads.kvar = kvar * level * random.uniform(0.6, 1.4)
        drift = 0.008 * np.sin(sample / 25)
        for name, per_unit, degrees in sources:
            circuit.Vsources.Name = name
            circuit.Vsources.pu = per_unit + drift + random.normal(0, 0.002)
            circuit.Vsources.AngleDeg = degrees + random.normal(0, 0.1)
        circuit.Solution.Solve()
        if not circuit.Solution.Converged:
            raise RuntimeError(f"the power flow of sample {sample} did not converge")
        voltages.append(as_complex(circuit.YNodeVarray))
        currents.append(injections(circuit))
    return np.array(voltages), np.array(currents)


def write_recording(path: Path, nodes: list[str], voltages: Phasors, currents: Phasors) -> None:
    header, columns = ["time"], []
    for k, node in enumerate(nodes):
        for letter, phasor in (("v", voltages[:, k]), ("i", currents[:, k])):
            if phasor.any():
                header += [f"{node}.{letter}_re", f"{node}.{letter}_im"]
                columns += [phasor.real, phasor.imag]
    lines = [",".join(header)]
    for minute, row in enumerate(np.transpose(columns)):
        time = np.datetime64("2026-01-01T00:00:00") + np.timedelta64(minute, "m")
        lines.append(f"{time}Z," + ",".join(f"{value:.17g}" for value in row))
    # Without a time stamp in the archive, the same samples give the same bytes.
    path.write_bytes(gzip.compress(("\n".join(lines) + "\n").encode(), mtime=0))


def write_truth(folder: Path, nodes: list[str], y: Phasors) -> None:
    folder.mkdir(exist_ok=True)
    (folder / "nodes.txt").write_text("".join(f"{node}\n" for node in nodes))
    rows, columns = np.nonzero(np.tril(y))
    lines = [
        "%%MatrixMarket matrix coordinate complex symmetric",
        f"{len(nodes)} {len(nodes)} {len(rows)}",
    ]
    for i, j in zip(rows, columns, strict=True):
        lines.append(f"{i + 1} {j + 1} {y[i, j].real:.17g} {y[i, j].imag:.17g}")
    (folder / "ybus.mtx").write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=HERE, help="folder to write into")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    DSS.AllowChangeDir = False
    DSS.Text.Command = f'Redirect "{HERE / "feeder.dss"}"'
    DSS.Text.Command = "Set ControlMode=off Tolerance=1e-12 MaxIterations=200"
    circuit = DSS.ActiveCircuit
    voltages, currents = record(circuit, arguments.samples, arguments.seed)
    nodes = [name.lower() for name in circuit.YNodeOrder]

    arguments.out.mkdir(parents=True, exist_ok=True)
    write_recording(arguments.out / "feeder.csv.gz", nodes, voltages, currents)
    write_truth(arguments.out / "truth", nodes, admittance(circuit))


if __name__ == "__main__":
    main()
