"""Devices that measure between phases, or give only the positive sequence."""

import numpy as np
import pandas as pd
import pytest
from program import assert_refused, gridid
from simulation import simulate, written
from test_site import site

KILOMETRES = {"a": 1.5, "b": 2.0, "c": 1.2}
Z1 = 0.25 + 0.38j  # ohms a kilometre
TURN = np.exp(2j * np.pi / 3)


@pytest.fixture(scope="module")
def buses(tmp_path_factory):
    """The times, and each bus's voltages and currents. The loads return through the ground."""
    folder = tmp_path_factory.mktemp("fork")
    text = "New Circuit.c bus1=grid basekv=11 mvasc3=150 mvasc1=120\n"
    for start, end in ("grid", "a"), ("a", "b"), ("a", "c"):
        text += f"New Line.{end} bus1={start} bus2={end} r1={Z1.real} x1={Z1.imag} r0=0.5 x0=1.3 "
        text += f"c1=0 c0=0 length={KILOMETRES[end]}\nNew Load.{end} bus1={end} kv=11 kw=600\n"
    day = simulate(folder, "--noise", 1e-5, feeder=written(folder / "c.dss", text))
    column = {node: k for k, node in enumerate(day.nodes)}
    places = {bus: [column[f"{bus}.{p}"] for p in "123"] for bus in ("grid", *KILOMETRES)}
    return day.time, {bus: (day.v[:, own], day.i[:, own]) for bus, own in places.items()}


def channels(v, i, kind):
    if kind == "positive":
        return {"V1": v @ TURN ** np.arange(3) / 3, "I1": i @ TURN ** np.arange(3) / 3}
    at = dict(zip("ABC", v.T, strict=True))
    voltages = {f"V{name}": at[name[0]] - at.get(name[1:], 0) for name in kind.split()}
    return voltages | {f"I{p}": x for p, x in zip("ABC", i.T, strict=True)}


def saved(path, time, named):
    columns = {"time": time}
    for name, x in named.items():
        columns |= {f"{name}_mag": abs(x), f"{name}_ang": np.angle(x, deg=True)}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def assert_gives_z1(data, out, words):
    run = gridid("identify", data, "-o", out)
    assert run.returncode == 0, run.stderr
    assert words in run.stdout
    branches = pd.read_csv(out / "branches.csv").set_index("to")
    assert branches["from"].to_dict() == {"a": "grid", "b": "a", "c": "a"}
    entries = pd.read_csv(out / "impedances.csv").set_index("to")
    if len(entries) == len(branches):
        found = entries["r_ohm"] + 1j * entries["x_ohm"]
    else:
        assert "estimated" not in set(entries["status"])
        found = branches["r1_ohm"] + 1j * branches["x1_ohm"]
    assert found.to_dict() == pytest.approx({k: Z1 * km for k, km in KILOMETRES.items()}, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("AB BC CA", "line-to-line"), ("AB CB", "line-to-line"), ("positive", "positive sequence")],
)
def test_a_table_of_them_gives_z1(kind, words, buses, tmp_path):
    time, own = buses
    named = {f"{bus}_{k}": x for bus in own for k, x in channels(*own[bus], kind).items()}
    assert_gives_z1(saved(tmp_path / "all.csv", time, named), tmp_path / "out", words)


def devices(buses, folder, kinds):
    time, own = buses
    for bus, kind in zip(own, kinds, strict=True):
        saved(folder / f"{bus}.csv", time, channels(*own[bus], kind))
    return site(folder, *({"bus": b, "files": [f"{b}.csv"], "current": "injection"} for b in own))


@pytest.mark.parametrize(
    ("kinds", "words"),
    [
        (["A B C", "AB CB", "AB BC CA", "A B C"], "line-to-line at a, b"),
        (["A B C", "AB BC", "positive", "A B C"], "positive sequence is given at b"),
    ],
)
def test_devices_of_several_kinds_give_z1(kinds, words, buses, tmp_path):
    assert_gives_z1(devices(buses, tmp_path, kinds), tmp_path / "out", words)


def test_one_voltage_between_phases_is_too_few(buses, tmp_path):
    data = devices(buses, tmp_path, ["A B C", "AB", "A B C", "A B C"])
    assert_refused(gridid("identify", data, "-o", tmp_path / "out"), "and a has fewer")
