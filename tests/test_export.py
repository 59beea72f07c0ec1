"""Each exported file, solved by the program that it is for."""

import csv
import gzip
import json

import numpy as np
import opendssdirect as dss
import pandapower
import pytest
import scipy.io
import scipy.sparse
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


def solved(script):
    engine = dss.NewContext()
    engine.Text.Commands(script + "\nSet tolerance=1e-10\nSolve")
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    return dict(zip(engine.Circuit.AllNodeNames(), volts, strict=True))


def compared(model, truth):
    run = gridid("compare", model, truth, "--json")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


STIFF = "New Circuit.c bus1=b0 basekv=12.47 mvasc3=1e9 mvasc1=1e9\n"


def random_circuit(seed):
    """A tree of every kind of branch. Laterals of fewer phases are its leaves."""
    draw = np.random.default_rng(seed)

    def line(name, ends, phases, size):
        rows = [
            " | ".join(
                " ".join(
                    str(size * draw.uniform(*((1, 2) if i == j else (0.1, 0.4))))
                    for j in range(i + 1)
                )
                for i in range(phases)
            )
            for _ in "rx"
        ]
        return f"New Line.{name} phases={phases} {ends} rmatrix=[{rows[0]}] xmatrix=[{rows[1]}]"

    lines, levels = [STIFF], {"b0": 12.47}
    for k in range(1, 10):
        a, b = draw.choice(list(levels)), f"b{k}"
        kv, kind = levels[a], int(draw.integers(7))
        rating = f"kvas=[900 900] xhl={draw.uniform(1, 7)}"
        if kind < 2:
            lines.append(line(b, f"bus1={a} bus2={b}", 3, 1e-6 if kind else 0.3))
        elif kind == 2:
            lines += [
                f"New Transformer.{b}{p} phases=1 buses=[{a}.{p} {b}.{p}] kvs=[{kv} {kv}] {rating} "
                f"taps=[1 {draw.uniform(0.9, 1.1)}]"
                for p in "123"
            ]
        elif kind < 5:
            conns = [
                draw.choice(["wye", "delta"]),
                "wye" if kind == 4 else draw.choice(["wye", "delta"]),
            ]
            lines.append(
                f"New Transformer.{b} buses=[{a} {b}{'.1.2.3.4' * (kind == 4)}] "
                f"conns=[{' '.join(conns)}] "
                f"kvs=[{kv} {kv / 2}] {rating} leadlag={draw.choice(['lead', 'lag'])} %imag=0.5"
            )
            if kind == 4:
                lines.append(
                    f"New Reactor.{b} phases=1 bus1={b}.4 bus2={b}.0 r=0.2 x={draw.uniform(1, 3)}"
                )
            kv /= 2
        elif kind == 5:
            lines.append(line(b, f"bus1={a}.1.3 bus2={b}.1.3", 2, 0.3))
        else:
            lines.append(
                f"New Transformer.{b} phases=1 windings=3 buses=[{a}.2 {b}.1.0 {b}.0.2] "
                f"kvs=[{kv / 3**0.5} .12 .12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4"
            )
        if kind < 5:
            levels[b] = kv
            if draw.random() < 0.3:
                lines.append(
                    f"New Capacitor.{b} bus1={b} kv={kv} kvar=90 "
                    f"conn={draw.choice(['wye', 'delta'])}"
                )
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(25))
def test_any_circuit_reads_back_to_rounding(seed, tmp_path):
    (tmp_path / "in.dss").write_text(random_circuit(seed))
    assert "read back" not in exported(tmp_path / "in.dss", tmp_path / "a.dss")
    found = compared(tmp_path / "a.dss", tmp_path / "in.dss")
    assert len(found["branches"]) == 9
    assert found["branches"][0]["relative_error"] < 1e-11
    assert found["largest_error"] < 1e-7


def write_bare_model(folder, nodes, y):
    (folder / "nodes.txt").write_text("\n".join(nodes))
    scipy.io.mmwrite(folder / "ybus.mtx", scipy.sparse.coo_array(y), symmetry="symmetric")
    return folder


