"""Small circuits of kinds that are hard to tell from others, simulated and identified."""

import json

import pandas as pd
import pytest
from program import gridid

HEAD = """New Circuit.c bus1=grid basekv=11 mvasc3=150 mvasc1=120
New Linecode.bare nphases=3 units=km r1=0.25 x1=0.38 r0=0.5 x0=1.3 c1=9 c0=5
"""


def line(a, b, km=1.0):
    return f"New Line.{a}_{b} bus1={a} bus2={b} linecode=bare length={km} units=km\n"


def load(bus, kv=11.0, conn="wye"):
    return f"New Load.{bus} bus1={bus} kv={kv} kw=600 conn={conn}\n"


def behind_transformer(primary, secondary):
    return (
        line("grid", "high", 1.4)
        + f"New Transformer.t buses=[high low] conns=[{primary} {secondary}] kvs=[11 3.3] "
        "kvas=[2500 2500] xhl=6 %loadloss=1\n"
        + line("low", "end", 0.6)
        + load("end", 3.3, secondary)
    )


CIRCUITS = {
    "a line before a delta-wye": behind_transformer("delta", "wye"),
    "a line before a wye-delta": behind_transformer("wye", "delta"),
    "a line before a delta-delta": behind_transformer("delta", "delta"),
    "a lone load": line("grid", "a") + line("a", "b", 2) + load("b"),
    "a feeder that exports": line("grid", "a")
    + "".join(line("a", bus, 1.5) for bus in ("b", "c", "sun"))
    + load("b")
    + load("c")
    + "New Generator.sun bus1=sun kv=11 kw=1500 pf=1\n",
    "a ring": line("grid", "a")
    + "".join(line(a, b, km) for a, b, km in zip("abcd", "bcda", (2, 3, 2.5, 4), strict=True))
    + "".join(map(load, "bcd")),
}


def identified(folder, circuit, noise):
    (folder / "c.dss").write_text(HEAD + circuit)
    gridid("simulate", folder / "c.dss", "-o", folder / "run", "--noise", noise, "--format", "npz")
    run = gridid("identify", folder / "run/phasors.npz", "-o", folder / "out")
    assert run.returncode == 0, run.stderr
    return pd.read_csv(folder / "out/branches.csv")


@pytest.mark.parametrize("noise", [0, 1e-5])
@pytest.mark.parametrize("name", CIRCUITS)
def test_it_finds_the_source_and_every_branch(name, noise, tmp_path):
    branches = identified(tmp_path, CIRCUITS[name], noise)
    assert branches["from"][0] == "grid"
    truth = tmp_path / "run/truth"
    compared = json.loads(gridid("compare", tmp_path / "out", truth, "--json").stdout)
    assert compared["missed"] == compared["invented"] == []


def test_three_wires_give_z1_and_no_single_entry(tmp_path):
    branches = identified(tmp_path, behind_transformer("delta", "delta"), 1e-5)
    last = branches.set_index("to").loc["end"]
    assert (last.status, last.z1_status) == ("partial", "estimated")
    assert last.r1_ohm == pytest.approx(0.6 * 0.25, abs=5 * last.r1_se)
    assert last.x1_ohm == pytest.approx(0.6 * 0.38, abs=5 * last.x1_se)
    assert last.x1_se < 0.01 * last.x1_ohm
    entries = pd.read_csv(tmp_path / "out/impedances.csv")
    assert set(entries.status[entries.to == "end"]) == {"unobservable"}


def test_the_charging_of_a_cable_is_no_error_of_sensors(tmp_path):
    cable = "New Line.cable bus1=a bus2=b r1=2 x1=1.2 r0=4.4 x0=3 c1=2000 c0=1000\n"
    branches = identified(tmp_path, line("grid", "a", 5) + cable + load("a") + load("b"), 0)
    assert list(branches.status) == ["estimated"] * 2
    assert list(branches.r1_ohm) == pytest.approx([1.25, 2], rel=1e-6)


def test_a_conductor_on_node_5_is_no_swapped_phase(tmp_path):
    spare = "New Line.spare phases=2 bus1=b.2.3 bus2=b.5.6 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0\n"
    circuit = line("grid", "a") + line("a", "b") + spare + load("a") + load("b")
    assert set(identified(tmp_path, circuit, 0).to) == {"a", "b", "b.n5", "b.n6"}


def test_the_base_of_a_source_of_two_phases_is_between_them(tmp_path):
    (tmp_path / "in.dss").write_text(
        "New Circuit.c bus1=pole phases=2 basekv=0.24\n"
        "New Line.drop phases=2 bus1=pole.1.2 bus2=home.1.2 length=0.1\n"
    )
    assert gridid("export", tmp_path / "in.dss", "-o", tmp_path / "out.dss").returncode == 0
    assert "basekv=0.24" in (tmp_path / "out.dss").read_text()


def test_four_wires_are_read_against_the_neutral(tmp_path):
    wires = (
        "New Circuit.c bus1=grid basekv=0.4 mvasc3=20 mvasc1=20\n"
        "New Linecode.four nphases=4 units=km cmatrix=[0|0 0|0 0 0|0 0 0 0]\n"
        "~ rmatrix=[.3|0 .3|0 0 .3|0 0 0 .3] xmatrix=[.7|.6 .7|.6 .6 .7|.6 .6 .6 .7]\n"
    )
    for start, end in ("grid.1.2.3.0", "a"), ("a.1.2.3.4", "b"), ("a.1.2.3.4", "c"):
        wires += f"New Line.{end} bus1={start} bus2={end}.1.2.3.4 linecode=four length=0.1\n"
        for p in "123":
            wires += f"New Load.{end}{p} phases=1 bus1={end}.{p}.4 kv=0.23 kw=8\n"
    (tmp_path / "c.dss").write_text(wires)
    gridid("simulate", tmp_path / "c.dss", "-o", tmp_path / "run", "--reference", "neutral")
    assert gridid("identify", tmp_path / "run/phasors.csv", "-o", tmp_path / "out").returncode == 0
    entries = pd.read_csv(tmp_path / "out/impedances.csv")
    assert set(entries["from"] + entries["to"]) == {"grida", "ab", "ac"}
    # Each phase's loop shares the neutral with the others.
    loops = 1 + (entries["phase_i"] == entries["phase_j"])
    assert list(entries["r_ohm"]) == pytest.approx(list(0.03 * loops), rel=1e-4)
    assert list(entries["x_ohm"]) == pytest.approx(list(0.01 * loops), rel=1e-4)


def test_a_circuit_that_supplies_no_home_is_not_recorded(tmp_path):
    (tmp_path / "c.dss").write_text(HEAD + line("grid", "a") + load("a") + "Open Line.grid_a 1\n")
    run = gridid("simulate", tmp_path / "c.dss", "-o", tmp_path / "run")
    assert run.returncode == 1
    assert not (tmp_path / "run").exists()
