"""Time and memory of `gridid identify` against the size of a feeder, beside one dense NumPy solve.

Each OpenDSS feeder is recorded for a day of minutes, exactly and with noise. Exits with 1 if a
target is missed. Needs GNU time, and 1 GB of scratch space under build/.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from identify_speed import BUILD, Cost, measured_run, meets

NOISES = (0, 1e-5)


@dataclass(frozen=True)
class Row:
    nodes: int
    costs: list[Cost]  # for each of NOISES
    peer_seconds: float


def time_least_squares(recording: Path) -> tuple[int, float]:
    """The nodes, and the seconds to solve V Y = I for samples that are already in memory."""
    with np.load(recording) as arrays:
        v, i = arrays["v"], arrays["i"]
    start = time.perf_counter()
    np.linalg.lstsq(v, i, rcond=None)
    return v.shape[1], time.perf_counter() - start


def measure(program: Path, feeder: Path) -> Row:
    costs = []
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        folder = Path(scratch)
        recording = folder / "day" / "phasors.npz"
        for noise in NOISES:
            options = ["-o", str(recording.parent), "--format", "npz", "--noise", str(noise)]
            subprocess.run([program, "simulate", feeder, *options], check=True, capture_output=True)
            costs.append(
                measured_run([program, "identify", recording, "-o", folder / "out"], folder)
            )
        nodes, peer_seconds = time_least_squares(recording)
    ours = ", ".join(f"{cost.seconds:.2f} s in {cost.megabytes:.0f} MB" for cost in costs)
    print(f"{nodes:5} nodes: {ours}; NumPy {peer_seconds:.2f} s", flush=True)
    return Row(nodes, costs, peer_seconds)


def plot(rows: list[Row], path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    nodes = [row.nodes for row in rows]
    for k, noise in enumerate(NOISES):
        label = f"identify, noise {noise:g}"
        left.loglog(nodes, [row.costs[k].seconds for row in rows], "o-", label=label)
        right.loglog(nodes, [row.costs[k].megabytes for row in rows], "o-")
    left.loglog(nodes, [row.peer_seconds for row in rows], "s--", color="grey", label="NumPy lstsq")
    left.set(xlabel="Nodes", ylabel="Seconds")
    right.set(xlabel="Nodes", ylabel="Peak memory, MB")
    left.legend()
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", type=Path, nargs="+", help="two master files or more")
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--plot", type=Path, default=BUILD / "scale.png")
    args = parser.parse_args()
    if len(args.feeders) < 2:
        parser.error("give two feeders or more")

    rows = sorted(
        (measure(args.program, feeder) for feeder in args.feeders), key=lambda row: row.nodes
    )
    plot(rows, args.plot)
    met = []
    for k, noise in enumerate(NOISES):
        points = np.log([(row.nodes, row.costs[k].seconds) for row in rows])
        largest = rows[-1].costs[k]
        met += [
            meets(
                f"noise {noise:g}, exponent of time",
                np.polyfit(points[:, 0], points[:, 1], 1)[0],
                1.5,
            ),
            meets(
                f"noise {noise:g}, time over NumPy's", largest.seconds / rows[-1].peer_seconds, 1
            ),
            meets(f"noise {noise:g}, peak MB", largest.megabytes, 4000),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
