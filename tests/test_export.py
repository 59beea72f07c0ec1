"""Each exported file, solved by the program that it is for."""

import csv
import gzip

import numpy as np
import opendssdirect as dss
import pandapower
import pytest
import scipy.io
from program import RECORDING, ROOT, TRUTH, assert_refused, gridid
from simulation import FEEDER, read_y, simulate

FEEDERS = ROOT.parent / "shared/data/feeders"
MASTERS = [
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
]


def exported(model, path, *options):
    run = gridid("export", model, "-o", path, *options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def solved_by_opendss(script, nodes, v, i, source):
    """With the source held at its voltages, and the currents injected."""
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Command(f'Redirect "{script}"')
    engine.Text.Command("Edit Vsource.source enabled=no")
    for k, node in enumerate(nodes):
        if node.rpartition(".")[0] == source:
            held = (
                f"basekv={abs(v[k]) / 1e3} angle={np.angle(v[k], deg=True)} z1=[1e-7 0] z0=[1e-7 0]"
            )
            engine.Text.Command(f"New Vsource.s{k} bus1={node} phases=1 {held}")
        elif i[k]:
            phasor = f"amps={abs(i[k])} angle={np.angle(i[k], deg=True)}"
            engine.Text.Command(f"New Isource.i{k} bus1={node} phases=1 {phasor}")
    engine.Text.Command("Solve")
    found = dict(
        zip(
            engine.Circuit.AllNodeNames(),
            np.array(engine.Circuit.AllBusVolts()).view(complex),
            strict=True,
        )
    )
    return np.array([found[node] for node in nodes])


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (1e-4, 1e-4)])
def test_opendss_solves_a_learned_model_to_another_days_voltages(noise, tolerance, tmp_path):
    simulate(tmp_path / "day", "--noise", noise, "--duration", "3d")
    assert gridid("identify", tmp_path / "day/phasors.npz", "-o", tmp_path / "out").returncode == 0
    exported(tmp_path / "out", tmp_path / "a.dss")
    other = simulate(tmp_path / "other", "--seed", 1, "--samples", 1)
    v = solved_by_opendss(tmp_path / "a.dss", other.nodes, other.v[0], other.i[0], "grid")
    assert v == pytest.approx(other.v[0], rel=tolerance)
    script = (tmp_path / "a.dss").read_text()
    assert script.count("New Transformer.") == 4
    assert script.count("New Line.") == 12
    assert "conns=[delta wye]" in script
    assert "_bank phases=3" in script


@pytest.mark.parametrize(
    "master",
    [FEEDER, *(FEEDERS / name for name in MASTERS if FEEDERS.exists())],
    ids=lambda path: path.stem,
)
def test_a_circuit_comes_back_as_it_was(master, tmp_path):
    run = simulate(tmp_path / "run", "--samples", 1, feeder=master)
    exported(master, tmp_path / "a.dss")
    source = (tmp_path / "a.dss").read_text().split("gridid bus1=")[1].split(".")[0]
    v = solved_by_opendss(tmp_path / "a.dss", run.nodes, run.v[0], run.i[0], source)
    # Between phases, since nothing holds the voltage to ground behind a delta.
    for bus in {node.rpartition(".")[0] for node in run.nodes}:
        own = [k for k, node in enumerate(run.nodes) if node.rpartition(".")[0] == bus]
        errors = (v - run.v[0])[own]
        assert (
            abs(errors - errors.mean() * (len(own) == 3)).max() < 1e-5 * abs(run.v[0, own]).max()
        ), bus


