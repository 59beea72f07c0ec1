"""A planning model, rough loads, and a handful of phasor sensors."""

import json

import numpy as np
import pandas as pd
import pytest
from live import replaying
from program import assert_refused, gridid
from simulation import simulate, written
from test_site import site, write_device

STREETS, BUSES = "abc", 10
SENSORS = "sub,a4,a7,a10,b4,b7,b10,c4,c7,c10"
SWITCHES = {
    "a": ("a5", "a6"),
    "b": ("b5", "b6"),
    "c": ("c5", "c6"),
    "ab": ("a10", "b9"),
    "bc": ("b10", "c9"),
}
FRAMES = ["--step", "40ms", "--noise", 1e-4, "--sensors", SENSORS]


def circuit(opened):
    """Three streets from one substation, each with a switch halfway, and two ties at their ends."""
    text = "New Circuit.town bus1=sub basekv=12.47 mvasc3=200 mvasc1=180\n"
    text += "New Linecode.bare nphases=3 units=km r1=0.3 x1=0.4 r0=0.6 x0=1.3 c1=9 c0=5\n"
    for street in STREETS:
        for k in range(1, BUSES + 1):
            ends = ("sub" if k == 1 else f"{street}{k - 1}", f"{street}{k}")
            if ends not in SWITCHES.values():
                text += f"New Line.{ends[1]} bus1={ends[0]} bus2={ends[1]} linecode=bare "
                text += f"length={0.3 + 0.1 * (k % 4)} units=km\n"
            text += f"New Load.{ends[1]} bus1={ends[1]} kv=12.47 kw={60 + 20 * (k % 3)}\n"
    for name, (first, second) in SWITCHES.items():
        text += f"New Line.{name} bus1={first} bus2={second} switch=yes "
        text += "r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0\n"
    text += "New Capacitor.b8 bus1=b8 kv=12.47 kvar=300\n"
    return text + "".join(f"Open Line.{name} term=1\n" for name in opened)


@pytest.fixture
def model(tmp_path):
    return written(tmp_path / "town.dss", circuit(["ab", "bc"]))


def ends_of(change):
    return (*sorted([change["from"], change["to"]]), change["action"])


def located(output):
    lines = [json.loads(line) for line in output.splitlines()]
    assert "unexplained" not in {line["state"] for line in lines}
    return {line["sample"]: line["changes"] for line in lines if line["state"] == "located"}


def test_a_transfer_and_a_fault_are_located_in_a_stream(model, tmp_path):
    scenario = """event = [
      { sample = 300, action = "open", element = "Line.a" },
      { sample = 300, action = "close", element = "Line.ab" },
      { sample = 500, action = "fault", bus = "c8", phases = [2], ohms = 40 },
      { sample = 510, action = "open", element = "Fault.c8" },
      { sample = 700, action = "open", element = "Capacitor.b8" },
    ]"""
    events = written(tmp_path / "events.toml", scenario)
    simulate(tmp_path / "run", *FRAMES, "--samples", 900, "--scenario", events, feeder=model)
    with replaying(tmp_path / "run/phasors.npz") as address:
        found = located(gridid("monitor", address, "--model", model, "--once").stdout)
    assert list(found) == [300, 500, 510, 700]
    assert set(map(ends_of, found[300])) == {("a5", "a6", "opened"), ("a10", "b9", "closed")}
    for sample, bus, kind in (500, "c8", "fault"), (510, "c8", "fault"), (700, "b8", "capacitor"):
        (change,) = found[sample]
        assert change["kind"] == kind
        assert bus in [change["from"], *change.get("alike", [])]


