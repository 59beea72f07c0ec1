"""The events of `gridid simulate`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import ROOT, assert_refused, gridid
from simulation import FEEDER, Simulated, simulate, written


def scenario(folder: Path, *events: str) -> Path:
    return written(
        folder / "s.toml", "event = [\n" + "".join(f"{{{e}}},\n" for e in events) + "]\n"
    )


def play(folder: Path, *events: str, feeder: Path = FEEDER) -> Simulated:
    """Runs ten samples, each of which must obey the Y of its time."""
    options = ["--samples", 10, "--scenario", scenario(folder, *events)]
    run = simulate(folder / "run", *options, feeder=feeder)
    first, truth = 0, "truth"
    for change in json.loads((run.folder / "events.json").read_text()):
        assert change["before"] == truth
        run.assert_obeys(truth, slice(first, change["sample"]))
        first, truth = change["sample"], change["after"]
    run.assert_obeys(truth, slice(first, None))
    return run


def changed_buses(run: Simulated) -> set[str]:
    rows = (abs(run.y("truth-1") - run.y()) > 1e-8).any(axis=1)
    return {node.split(".")[0] for node in np.array(run.nodes)[rows]}


def branches(run: Simulated, truth: str) -> set[frozenset[str]]:
    table = pd.read_csv(run.folder / truth / "branches.csv")
    return {frozenset(ends) for ends in zip(table["from"], table["to"], strict=True)}


def test_the_switching_example(tmp_path: Path) -> None:
    run = simulate(tmp_path, "--scenario", ROOT / "examples/switching.toml")
    (change,) = json.loads((tmp_path / "events.json").read_text())
    assert (change["sample"], change["time"]) == (1080, "2026-01-01T18:00:00Z")
    assert change["events"][1] == {"action": "close", "elements": ["line.tie"]}
    assert branches(run, "truth") - branches(run, "truth-1") == {frozenset({"market", "bridge"})}
    assert branches(run, "truth-1") - branches(run, "truth") == {frozenset({"park", "harbour"})}
    run.assert_obeys("truth-1", slice(1080, None))
    simulate(tmp_path, "--samples", 1)
    assert not (tmp_path / "truth-1").exists()


def test_a_tripped_line_leaves_its_buses_dead_until_it_closes(tmp_path: Path) -> None:
    run = play(
        tmp_path,
        'at = "3min", action = "trip", from = "market", to = "orchard"',
        'at = 400, action = "close", element = "Line.Orchard"',
    )
    dead = run.at("orchard.1", "orchard.3", "barn.3")
    assert not run.v[3:7, dead].any()
    assert not run.i[3:7, dead].any()
    assert (run.v == 0).sum() == 12
    assert run.drawn_kva("barn.3")[7:].real.min() > 1
    np.testing.assert_array_equal(run.y("truth-2"), run.y())


def test_events_at_zero_set_the_initial_state(tmp_path: Path) -> None:
    run = play(
        tmp_path,
        'at = 0, action = "open", element = "Line.farm"',
        'sample = 4, action = "close", element = "Line.farm"',
    )
    assert list(run.drawn_kva("farm.2").real > 1) == [False] * 4 + [True] * 6


@pytest.mark.parametrize(("like", "ends"), [("switch", "market bridge"), ("park", "school park")])
def test_an_added_switch_is_like_its_model(tmp_path: Path, like: str, ends: str) -> None:
    run = play(
        tmp_path,
        f'at = 0, action = "add-switch", from = "depot", to = "school", like = "Line.{like}"',
        'sample = 5, action = "close", element = "Line.depot_school"',
    )

    def block(truth: str, one: str, other: str) -> np.ndarray:
        rows, columns = (run.at(*(f"{bus}.{k}" for k in "123")) for bus in (one, other))
        return run.y(truth)[np.ix_(rows, columns)]

    assert not block("truth", "depot", "school").any()
    np.testing.assert_allclose(block("truth-1", "depot", "school"), block("truth", *ends.split()))


def test_a_tap_moves_the_voltage(tmp_path: Path) -> None:
    run = play(
        tmp_path,
        'sample = 3, action = "tap", element = "Transformer.reg1", steps = -2',
        'sample = 6, action = "tap", from = "sub", to = "reg", tap = 1.05',
    )
    assert changed_buses(run) == {"sub", "reg"}
    ratio = abs(run.v[:, run.at("reg.1")] / run.v[:, run.at("sub.1")])
    np.testing.assert_allclose(ratio[[2, 3, 6], 0], [1.025, 1.0125, 1.05], atol=1e-3)


def test_a_capacitor_switches(tmp_path: Path) -> None:
    run = play(tmp_path, 'sample = 5, action = "open", element = "Capacitor.school"')
    assert changed_buses(run) == {"school"}
    assert np.trace(run.y() - run.y("truth-1")) == pytest.approx(3j * 450e3 / 12470**2, rel=1e-6)


@pytest.mark.parametrize(
    ("fields", "stamp"),
    [("phases = [1]", [[1, 0], [0, 0]]), ("phases = [1, 3], ground = false", [[1, -1], [-1, 1]])],
)
def test_a_fault_comes_and_is_cleared(tmp_path: Path, fields: str, stamp: list[list[int]]) -> None:
    run = play(
        tmp_path,
        f'sample = 3, action = "fault", bus = "depot", ohms = 0.5, {fields}',
        'sample = 6, action = "open", element = "Fault.depot"',
    )
    nodes = run.at("depot.1", "depot.3")
    change = (run.y("truth-1") - run.y())[np.ix_(nodes, nodes)]
    np.testing.assert_allclose(change, 2 * np.array(stamp), atol=1e-9)
    volts = abs(run.v[:, nodes[0]])
    assert volts[3:6].max() < 0.7 * volts[6:].min()


def test_homes_draw_their_demand_once_a_fault_at_the_start_is_cleared(tmp_path: Path) -> None:
    run = play(
        tmp_path,
        'sample = 0, action = "fault", bus = "farm", ohms = 0.01',
        'sample = 4, action = "open", element = "Fault.farm"',
    )
    healthy = simulate(tmp_path / "healthy", "--samples", 10)
    np.testing.assert_allclose(run.v[4:], healthy.v[4:], 1e-6)


def test_a_generator_does_not_keep_an_island_alive(tmp_path: Path) -> None:
    text = FEEDER.read_text() + "New Generator.g bus1=depot kv=12.47 kw=300\n"
    event = 'sample = 5, action = "trip", element = "Line.depot"'
    run = play(tmp_path, event, feeder=written(tmp_path / "c.dss", text))
    assert run.drawn_kva("depot.1", "depot.2", "depot.3")[:5].real.max() < 0
    assert not run.v[5:, run.at("depot.1", "quay.2")].any()


def test_a_disabled_line_closes_although_the_nodes_are_renumbered(tmp_path: Path) -> None:
    spare = "New Line.spare bus1=school bus2=depot enabled=no\nNew Transformer.substation"
    text = FEEDER.read_text().replace("New Transformer.substation", spare)
    event = 'sample = 5, action = "close", element = "Line.spare"'
    run = play(tmp_path, event, feeder=written(tmp_path / "c.dss", text))
    assert changed_buses(run) == {"school", "depot"}


def test_setup_edits_the_circuit(tmp_path: Path) -> None:
    path = written(tmp_path / "s.toml", 'setup = ["New Line.new bus1=park bus2=pond"]\n')
    assert "pond.1" in simulate(tmp_path / "run", "--samples", 1, "--scenario", path).nodes
    path.write_text('setup = [\n"Frobnicate"]\n')
    assert_refused(
        gridid("simulate", FEEDER, "-o", tmp_path, "--scenario", path), "line 2: OpenDSS"
    )


@pytest.mark.parametrize(
    ("event", "phrase"),
    [
        ('at = 60, action = "open", element = "Line.moon"', "no element 'line.moon'"),
        ('at = 60, action = "open", from = "mill", to = "park"', "no element between"),
        ('at = 60, action = "open", element = "Load.farm"', "no part of Y"),
        ('at = 60, action = "open", element = "Line.tie"', "changes nothing"),
        ('at = "2d", action = "open", element = "Line.farm"', "sample 2880"),
        ('at = "noon", action = "open", element = "Line.farm"', "no time"),
        ('action = "open", element = "Line.farm"', "needs one time"),
        ('at = 60, action = "melt"', "no action"),
        ('at = 60, action = "fault", bus = "mill", ohm = 3', "'ohm' has no meaning"),
        ('at = 60, action = "fault", bus = "farm", phases = [1]', "no bus 'farm' with the phases"),
        ('at = 60, action = "add-switch", from = "mill", to = 7', "no bus '7'"),
        ('at = 60, action = "tap", element = "Line.farm", steps = 1', "no tap"),
        ('at = 60, action = "tap", element = "Transformer.reg1", steps = 20', "would be 1.15"),
        ("at = ", "Correct the TOML"),
    ],
)
def test_bad_event(tmp_path: Path, event: str, phrase: str) -> None:
    path = scenario(tmp_path, event)
    run = gridid("simulate", FEEDER, "-o", tmp_path / "run", "--scenario", path)
    assert_refused(run, f"{path}, line 2: ", phrase)
    assert list(tmp_path.iterdir()) == [path]
