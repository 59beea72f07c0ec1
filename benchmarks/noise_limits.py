"""Line error and wrong branches against noise and against the number of samples.

Each point is the median over a few seeds of `gridid simulate`, `identify` and `compare`. A line
that a method misses, and every line of a recording that it refuses, counts as 100% wrong.
"""

import argparse
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.io
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
METHODS = {"auto": "auto", "adaptive-lasso": "adaptive lasso", "ols": "least squares"}
BOUND = "Cramér-Rao bound"
NOISES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
SAMPLES = (100, 360, 1440, 10080)
USUAL_NOISE = 1e-4
USUAL_SAMPLES = 1440

Complex = NDArray[np.complex128]
Figures = dict[str, tuple[float, float]]  # by method: median line error, share of wrong branches


@dataclass
class Line:
    ends: frozenset[str]
    near: list[int]
    far: list[int]


@dataclass
class Truth:
    y: Complex
    source: list[int]
    lines: list[Line]
    joined: dict[str, str]  # buses that a closed switch joins share one name
    branches: int


def gridid(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [str(part) for part in (ROOT / "build/gridid", *arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def simulate(feeder: Path, folder: Path, *options: object) -> None:
    run = gridid("simulate", feeder, "-o", folder, "--format", "npz", *options)
    if run.returncode:
        raise SystemExit(run.stderr)


def read_truth(folder: Path) -> Truth:
    model = json.loads((folder / "model.json").read_text())
    at = {node: k for k, node in enumerate(model["nodes"])}
    joined: dict[str, str] = {}
    lines = []
    for branch in model["branches"]:
        ends = branch["from"], branch["to"]
        if branch["kind"] == "switch":
            joined[ends[1]] = joined.get(ends[0], ends[0])
        elif branch["kind"] == "line":
            near, far = ([at[f"{bus}.{p}"] for p in branch["phases"]] for bus in ends)
            lines.append(Line(frozenset(ends), near, far))
    source = [k for node, k in at.items() if node.rsplit(".", 1)[0] == model["source_bus"]]
    y = scipy.io.mmread(folder / "ybus.mtx").toarray()
    return Truth(y, source, lines, joined, len(model["branches"]) - len(joined))


def bound(truth: Truth, voltages: Complex, noise: float) -> float:
    """The median line's least relative error for an unbiased fit that is told the topology, the
    currents and all else but the lines' impedances and the supply."""
    size = len(truth.y)
    fed = np.setdiff1d(np.arange(size), truth.source)
    response = np.zeros((size, size), complex)
    response[np.ix_(fed, fed)] = np.linalg.inv(truth.y[np.ix_(fed, fed)])
    weights = 1 / (np.sqrt(2) * noise * abs(voltages).mean(0))[:, None]
    supply = np.eye(size)[:, truth.source] - response @ truth.y[:, truth.source]
    unseen = np.linalg.qr(weights * supply)[0]

    # An impedance entry moves the voltages by a pattern over the nodes, times a current in time.
    patterns, flows, entries = [], [], []
    impedances: list[Complex] = []
    for line in truth.lines:
        series = -truth.y[np.ix_(line.far, line.near)]
        first = sum(len(z) for z in impedances)
        patterns.append(weights * (response[:, line.far] - response[:, line.near]) @ series)
        flows.append((voltages[:, line.far] - voltages[:, line.near]) @ series)
        entries += [(first + i, first + j) for i in range(len(series)) for j in range(i + 1)]
        impedances.append(np.linalg.inv(series).astype(np.complex128))
    pattern, flow = np.hstack(patterns), np.hstack(flows)
    pattern -= unseen @ (unseen.conj().T @ pattern)
    across, along = pattern.conj().T @ pattern, flow.conj().T @ flow
    i, j = np.array(entries).T
    terms = [(i, j, np.ones(len(i))), (j, i, i != j)]
    information = np.zeros((len(i), len(i)), complex)
    for a, b, weight in terms:
        for c, d, other in terms:
            information += np.outer(weight, other) * across[np.ix_(a, c)] * along[np.ix_(b, d)]
    information += np.diag(1e-12 * information.diagonal().max() * np.ones(len(i)))
    variances = np.linalg.inv(information).diagonal().real * np.where(i == j, 1, 2)
    stops = np.cumsum([len(z) * (len(z) + 1) // 2 for z in impedances])[:-1]
    errors = zip(np.split(variances, stops), impedances, strict=True)
    return float(np.median([np.sqrt(v.sum()) / np.linalg.norm(z) for v, z in errors]))


def score(truth: Truth, comparison: dict[str, Any]) -> tuple[float, float]:
    def pairs(key: str) -> set[frozenset[str]]:
        found = {
            frozenset(truth.joined.get(row[end], row[end]) for end in ("from", "to"))
            for row in comparison[key]
        }
        return {pair for pair in found if len(pair) == 2}

    errors = {frozenset((b["from"], b["to"])): b["relative_error"] for b in comparison["branches"]}
    missed, invented = pairs("missed"), pairs("invented")
    wrong = max(len(missed - invented), len(invented - missed)) / truth.branches
    return float(np.median([errors.get(line.ends, 1) for line in truth.lines])), min(wrong, 1)


def measure(feeder: Path, noise: float, samples: int, seed: int) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        clean, noisy, out = (Path(scratch, name) for name in ("clean", "noisy", "out"))
        simulate(feeder, clean, "--samples", samples, "--seed", seed)
        simulate(feeder, noisy, "--samples", samples, "--seed", seed, "--noise", noise)
        truth = read_truth(clean / "truth")
        figures = {BOUND: (bound(truth, np.load(clean / "phasors.npz")["v"], noise), np.nan)}
        for method, label in METHODS.items():
            figures[label] = (1, 1)
            if not gridid(
                "identify", noisy / "phasors.npz", "-o", out, "--method", method
            ).returncode:
                comparison = gridid("compare", out, clean / "truth", "--json").stdout
                figures[label] = score(truth, json.loads(comparison))
        return figures


def plot(results: dict[tuple[float, int], Figures], path: Path) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.5), sharex="col", sharey="row", layout="tight")
    sweeps = [
        (f"noise, with {USUAL_SAMPLES} samples", NOISES, [(n, USUAL_SAMPLES) for n in NOISES]),
        (f"samples, at a noise of {USUAL_NOISE:.0e}", SAMPLES, [(USUAL_NOISE, s) for s in SAMPLES]),
    ]
    for column, (title, steps, points) in enumerate(sweeps):
        for label in [*METHODS.values(), BOUND]:
            errors, wrong = 100 * np.array([results[point][label] for point in points]).T
            style = "k--" if label == BOUND else "o-"
            axes[0, column].loglog(steps, errors, style, label=label)
            axes[1, column].semilogx(steps, wrong, style)
        axes[1, column].set_xlabel(title)
    axes[0, 0].set_ylabel("error of the median line, %")
    axes[1, 0].set_ylabel("wrong branches, %")
    axes[0, 0].legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", nargs="?", type=Path, default=ROOT / "examples/feeder.dss")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plot", type=Path, default=ROOT / "build/noise-limits.png")
    arguments = parser.parse_args()
    points = {(n, USUAL_SAMPLES) for n in NOISES} | {(USUAL_NOISE, s) for s in SAMPLES}
    results = {}
    for noise, samples in sorted(points):
        runs = [measure(arguments.feeder, noise, samples, seed) for seed in range(arguments.seeds)]
        medians = {label: np.median([run[label] for run in runs], axis=0) for label in runs[0]}
        results[noise, samples] = {label: (a, b) for label, (a, b) in medians.items()}
        said = (f"{label} {a:.2%} ({b:.0%} wrong)" for label, (a, b) in medians.items())
        print(
            f"noise {noise:.0e}, {samples} samples:", ", ".join(said).replace(" (nan% wrong)", "")
        )
    plot(results, arguments.plot)


if __name__ == "__main__":
    main()