def test_pandapower_solves_a_balanced_feeder_as_opendss_does(tmp_path):
    (tmp_path / "feeder.dss").write_text("""
New Circuit.c bus1=a basekv=69 pu=1 mvasc3=1e7 mvasc1=1e7
New Transformer.t phases=3 buses=[a b] conns=[delta wye] kvs=[69 12.47] kvas=[5000 5000] xhl=7
New Transformer.r phases=3 buses=[b c] kvs=[12.47 12.47] kvas=[5000 5000] xhl=1 taps=[1 1.025]
New Line.s bus1=c bus2=d switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0
New Line.l bus1=d bus2=e r1=0.3 x1=0.6 r0=0.9 x0=1.9 length=4
New Capacitor.k bus1=e kv=12.47 kvar=300
New Load.p bus1=e kv=12.47 kw=2000 kvar=700 vminpu=0.5
Set VoltageBases=[69 12.47] tolerance=1e-9
CalcVoltageBases
""")
    engine = dss.NewContext()
    engine.Text.Commands((tmp_path / "feeder.dss").read_text() + "Solve")
    expected = dict(
        zip(
            engine.Circuit.AllNodeNames(),
            np.array(engine.Circuit.AllBusVolts()).view(complex),
            strict=True,
        )
    )
    assert "positive sequence" in exported(tmp_path / "feeder.dss", tmp_path / "a.json")
    net = pandapower.from_json(tmp_path / "a.json")
    assert [len(net[table]) for table in ("trafo", "switch", "line")] == [2, 1, 1]
    pandapower.create_load(net, net.bus.index[net.bus["name"] == "e"][0], p_mw=2, q_mvar=0.7)
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    v = (
        net.res_bus["vm_pu"]
        * net.bus["vn_kv"]
        * 1e3
        / np.sqrt(3)
        * np.exp(1j * np.radians(net.res_bus["va_degree"]))
    )
    assert list(v) == pytest.approx([expected[f"{bus}.1"] for bus in net.bus["name"]], rel=1e-5)


def test_pandapower_solves_the_unbalanced_example_roughly(tmp_path):
    run = simulate(tmp_path / "run", "--samples", 1, "--wander", 0)
    exported(FEEDER, tmp_path / "a.json")
    net = pandapower.from_json(tmp_path / "a.json")
    buses = np.array([node.rpartition(".")[0] for node in run.nodes])
    volts = np.array([abs(run.v[0, buses == bus]).mean() for bus in net.bus["name"]]) / (
        net.bus["vn_kv"] * 1e3 / np.sqrt(3)
    )
    net.ext_grid["vm_pu"] = volts[net.ext_grid["bus"][0]]
    for index, bus in net.bus["name"].items():
        drawn = -(run.v * run.i.conj())[0, buses == bus].sum() / 1e6 * (bus != "grid")
        pandapower.create_load(net, index, p_mw=drawn.real, q_mvar=drawn.imag)
    pandapower.runpp(net, numba=False)
    assert list(net.res_bus["vm_pu"]) == pytest.approx(list(volts), abs=0.02)


def test_matlab_gets_the_matrix_and_the_tables(tmp_path):
    exported(TRUTH, tmp_path / "a.mat")
    saved = scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert saved["Y"].toarray() == pytest.approx(read_y(TRUTH), rel=1e-15)
    assert list(saved["nodes"]) == (TRUTH / "nodes.txt").read_text().split()
    assert saved["branches"].shape == (14, 6)
    assert {row[2] for row in saved["branches"]} == {"line", "switch", "regulator", "transformer"}


def test_names_stay_text(tmp_path):
    names = {"farm": "=1+1", "hill": "a b\"'\x7f! Clear", "park": "PARK.x", "quay": "park_x"}
    with gzip.open(RECORDING, "rt") as file:
        header, *rows = csv.reader(file)
    with (tmp_path / "a.csv").open("w", newline="") as file:
        header = [
            ".".join([names.get(c.split(".")[0], c.split(".")[0]), *c.split(".")[1:]])
            for c in header
        ]
        csv.writer(file).writerows([header, *rows])
    assert gridid("identify", tmp_path / "a.csv", "-o", tmp_path / "out").returncode == 0
    assert gridid("convert", tmp_path / "a.csv", "-o", tmp_path / "b.csv").returncode == 0
    assert (
        gridid(
            "update", tmp_path / "b.csv", "--model", tmp_path / "out", "-o", tmp_path / "new"
        ).returncode
        == 0
    )
    for path in [tmp_path / "b.csv", *(tmp_path / "out").glob("*.csv")]:
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert "renamed" in exported(tmp_path / "out", tmp_path / "a.dss")
    engine = dss.NewContext()
    engine.Text.Commands((tmp_path / "a.dss").read_text())
    assert engine.Circuit.NumBuses() == 15
    exported(tmp_path / "out", tmp_path / "a.json")
    assert set(names.values()) < set(pandapower.from_json(tmp_path / "a.json").bus["name"])


def test_refusals(tmp_path):
    assert_refused(gridid("export", TRUTH, "-o", tmp_path / "a.dss"), "--source-kv")
    assert_refused(gridid("export", TRUTH, "-o", tmp_path / "a.xml"), "names no format")
    gridid("identify", RECORDING, "-o", tmp_path / "out")
    assert_refused(
        gridid("export", tmp_path / "out", "-o", tmp_path / "out/model.json"), "gridid model"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
