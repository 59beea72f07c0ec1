"""A feeder in service: taps and banks that move, sensors that wander, loads without a sensor."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from program import ROOT, gridid
from simulation import FEEDER, simulate, written

IN_SERVICE = ROOT / "examples/in-service.dss"
# The two buses of the closed switch have one voltage, so noise hides which is which.
SWITCH = {"market", "bridge"}
WEEK = ["--duration", "7d", "--noise", 1e-4]


def identified(folder):
    run = gridid("identify", folder / "phasors.npz", "-o", folder / "out")
    assert run.returncode == 0, run.stderr
    assert "more than noise" not in run.stdout
    return run.stdout


def median_error(folder, truth="truth"):
    comparison = json.loads(gridid("compare", folder / "out", folder / truth, "--json").stdout)
    for pair in comparison["missed"] + comparison["invented"]:
        assert SWITCH & set(pair.values()), pair
    return pd.DataFrame(comparison["branches"])["relative_error"].median()


def line_error(folder):
    """The median error of a phase's own impedance, in ohms. Most are within their stated one."""
    key = ["to", "phase_i", "phase_j"]
    found, real = (
        pd.read_csv(folder / name / "impedances.csv").set_index(key) for name in ("out", "truth")
    )
    own = found.join(real, rsuffix="_real").query("phase_i == phase_j and to not in @SWITCH")
    errors = np.hypot(own["r_ohm"] - own["r_ohm_real"], own["x_ohm"] - own["x_ohm_real"])
    assert np.mean(errors < 3 * np.hypot(own["r_se"], own["x_se"])) > 0.9
    return errors.median()


def moves_in(table):
    rows = pd.read_csv(table, keep_default_na=False)
    return set(zip(rows["sample"], rows["kind"], strict=True))


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    folder = tmp_path_factory.mktemp("week")
    simulate(folder, *WEEK, "--controls", "--solar", 0.2, feeder=IN_SERVICE)
    identified(folder)
    return folder


def test_one_network_is_fitted_through_all_operations(week):
    real, found = moves_in(week / "operations.csv"), moves_in(week / "out/operations.csv")
    assert {kind for _, kind in real} == {"tap", "capacitor"}
    assert len(real ^ found) <= 0.02 * len(real)
    places = pd.read_csv(week / "out/operations.csv", keep_default_na=False)
    assert set(zip(places["kind"], places["from"], places["to"], strict=True)) == {
        ("tap", "sub", "reg"),
        ("capacitor", "school", ""),
    }
    assert json.loads((week / "out/model.json").read_text())["summary"]["samples"] == 10080
    assert median_error(week) < 0.02


def test_regulators_that_answer_each_other_are_told_apart(tmp_path):
    second = """
        New Transformer.boost buses=[boost depot] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01
        ~ %loadloss=0.001
        New RegControl.boost transformer=boost winding=2 vreg=122 band=0.9 ptratio=60
        Edit Line.depot bus2=boost
        BatchEdit RegControl..* band=0.9
        Calcvoltagebases
    """
    feeder = written(tmp_path / "two.dss", f'Redirect "{IN_SERVICE}"\n{second}')
    simulate(tmp_path, "--duration", "3d", "--noise", 1e-4, "--controls", feeder=feeder)
    identified(tmp_path)
    real, found = (
        set(pd.read_csv(table).query("kind == 'tap'")[["sample", "steps"]].itertuples(index=False))
        for table in (tmp_path / "operations.csv", tmp_path / "out/operations.csv")
    )
    assert len({sample for sample, _ in real}) < 0.9 * len(real)
    assert found == real


