"""Reproduce the paper's study: write tables.md and the plots of docs/paper-study.md.

Finished runs stay in OUT/runs, so that the same command resumes where it stopped.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import events
import identification
import plots
from runs import Feeder, Runner, StudyError

STUDIES = Path(__file__).resolve().parent
BUILD = STUDIES.parent / "build"


@dataclass(frozen=True)
class Plan:
    described: Sequence[Feeder]  # Table I
    identified: Sequence[Feeder]  # Table II; the first also has the two runs below
    substation: Sequence[str]  # its buses
    watched: Sequence[tuple[Feeder, Sequence[str]]]  # with the names of its events
    sigmas: Sequence[float] = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
    repeats: int = 10
    sample_counts: Sequence[int] = (2, 4, 8, 16, 64)


def plan_of_paper(folder: Path, profiles: Path | None) -> Plan:
    scenarios = STUDIES / "scenarios"
    stock13 = Feeder("13-bus", folder / "13Bus/IEEE13Nodeckt.dss", profiles=profiles)
    ieee13 = replace(
        stock13, scenario=scenarios / "ieee13.toml", unloaded=("sourcebus", "650", "rg60")
    )
    ieee34 = Feeder(
        "34-bus",
        folder / "34Bus/ieee34Mod1.dss",
        scenarios / "ieee34.toml",
        profiles,
        unloaded=("sourcebus", "800", "814r", "852r"),
    )
    ieee37 = Feeder(
        "37-bus", folder / "37Bus/ieee37.dss", scenarios / "ieee37-grounded.toml", profiles
    )
    stock123 = Feeder(
        "123-bus", folder / "123Bus/IEEE123Master.dss", scenarios / "ieee123.toml", homes="5-10"
    )
    ieee123 = replace(
        stock123, unloaded=("150", "150r", "149", "9r", "25r", "160r", "61s", "610", "94_open")
    )
    return Plan(
        described=[ieee13, ieee34, ieee37, ieee123],
        identified=[ieee13, ieee34, ieee37],
        substation=["sourcebus", "650"],
        watched=[
            (replace(stock13, scenario=scenarios / "ieee13-events.toml"), ["trip", "switching"]),
            (replace(stock123, scenario=scenarios / "ieee123-events.toml"), ["switching"]),
        ],
    )


def conduct(plan: Plan, runner: Runner, out: Path, limit: int) -> None:
    demand = "; ".join(
        f"{feeder.name}: {feeder.profiles.name if feeder.profiles else 'Markov model'}"
        for feeder in plan.described
    )
    parts = [f"# The paper's study\n\nA day in steps of {runner.step}. Demand: {demand}.\n"]
    parts.append(identification.properties(runner, plan.described))
    parts += [identification.exact_errors(runner, feeder) for feeder in plan.identified]
    first = plan.identified[0]
    parts.append(identification.known_substation(runner, first, plan.substation))

    curves = identification.noise_sweep(runner, first, plan.sigmas, plan.repeats)
    parts.append(identification.noise_table(first, curves))
    plots.plot_noise(curves, out / "noise.png")

    watches = [events.Watch.of(runner, feeder, names) for feeder, names in plan.watched]
    tracked = [
        events.track(runner, event, start, plan.sample_counts, limit)
        for watch in watches
        for event, start in zip(watch.events, watch.models, strict=False)
    ]
    parts.append(events.detection_table(watches))
    parts.append(events.sequence_table(runner, watches, limit))
    parts.append(events.change_table(tracked, limit))
    plots.plot_samples(tracked, out / "samples.png")
    plots.plot_changes(tracked, out / "changes.png")
    (out / "tables.md").write_text("\n".join(parts), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", type=Path, help="a folder like OpenDSS's IEEETestCases")
    parser.add_argument("--profiles", type=Path, help="demand of homes (default: a Markov model)")
    parser.add_argument("-o", "--out", type=Path, default=BUILD / "study")
    parser.add_argument("--step", default="1min", help="between samples (default: 1min)")
    parser.add_argument(
        "--limit", type=int, default=20, help="CPU seconds for each run on an event (default: 20)"
    )
    parser.add_argument("--gridid", type=Path, default=BUILD / "gridid", help="the program")
    arguments = parser.parse_args()
    if arguments.limit < 1:
        parser.error("--limit must be at least 1")

    plan = plan_of_paper(arguments.feeders, arguments.profiles)
    for path in [arguments.gridid, arguments.profiles, *(f.master for f in plan.described)]:
        if path and not path.is_file():
            sys.exit(f"{path}: no such file. See --help for what the study needs")
    try:
        runner = Runner(arguments.gridid, arguments.out / "runs", arguments.step)
        conduct(plan, runner, arguments.out, arguments.limit)
    except (StudyError, OSError) as error:
        sys.exit(str(error))
    print(f"Written to {arguments.out}: tables.md, noise.png, samples.png, changes.png")


if __name__ == "__main__":
    main()
