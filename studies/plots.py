"""The study's figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import published
from accuracy import Matrix, Model, errors_of
from events import LOCATORS, Tracked
from identification import NoiseCurve, mean
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from tables import ERROR_COLUMNS

STYLES = {
    "lasso": {"color": "#0072b2", "marker": "s", "markersize": 7, "fillstyle": "none"},
    "adaptive-lasso": {"color": "#d55e00", "marker": "^", "markersize": 5},
    "auto": {"color": "#009e73", "marker": "o", "markersize": 5},
}
DPI = 90
FAINTEST = 1e-3  # siemens, in a heat map
MOST_LABELS = 20


def plot_noise(curves: dict[str, NoiseCurve], path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True, squeeze=False)[0]
    sigmas = list(curves["lasso"].y22)
    for k, (axes, metric) in enumerate(zip(panels, ERROR_COLUMNS, strict=True)):
        for method, curve in curves.items():
            for entries, line, runs in (
                ("Y22", "-", curve.y22),
                ("determined", ":", curve.determined),
            ):
                means = [mean(runs[sigma])[k] if sigma in runs else np.nan for sigma in sigmas]
                axes.loglog(sigmas, means, line, label=f"{method}, {entries}", **STYLES[method])
        axes.set(title=metric, xlabel="σ in volts")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Mean error in siemens")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=DPI)


def plot_samples(all_tracked: Sequence[Tracked], path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, len(all_tracked), sharey=True, squeeze=False)[0]
    for axes, tracked in zip(panels, all_tracked, strict=True):
        truth = tracked.event.change()
        for method, changes in tracked.from_identified.items():
            counts = sorted(changes)
            shares = [errors_of(changes[n] - truth).m2 / errors_of(truth).m2 for n in counts]
            axes.loglog(counts, shares, label=method, **STYLES[method])
        if absent := [method for method in LOCATORS if not tracked.from_identified[method]]:
            note = f"not finished: {', '.join(absent)}"
            axes.text(0.5, 0.8, note, ha="center", transform=axes.transAxes)
        ticks = sorted(set().union(*tracked.from_identified.values()))
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.set(title=tracked.event.name, xlabel="Samples")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("M2 / ‖ΔY‖")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=DPI)


def plot_changes(all_tracked: Sequence[Tracked], path: Path) -> None:
    """A row of heat maps for each event: the true change, and each method's."""
    figure = Figure(figsize=(11.5, 2.8 * len(all_tracked)), layout="compressed")
    rows = figure.subplots(len(all_tracked), 1 + len(LOCATORS), squeeze=False)
    scale = LogNorm(FAINTEST, max(np.abs(t.event.change()).max() for t in all_tracked))
    for panels, tracked in zip(rows, all_tracked, strict=True):
        changes: list[Matrix | None] = [tracked.event.change()]
        changes += [tracked.from_identified[m].get(published.CHANGE_SAMPLES) for m in LOCATORS]
        buses = np.array(Model.read(tracked.event.before).buses)
        shown = np.full(len(buses), True)
        if len(set(buses)) > MOST_LABELS:  # only the buses that change most
            sizes = np.max([np.abs(c).max(axis=0) for c in changes if c is not None], axis=0)
            ranked = dict.fromkeys(buses[k] for k in np.argsort(-sizes) if sizes[k] >= FAINTEST)
            shown = np.isin(buses, list(ranked)[:MOST_LABELS])
        names = list(dict.fromkeys(buses[shown]))
        middles = [np.flatnonzero(buses[shown] == name).mean() for name in names]
        for axes, title, change in zip(panels, ["true", *LOCATORS], changes, strict=True):
            axes.set_title(title, fontsize=10)
            if change is None:
                axes.text(0.5, 0.5, "not finished", ha="center")
                axes.set(xticks=[], yticks=[], aspect="equal")
                continue
            block = np.ma.masked_less(np.abs(change[np.ix_(shown, shown)]), FAINTEST)
            image = axes.imshow(block, norm=scale, cmap="viridis_r", interpolation="nearest")
            axes.set_xticks(middles, names, rotation=90, fontsize=6)
            axes.set_yticks(middles, names, fontsize=6)
        panels[0].set_ylabel(tracked.event.name)
    figure.colorbar(image, ax=rows, shrink=0.5, label="|ΔY| in siemens")
    figure.savefig(path, dpi=DPI)