def test_gaps_in_the_supply_pass_for_no_tap(tmp_path):
    options = ["--duration", "3d", "--noise", 1e-4, "--controls", "--wander", 0.002]
    run = simulate(tmp_path, *options, feeder=IN_SERVICE)
    real = moves_in(tmp_path / "operations.csv")
    supply = np.char.startswith(run.nodes, "grid.")
    for start in range(100, len(run.v), 100):
        if not any(start <= sample <= start + 10 for sample, _ in real):
            run.v[start : start + 10, supply] = run.i[start : start + 10, supply] = np.nan
    np.savez(tmp_path / "phasors.npz", nodes=run.nodes, time=run.time, v=run.v, i=run.i)
    assert "the source's voltage was missing" in identified(tmp_path)
    assert moves_in(tmp_path / "out/operations.csv") == real
    assert median_error(tmp_path) < 0.02


def test_two_banks_of_like_size_are_told_apart(tmp_path):
    banks = "".join(
        f"New Capacitor.{bus} bus1={bus} kv=12.47 kvar={kvar}\n"
        for bus, kvar in (("mill", 400), ("depot", 460))
    )
    feeder = written(tmp_path / "banks.dss", f'Redirect "{FEEDER}"\n{banks}')
    moves = {
        200 + 400 * turn + 50 * k: (bus, "close" if turn % 2 else "open")
        for turn in range(10)
        for k, bus in enumerate(["mill", "depot"] if turn % 3 else ["depot", "mill"])
    }
    events = "".join(
        f'[[event]]\nsample = {sample}\naction = "{action}"\nelement = "Capacitor.{bus}"\n'
        for sample, (bus, action) in moves.items()
    )
    scenario = written(tmp_path / "events.toml", events)
    simulate(tmp_path, "--duration", "3d", "--noise", 1e-4, "--scenario", scenario, feeder=feeder)
    identified(tmp_path)
    found = pd.read_csv(tmp_path / "out/operations.csv").set_index("sample")["from"]
    assert found.to_dict() == {sample: bus for sample, (bus, _) in moves.items()}


def test_update_finds_no_line_changed_where_only_gears_moved(week):
    run = gridid("update", week / "phasors.npz", "--model", week / "truth", "-o", week / "new")
    assert "only noise is left" in run.stdout
    assert set(pd.read_csv(week / "new/changes.csv")["kind"]) <= {"tap", "capacitor"}
    real = moves_in(week / "operations.csv")
    assert len(real ^ moves_in(week / "new/operations.csv")) <= 0.02 * len(real)


@pytest.mark.parametrize("errors", [[], ["--drift", 3e-4, "--jitter", 0.1]])
def test_the_monitor_gives_each_operation_one_line(errors, tmp_path):
    both = simulate(
        tmp_path, "--duration", "14d", "--noise", 1e-4, "--controls", *errors, feeder=IN_SERVICE
    )
    week = len(both.time) // 2
    gridid("identify", tmp_path / "phasors.npz", "-o", tmp_path / "out", "--to", both.time[week])
    np.savez(
        tmp_path / "next.npz",
        nodes=both.nodes,
        time=both.time[week:],
        v=both.v[week:],
        i=both.i[week:],
    )
    run = gridid("monitor", tmp_path / "next.npz", "--model", tmp_path / "out")
    lines = [json.loads(line) for line in run.stdout.splitlines()]
    assert {line["state"] for line in lines} <= {"notice", "detected", "located", "finished"}
    located = [line for line in lines if line["state"] == "located"]
    found = {
        (week + line["sample"], change["kind"]) for line in located for change in line["changes"]
    }
    real = {move for move in moves_in(tmp_path / "operations.csv") if move[0] >= week}
    assert len(real ^ found) <= 0.02 * len(real)


def test_drift_and_jitter_are_learned_and_cost_little(tmp_path):
    simulate(tmp_path, *WEEK, "--drift", 3e-4, "--jitter", 0.1)
    identified(tmp_path)
    voltages = pd.read_csv(tmp_path / "out/sensors.csv").query("quantity == 'voltage'")
    assert voltages["magnitude_noise"].median() == pytest.approx(1e-4, rel=0.2)
    assert voltages["jitter_deg"].median() == pytest.approx(0.1, rel=0.2)
    assert voltages["drift"].median() == pytest.approx(3e-4, rel=0.4)
    simulate(tmp_path / "still", *WEEK, "--drift", 3e-4)
    identified(tmp_path / "still")
    assert line_error(tmp_path) < 3 * line_error(tmp_path / "still")


