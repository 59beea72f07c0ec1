"""Following a day's events from an identified Y, and the error of each change of Y."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import published
import scipy.io
from accuracy import Matrix, Model, errors_of
from runs import Feeder, Run, Runner, StudyError, excerpt
from tables import ERROR_COLUMNS, Row, table

LEAD = 100  # samples before an event, from which the monitor learns the noise
LOCATORS = ["lasso", "adaptive-lasso", "auto"]


@dataclass(frozen=True)
class Event:
    name: str
    day: Path
    sample: int
    before: Path  # the true models
    after: Path

    def change(self) -> Matrix:
        return Model.read(self.after).y - Model.read(self.before).y


@dataclass(frozen=True)
class Tracked:
    """An event, and the estimates of its change of Y by method and number of samples."""

    event: Event
    from_identified: dict[str, dict[int, Matrix]]
    from_truth: dict[str, Matrix]


def events_of(day: Path, feeder: Feeder, names: Sequence[str]) -> list[Event]:
    return [
        Event(f"{feeder.name} {name}", day, at["sample"], day / at["before"], day / at["after"])
        for name, at in zip(names, json.loads((day / "events.json").read_text()), strict=True)
    ]


def locate(runner: Runner, event: Event, start: Path, method: str, count: int, limit: int) -> Run:
    """Its result is the model after `count` samples of the event."""
    if method == "lasso":  # `update` detects nothing, so it is told when the event was
        samples = excerpt(event.day, event.sample, event.sample + count)
        options = ["--method", "sparse", "--threads", 1]
        return runner.run("update", samples, "--model", start, *options, limit=limit)
    samples = excerpt(event.day, event.sample - LEAD, event.sample + count)
    options = ["--method", "auto" if method == "auto" else "sparse", "--samples", count]
    return runner.run("monitor", samples, "--model", start, *options, limit=limit)


def estimate(
    runner: Runner, event: Event, start: Path, method: str, count: int, limit: int
) -> Matrix | None:
    """None if the run did not finish."""
    run = locate(runner, event, start, method, count, limit)
    if run.unfinished:
        return None
    # `monitor` saves the paper's ΔY also where it does not adopt it.
    saved = run.checked().folder / f"delta-{LEAD}.mtx"
    if method == "adaptive-lasso" and saved.exists():
        order = np.argsort((run.folder / "nodes.txt").read_text().split())
        return np.asarray(scipy.io.mmread(saved).toarray()[np.ix_(order, order)], np.complex128)
    return Model.read(run.folder).y - Model.read(start).y


def track(runner: Runner, event: Event, start: Path, counts: Sequence[int], limit: int) -> Tracked:
    tracked = Tracked(event, {method: {} for method in LOCATORS}, {})
    usual = published.CHANGE_SAMPLES
    for method in LOCATORS:
        for count in [usual, *counts]:
            change = estimate(runner, event, start, method, count, limit)
            if change is None:
                break  # the other counts would take as long
            tracked.from_identified[method][count] = change
        if (change := estimate(runner, event, event.before, method, usual, limit)) is not None:
            tracked.from_truth[method] = change
    return tracked


def change_table(all_tracked: Sequence[Tracked], limit: int) -> str:
    rows: list[Row] = []
    for tracked in all_tracked:
        name, truth = tracked.event.name, tracked.event.change()
        if name in published.CHANGE_ERRORS:
            rows.append([name, "paper", "identified", *published.CHANGE_ERRORS[name]])
        for method in LOCATORS:
            identified = tracked.from_identified[method].get(published.CHANGE_SAMPLES)
            for start, change in (
                ("identified", identified),
                ("true", tracked.from_truth.get(method)),
            ):
                if change is None:
                    rows.append([name, method, start, f"over {limit} s"])
                    continue
                errors = errors_of(change - truth)
                rows.append([name, method, start, *errors, errors.m2 / errors_of(truth).m2])
    header = ["Event", "Method", "Y before", *ERROR_COLUMNS, "M2 / ‖ΔY‖"]
    return table(f"ΔY from {published.CHANGE_SAMPLES} samples", header, rows)


@dataclass(frozen=True)
class Watch:
    """A day that `monitor` followed from the Y that `auto` found before the first event."""

    feeder: Feeder
    events: list[Event]
    lines: list[dict[str, Any]]
    models: list[Path]  # at the start, and after each event

    @staticmethod
    def of(runner: Runner, feeder: Feeder, names: Sequence[str]) -> "Watch":
        day = runner.simulate(feeder)
        events = events_of(day, feeder, names)
        if events[0].sample < LEAD:
            raise StudyError(f"fewer than {LEAD} samples precede the first event: shorten the step")
        models = [runner.identify(excerpt(day, 0, events[0].sample)).checked().folder]
        run = runner.run("monitor", day / "phasors.npz", "--model", models[0]).checked()
        for event in events:
            after = run.folder / f"model-{event.sample}.json"
            models.append(after if after.exists() else models[-1])
        return Watch(feeder, events, list(map(json.loads, run.output.splitlines())), models)


def detection_table(watches: Sequence[Watch]) -> str:
    """Every alarm, and every event without one."""
    rows: list[Row] = []
    for watch in watches:
        names = {event.sample: event.name for event in watch.events}
        settled = {line["sample"]: line for line in watch.lines if "samples_used" in line}
        for sample in sorted(names | settled):
            line = settled.get(sample, {"state": "not detected"})
            changes = [f"{c['from']}-{c['to']} {c['action']}" for c in line.get("changes", [])]
            name = names.get(sample, f"{watch.feeder.name}, no event")
            rows.append(
                [name, sample, line["state"], line.get("samples_used", ""), ", ".join(changes)]
            )
    return table("Detection", ["Event", "Sample", "State", "Samples used", "Changes"], rows)


def sequence_as_in_paper(runner: Runner, events: Sequence[Event], limit: int) -> list[Path]:
    """The low-rank Y, and the lasso's change of it at each event, as far as they finish."""
    first = excerpt(events[0].day, 0, events[0].sample)
    runs = [runner.low_rank(first, "adaptive-lasso", limit=limit)]
    for event in events:
        if runs[-1].unfinished:
            break
        start = runs[-1].checked().folder
        runs.append(locate(runner, event, start, "lasso", published.CHANGE_SAMPLES, limit))
    return [run.checked().folder for run in runs if not run.unfinished]


def sequence_table(runner: Runner, watches: Sequence[Watch], limit: int) -> str:
    rows: list[Row] = []
    for watch in watches:
        states = [(f"{watch.feeder.name} at the start", watch.events[0].before)]
        states += [(f"after the {event.name}", event.after) for event in watch.events]
        sequences = {
            "low-rank, lasso": sequence_as_in_paper(runner, watch.events, limit),
            "auto": watch.models,
        }
        for k, (state, true_path) in enumerate(states):
            truth, automatic = Model.read(true_path), Model.read(watch.models[k])
            plain = automatic.determined() & automatic.without_switches()
            for method, models in sequences.items():
                if k >= len(models):
                    rows.append([state, method, f"over {limit} s"])
                    continue
                found = Model.read(models[k])
                branches, wrong = len(found.joined() ^ truth.joined()), found.y - truth.y
                rows.append([state, method, branches, *errors_of(wrong), *errors_of(wrong[plain])])
    plain_columns = [f"{column}, plain" for column in ERROR_COLUMNS]
    header = ["State", "Method", "Wrong branches", *ERROR_COLUMNS, *plain_columns]
    return table("The sequence of matrices", header, rows)
