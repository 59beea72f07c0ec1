"""Simulates and identifies random circuits, and tells how often the result is right.

python studies/circuit_study.py --first 1000 --count 500
"""

import argparse
import csv
import json
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from random_circuit import MOST_BUSES, Circuit, random_circuit
from scipy.sparse.linalg import splu
from tables import Row, table

ROOT = Path(__file__).resolve().parent.parent
NOISE = 1e-4
EXACT_ERROR = 1e-6  # per unit
SURE = 0.9
PATIENCE = 300  # seconds
CONFIDENCE_BINS = [0, 0.35, 0.65, 0.8, 0.95, 0.998, 1]
# The words with which a result says that it does not explain the recording.
WARNINGS = ("more than noise is left", "separate grids", "not to be trusted")


@dataclass
class Outcome:
    seed: int
    noise: float
    buses: int
    loops: int
    seconds: float = 0
    failure: str = ""
    error: float = np.inf  # of the voltages that it predicts for another day, in per unit
    is_warned: bool = False
    branches: list[tuple[float, bool]] = field(default_factory=list)  # confidence, and if right
    false_claims: list[str] = field(default_factory=list)

    @property
    def predicts(self) -> bool:
        return self.error <= (2 * self.noise or EXACT_ERROR)

    @property
    def is_silently_wrong(self) -> bool:
        return not (self.predicts or self.is_warned or self.failure)


def read_model(folder: Path) -> tuple[list[str], sp.csr_matrix]:
    nodes = (folder / "nodes.txt").read_text().split()
    return nodes, sp.csr_matrix(scipy.io.mmread(folder / "ybus.mtx"))


def read_branches(folder: Path) -> list[dict[str, str]]:
    with (folder / "branches.csv").open(newline="") as rows:
        return list(csv.DictReader(rows))


def voltage_error(model: Path, recording: Path, circuit: Circuit) -> float:
    """RMS over the loaded nodes. Where no winding is grounded, only that between phases."""
    nodes, y = read_model(model)
    with np.load(recording) as day:
        column = {str(node): k for k, node in enumerate(day["nodes"])}
        # An inferred node takes the column of zeros at the end.
        rows = [column.get(node, -1) for node in nodes]
        v, i = (np.pad(day[name], ((0, 0), (0, 1))).T[rows] for name in "vi")
    buses = np.array([node.rsplit(".", 1)[0] for node in nodes])
    held = buses == circuit.buses[0].name
    v, i, source = v[~held], i[~held], v[held]
    try:
        errors = splu(y[~held][:, ~held].tocsc()).solve(i - y[~held][:, held] @ source) - v
    except RuntimeError:
        return np.inf
    for bus in circuit.buses:
        if bus.floats:
            own = buses[~held] == bus.name
            errors[own] -= errors[own].mean(axis=0)
    loaded = i.any(axis=1)
    return float(np.sqrt(np.mean(abs(errors[loaded] / v[loaded]) ** 2)))


def judge_branches(outcome: Outcome, model: Path, truth: Path) -> None:
    real = {frozenset((row["from"], row["to"])) for row in read_branches(truth)}
    for row in read_branches(model):
        confidence, is_right = float(row["confidence"] or 1), {row["from"], row["to"]} in real
        outcome.branches.append((confidence, is_right))
        if confidence >= SURE and not is_right:
            outcome.false_claims.append(f"{row['from']}-{row['to']}")


def try_circuit(program: Path, work: Path, seed: int, most_buses: int = MOST_BUSES) -> Outcome:
    """Odd seeds have noise."""
    circuit = random_circuit(seed, most_buses)
    outcome = Outcome(seed, NOISE * (seed % 2), len(circuit.buses), circuit.loops)
    work.mkdir(parents=True, exist_ok=True)
    (work / "circuit.dss").write_text(circuit.script)

    def run(*arguments: object) -> subprocess.CompletedProcess[str]:
        command = [str(part) for part in (program, *arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    recipe = ("simulate", work / "circuit.dss", "--format", "npz")
    run(*recipe, "-o", work / "day", "--seed", seed, "--noise", outcome.noise).check_returncode()
    run(*recipe, "-o", work / "other", "--seed", seed + 1, "--samples", 100).check_returncode()
    started = time.perf_counter()
    try:
        found = run("identify", work / "day/phasors.npz", "-o", work / "out", "--threads", 1)
        outcome.failure = found.stderr.strip() or "it crashed" if found.returncode else ""
    except subprocess.TimeoutExpired:
        outcome.failure = "it hung"
    outcome.seconds = time.perf_counter() - started
    if not outcome.failure:
        notices = json.loads((work / "out/model.json").read_text())["summary"]["notices"]
        outcome.is_warned = any(words in notice for words in WARNINGS for notice in notices)
        outcome.error = voltage_error(work / "out", work / "other/phasors.npz", circuit)
        judge_branches(outcome, work / "out", work / "day/truth")
    return outcome


def results_table(outcomes: list[Outcome]) -> str:
    rows: list[Row] = []
    for name, noise in (("exact", 0), ("noisy", NOISE)):
        for shape, is_meshed in (("radial", False), ("meshed", True)):
            some = [one for one in outcomes if (one.noise, one.loops > 0) == (noise, is_meshed)]
            good = sum(one.predicts for one in some)
            failed = sum(bool(one.failure) for one in some)
            silent = sum(one.is_silently_wrong for one in some)
            slowest = max((one.seconds for one in some), default=0.0)
            warned = len(some) - good - failed - silent
            rows.append([f"{shape}, {name}", len(some), good, warned, failed, silent, slowest])
    header = ["Circuits", "Count", "Predict", "Warned", "Refused", "Wrong in silence", "Most s"]
    return table("Models", header, rows)


def confidence_table(outcomes: list[Outcome]) -> str:
    confidence, is_right = np.array([branch for one in outcomes for branch in one.branches]).T
    place = np.digitize(confidence, CONFIDENCE_BINS[1:-1])
    rows: list[Row] = [
        [
            f"{CONFIDENCE_BINS[k]} to {CONFIDENCE_BINS[k + 1]}",
            int(np.sum(place == k)),
            *(f"{values[place == k].mean():.3f}" for values in (confidence, is_right)),
        ]
        for k in np.unique(place)
    ]
    return table("Branches", ["Confidence", "Count", "Mean confidence", "Share right"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=ROOT / "build/gridid")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--most-buses", type=int, default=MOST_BUSES)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()

    def try_seed(seed: int) -> Outcome | None:
        try:
            with tempfile.TemporaryDirectory() as work:
                outcome = try_circuit(arguments.program, Path(work), seed, arguments.most_buses)
        except subprocess.CalledProcessError as failure:
            print(f"seed {seed} cannot be simulated:", failure.stderr.strip(), flush=True)
            return None
        if not outcome.predicts:
            print(f"seed {seed}:", outcome.failure or f"{outcome.error:.1e}", flush=True)
        return outcome

    with ThreadPoolExecutor(arguments.jobs) as pool:
        seeds = range(arguments.first, arguments.first + arguments.count)
        outcomes = [outcome for outcome in pool.map(try_seed, seeds) if outcome]
    print(results_table(outcomes), confidence_table(outcomes), sep="\n")


if __name__ == "__main__":
    main()