def test_unmetered_homes_are_found_with_their_power(tmp_path):
    simulate(tmp_path, *WEEK, "--unmetered", 0.2)
    exact = simulate(tmp_path / "exact", "--duration", "7d", "--unmetered", 0.2)
    watts = (exact.v * (exact.i - exact.v @ exact.y()).conj()).real.mean(axis=0)
    text = identified(tmp_path)
    stated = sum(map(float, re.findall(r"(?:about|and) ([\d.]+) kW", text)))
    assert stated == pytest.approx(watts.sum() / 1e3, rel=0.4)
    assert median_error(tmp_path) < 0.02


def transfers(folder, samples):
    """At each of the samples, the switch and the tie change places."""
    events = [
        f'{{ sample = {sample}, action = "{action}", element = "Line.{name}" }}'
        for turn, sample in enumerate(samples)
        for action, name in zip(
            ("open", "close"), ("tie", "switch") if turn % 2 else ("switch", "tie"), strict=True
        )
    ]
    return written(folder / "events.toml", f"event = [{', '.join(events)}]")


def test_a_grid_that_alternates_adds_to_one_fit(tmp_path):
    scenario = transfers(tmp_path, [600, 900, 1800, 2100])
    simulate(tmp_path, "--duration", "2d", "--noise", 1e-5, "--scenario", scenario)
    assert "samples    2880" in identified(tmp_path)
    assert median_error(tmp_path) < 0.003
    rows = pd.read_csv(tmp_path / "out/operations.csv")
    assert set(rows["kind"]) == {"switch"}
    tie = rows[rows["from"].isin(["park", "harbour"]) & rows["to"].isin(["park", "harbour"])]
    assert tie[["sample", "steps"]].to_numpy().tolist() == [
        [600, 1],
        [900, -1],
        [1800, 1],
        [2100, -1],
    ]


def test_a_grid_alternates_while_its_taps_move(tmp_path):
    samples = [800, 1440, 2240, 2880]
    scenario = transfers(tmp_path, samples)
    options = ["--duration", "3d", "--noise", 1e-4, "--controls", "--scenario", scenario]
    simulate(tmp_path, *options, feeder=IN_SERVICE)
    assert "add what they have in common" in identified(tmp_path)
    assert median_error(tmp_path) < 0.03
    rows = pd.read_csv(tmp_path / "out/operations.csv")
    assert sorted(set(rows.query("kind == 'switch'")["sample"])) == samples
    assert "tap" in set(rows["kind"])


def test_a_bank_that_is_out_for_moments_leaves_the_rest_alone(tmp_path):
    events = "".join(
        f'[[event]]\nsample = {sample}\naction = "{action}"\nelement = "Capacitor.school"\n'
        for sample, action in [(900, "open"), (903, "close"), (2000, "open"), (2002, "close")]
    )
    options = ["--duration", "3d", "--noise", 1e-4]
    simulate(tmp_path, *options, "--scenario", written(tmp_path / "events.toml", events))
    simulate(tmp_path / "still", *options)
    for folder in (tmp_path, tmp_path / "still"):
        identified(folder)
    assert median_error(tmp_path) < 1.5 * median_error(tmp_path / "still")


def test_only_the_chosen_buses_get_a_sensor(tmp_path):
    run = simulate(tmp_path, "--samples", 5, "--sensors", "grid,Park", feeder=FEEDER)
    assert {node.split(".")[0] for node in run.nodes} == {"grid", "park"}
    assert np.all(run.i != 0)