def test_a_source_of_two_phases_keeps_its_voltage(tmp_path):
    y = np.kron([[1, -1], [-1, 1]], np.linalg.inv([[0.4 + 1j, 0.1 + 0.3j], [0.1 + 0.3j, 0.4 + 1j]]))
    model = write_bare_model(tmp_path, ["s.1", "s.2", "b.1", "b.2"], y)
    exported(model, tmp_path / "a.dss", "--source", "s", "--source-kv", 0.12 * 3**0.5)
    v = solved((tmp_path / "a.dss").read_text())
    assert [v["b.1"], v["b.2"]] == pytest.approx([120, -120])


def test_a_script_that_differs_from_the_model_is_told(tmp_path):
    # OpenDSS gives a delta that floats a little admittance to ground, to be able to solve it.
    script = (
        "New Transformer.t buses=[b0 b] conns=[delta delta] kvs=[12.47 4] xhl=90 ppm_antifloat=0"
    )
    (tmp_path / "in.dss").write_text(STIFF + script)
    notes = exported(tmp_path / "in.dss", tmp_path / "a.dss")
    error = compared(tmp_path / "a.dss", tmp_path / "in.dss")["largest_error"]
    assert float(notes.split("by up to ")[1].split()[0]) == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    ("branch", "nodes", "kv", "kw"),
    [
        (
            "Line.l phases=2 bus1=b0.2.3 bus2=b.2.3 rmatrix=[.5|.2 .5] xmatrix=[1|.4 1]",
            "23",
            7.2,
            300,
        ),
        ("Line.l phases=1 bus1=b0.3 bus2=b.3 rmatrix=[.5] xmatrix=[1]", "3", 7.2, 300),
        (
            "Transformer.t phases=1 windings=3 buses=[b0.2 b.1.0 b.0.2] kvs=[7.2 .12 .12] "
            "kvas=[25 25 25] %rs=[.5 1 1] xhl=2 xht=2 xlt=1.4",
            "12",
            0.12,
            8,
        ),
    ],
    ids=["two phases", "one phase", "split phase"],
)
def test_pandapower_has_the_drop_of_a_branch_of_few_phases(branch, nodes, kv, kw, tmp_path):
    script = f"{STIFF}New {branch}\n"
    (tmp_path / "in.dss").write_text(script)
    loads = [
        f"New Load.l{p} phases=1 bus1=b.{p} kv={kv} kw={kw} kvar={kw / 2} vminpu=.5" for p in nodes
    ]
    v = solved(script + "\n".join(loads))
    exported(tmp_path / "in.dss", tmp_path / "a.json")
    net = pandapower.from_json(tmp_path / "a.json")
    total = len(nodes) * kw / 1e3
    pandapower.create_load(net, 1, p_mw=total, q_mvar=total / 2)
    pandapower.runpp(net, numba=False)
    volts = net.res_bus["vm_pu"][1] * net.bus["vn_kv"][1] * 1e3 / np.sqrt(3)
    assert kv * 1e3 - volts == pytest.approx(
        kv * 1e3 - np.mean([abs(v[f"b.{p}"]) for p in nodes]), rel=2e-3
    )


def test_names_beyond_ascii_are_kept_or_found_again(tmp_path):
    nodes = ["Подстанция Север.1", "変電所 𠮷.1", "Mill.1", "mill.1"]
    y = (1 - 2j) * np.array([[1, -1, 0, 0], [-1, 3, -2, 0], [0, -2, 5, -3], [0, 0, -3, 3]])
    model = write_bare_model(tmp_path, nodes, y)
    exported(model, tmp_path / "a.mat")
    assert list(scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)["nodes"]) == nodes
    exported(model, tmp_path / "a.dss", "--source-kv", 0.4)
    for pair in (model, tmp_path / "a.dss"), (tmp_path / "a.dss", model):
        found = compared(*pair)
        assert found["largest_error"] < 1e-14
        assert {"Mill", "mill"} in [{branch["from"], branch["to"]} for branch in found["branches"]]


def test_refusals(tmp_path):
    assert_refused(gridid("export", TRUTH, "-o", tmp_path / "a.dss"), "--source-kv")
    assert_refused(gridid("export", TRUTH, "-o", tmp_path / "a.xml"), "names no format")
    gridid("identify", RECORDING, "-o", tmp_path / "out")
    assert_refused(
        gridid("export", tmp_path / "out", "-o", tmp_path / "out/model.json"), "gridid model"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
