"""Tables I and II, the run with the substation known, and the noise sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import published
from accuracy import Errors, Mask, Model, errors_of
from runs import Feeder, Runner, digest
from tables import ERROR_COLUMNS, Row, table

PENALTIES = ["lasso", "adaptive-lasso"]
METHODS = [*PENALTIES, "auto"]
SCORE_COLUMNS = ["Method", "Entries", "Nonzeros", *ERROR_COLUMNS]


def identified(runner: Runner, day: Path) -> Model:
    return Model.read(runner.identify(day / "phasors.npz").checked().folder)


def by_low_rank(runner: Runner, day: Path, penalty: str, *options: object) -> Model:
    return Model.read(runner.low_rank(day / "phasors.npz", penalty, *options).checked().folder)


def score(method: str, entries: str, found: Model, truth: Model, mask: Mask) -> Row:
    nonzeros = np.count_nonzero(truth.y[mask])
    return [method, entries, nonzeros, *errors_of((found.y - truth.y)[mask])]


def scores_over_y22(method: str, found: Model, truth: Model, y22: Mask) -> list[Row]:
    if any("stopped short" in notice for notice in found.summary["notices"]):
        method += " (stopped short)"
    return [
        score(method, "Y22", found, truth, y22),
        score(method, "Y22, determined", found, truth, y22 & found.determined()),
    ]


def properties(runner: Runner, feeders: Sequence[Feeder]) -> str:
    rows: list[Row] = []
    for feeder in feeders:
        day = runner.simulate(feeder)
        y = Model.read(day / "truth").y
        rank = identified(runner, day).summary["rank"]
        if feeder.name in published.PROPERTIES:
            rows.append([feeder.name, "paper", *published.PROPERTIES[feeder.name]])
        largest = f"{np.abs(y).max():.5g}".replace("e+0", "e")
        rows.append([feeder.name, "gridid", len(y), rank, f"{np.mean(y == 0):.2%}", largest])
    header = ["Feeder", "From", "Nodes", "Rank of V", "Zeros in Y", "Largest entry"]
    return table("Table I", header, rows)


def exact_errors(runner: Runner, feeder: Feeder) -> str:
    day = runner.simulate(feeder)
    truth = Model.read(day / "truth")
    rows: list[Row] = [
        [f"paper, {penalty}", "Y22", "", *figures]
        for penalty, figures in published.ERRORS.get(feeder.name, {}).items()
    ]
    for penalty in PENALTIES:
        found = by_low_rank(runner, day, penalty)
        y22 = found.y22()  # the same for both penalties
        rows += scores_over_y22(penalty, found, truth, y22)
    found = identified(runner, day)
    rows += scores_over_y22("auto", found, truth, y22)
    determined = found.determined()
    rows.append(score("auto", "Y, determined", found, truth, determined))
    if not (others := found.without_switches()).all():
        rows.append(score("auto", "Y, determined, no switches", found, truth, determined & others))
    doubtful = [f"{b['from']}-{b['to']}" for b in found.branches if b["status"] != "estimated"]
    note = f"Branches that `auto` does not mark `estimated`: {', '.join(doubtful) or 'none'}."
    return f"{table(f'Table II: {feeder.name}', SCORE_COLUMNS, rows)}\n{note}\n"


def write_known_rows(truth: Model, buses: Sequence[str], folder: Path) -> Path:
    known = np.isin(truth.buses, buses)
    text = "node_i,node_j,g_siemens,b_siemens\n"
    for i, j in np.argwhere(np.tril(known[:, None] | known)):
        entry = truth.y[i, j]
        text += f"{truth.nodes[i]},{truth.nodes[j]},{entry.real:.17g},{entry.imag:.17g}\n"
    path = folder / f"known-{digest(text.encode())}.csv"
    path.write_text(text)
    return path


def known_substation(runner: Runner, feeder: Feeder, substation: Sequence[str]) -> str:
    day = runner.simulate(feeder)
    truth = Model.read(day / "truth")
    known = write_known_rows(truth, substation, day)
    rows: list[Row] = [["paper, both", "Y22", "", *published.ERRORS_WITH_SUBSTATION]]
    for penalty in PENALTIES:
        found = by_low_rank(runner, day, penalty, "--known", known)
        rows += scores_over_y22(penalty, found, truth, found.y22())
    return table(f"The substation known: {feeder.name}", SCORE_COLUMNS, rows)


@dataclass
class NoiseCurve:
    """One method's errors in the runs that gave a result, for each level of noise."""

    y22: dict[float, list[Errors]] = field(default_factory=lambda: defaultdict(list))
    determined: dict[float, list[Errors]] = field(default_factory=lambda: defaultdict(list))
    # Of Y22's nonzeros, how many are determined.
    shares: dict[float, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, sigma: float, found: Model, truth: Model, y22: Mask) -> None:
        wrong = found.y - truth.y
        determined = y22 & found.determined()
        self.y22[sigma].append(errors_of(wrong[y22]))
        share = np.count_nonzero(truth.y[determined]) / np.count_nonzero(truth.y[y22])
        self.shares[sigma].append(float(share))
        if share:
            self.determined[sigma].append(errors_of(wrong[determined]))


def mean(runs: Sequence[Errors]) -> Errors:
    return Errors(*map(float, np.mean(runs, axis=0)))


def noise_sweep(
    runner: Runner, feeder: Feeder, sigmas: Sequence[float], repeats: int
) -> dict[str, NoiseCurve]:
    curves = {method: NoiseCurve() for method in METHODS}
    for sigma in sigmas:
        for seed in range(1, repeats + 1):
            day = runner.simulate(feeder, seed, sigma)
            truth = Model.read(day / "truth")
            models = {penalty: by_low_rank(runner, day, penalty) for penalty in PENALTIES}
            if not (run := runner.identify(day / "phasors.npz")).failure:
                models["auto"] = Model.read(run.folder)
            y22 = models["lasso"].y22()
            for method, found in models.items():
                curves[method].add(sigma, found, truth, y22)
    return curves


def noise_table(feeder: Feeder, curves: dict[str, NoiseCurve]) -> str:
    rows: list[Row] = []
    for sigma in curves["lasso"].y22:
        for method, curve in curves.items():
            runs = curve.y22.get(sigma, [])
            row: list[object] = [f"{sigma:.0e}".replace("e-0", "e-"), method, len(runs)]
            if runs:
                row += [*mean(runs), f"{np.mean(curve.shares[sigma]):.0%}"]
            if sigma in curve.determined:
                row += mean(curve.determined[sigma])
            rows.append(row)
    header = ["σ in volts", "Method", "Results", *ERROR_COLUMNS, "Determined"]
    header += [f"Their {column}" for column in ("M1", "M2", "largest")]
    return table(f"Noise: {feeder.name}, mean errors over Y22", header, rows)