def test_a_branch_current_tells_an_event_beyond_it_from_one_at_its_bus(model, tmp_path):
    scenario = """event = [
      { sample = 200, action = "fault", bus = "c8", phases = [2], ohms = 40 },
      { sample = 210, action = "open", element = "Fault.c8" },
      { sample = 300, action = "open", element = "Line.c5" },
    ]"""
    events = written(tmp_path / "events.toml", scenario)
    run = simulate(tmp_path, *FRAMES[:4], "--samples", 400, "--scenario", events, feeder=model)

    def at(bus, values):
        return {p: values[:, list(run.nodes).index(f"{bus}.{p}")] for p in (1, 2, 3)}

    beyond = [at(f"c{k}", run.i) for k in range(5, BUSES + 1)]
    onward = {p: -sum(bus[p] for bus in beyond) for p in (1, 2, 3)}
    write_device(tmp_path / "sub.csv", run.time, at("sub", run.v), at("sub", run.i))
    head = {"bus": "sub", "files": ["sub.csv"], "current": "injection"}
    data = site(tmp_path, head, {"bus": "c4", "files": ["c4.csv"], "current_to": "c5"})
    # The fault's current is no load's, so the sum above lacks it.
    fault = np.where((run.time >= run.time[200]) & (run.time < run.time[210]), 1 / 40, 0)
    onward[2] = onward[2] + fault * at("c8", run.v)[2]
    write_device(tmp_path / "c4.csv", run.time, at("c4", run.v), onward)
    found = located(gridid("monitor", data, "--model", model).stdout)
    assert list(found) == [200, 210, 300]
    places = {found[200][0]["from"], *found[200][0].get("alike", [])}
    assert "c8" in places
    assert "c4" not in places
    assert (found[300][0]["action"], found[300][0]["from"][0]) == ("opened", "c")
    data = site(tmp_path, head, {"bus": "c4", "files": ["c4.csv"], "current_to": "a5"})
    assert "no branch of the model joins" in gridid("monitor", data, "--model", model).stderr


def test_a_lost_lateral_is_located(model, tmp_path):
    scenario = 'event = [{ sample = 300, action = "trip", from = "c7", to = "c8" }]'
    events = written(tmp_path / "events.toml", scenario)
    simulate(tmp_path / "run", *FRAMES, "--samples", 400, "--scenario", events, feeder=model)
    found = located(gridid("monitor", tmp_path / "run/phasors.npz", "--model", model).stdout)
    assert list(found) == [300]
    (change,) = found[300]
    assert change["action"] == "opened"
    assert {"c7", "c8"} & {change["from"], change["to"], *change.get("alike", [])}


def test_a_tap_at_the_head_is_no_fault_of_its_sensor(tmp_path):
    regulated = circuit(["ab", "bc"]).replace("town bus1=sub", "town bus1=head") + (
        "New Transformer.reg buses=[head sub] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    )
    model = written(tmp_path / "town.dss", regulated)
    event = 'event = [{ sample = 300, action = "tap", element = "Transformer.reg", steps = 1 }]'
    frames = [*FRAMES[:-1], SENSORS.replace("sub", "head"), "--samples", 400]
    simulate(tmp_path, *frames, "--scenario", written(tmp_path / "tap.toml", event), feeder=model)
    found = located(gridid("monitor", tmp_path / "phasors.npz", "--model", model).stdout)
    assert found == {300: [{"from": "head", "to": "sub", "action": "changed", "kind": "tap"}]}


def test_the_steps_of_loads_raise_no_line(model, tmp_path):
    simulate(tmp_path / "run", *FRAMES, "--samples", 5000, feeder=model)
    assert located(gridid("monitor", tmp_path / "run/phasors.npz", "--model", model).stdout) == {}


@pytest.mark.parametrize("opened", ["ab bc", "a bc", "b bc", "ab c", "a c"])
def test_update_says_which_switches_are_open(opened, model, tmp_path):
    feeder = written(tmp_path / "now.dss", circuit(opened.split()))
    simulate(
        tmp_path / "run", "--noise", 1e-4, "--sensors", SENSORS, "--samples", 120, feeder=feeder
    )
    run = gridid("update", tmp_path / "run/phasors.npz", "--model", model, "-o", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    changes = pd.read_csv(tmp_path / "out/changes.csv").to_dict("records")
    assert set(map(ends_of, changes)) == {
        (*sorted(SWITCHES[name]), "opened" if name in opened.split() else "closed")
        for name in set(opened.split()) ^ {"ab", "bc"}
    }


def test_sensors_are_placed_at_the_ends_of_the_streets(model):
    plan = json.loads(gridid("check", model, "--sensors", 4, "--json").stdout)
    assert set(plan["sensors"]) == {"sub", "a10", "b10", "c10"}
    fewer = gridid("check", model, "--sensors", 3).stdout
    assert "alike      sub: " in fewer
    assert_refused(gridid("check", model, "--sensors", 1), "--sensors", status=2)
