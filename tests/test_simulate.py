"""`gridid simulate`: circuits, homes, demand, sensors and files."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dss import DSS
from program import GRIDID, RECORDING, TRUTH, assert_refused, gridid
from simulation import FEEDER, all_files, read_y, simulate, written

SOURCE = "New Circuit.c bus1=s basekv=12.47\n"
DELTA = """New Transformer.t buses=[s a] conns=[delta delta] kvs=[12.47 4.8] kvas=[900 900]
New Line.l bus1=a bus2=b
New Load.l bus1=b conn=delta kv=4.8 kw=90
"""
GROUNDING_REACTOR = """New Transformer.t buses=[s a.1.2.3.4] conns=[delta wye] kvs=[12.47 0.4]
New Reactor.n phases=1 bus1=a.4 r=0.1 x=0.2
New Line.l bus1=a bus2=b length=0.1
New Load.l bus1=b kv=0.4 kw=30
"""
NEUTRAL_WIRE = GROUNDING_REACTOR.replace("bus1=b", "bus1=b.1.2.3.4").replace(
    "bus1=a bus2=b", "phases=4 bus1=a.1.2.3.4 bus2=b.1.2.3.4"
)
SPLIT_PHASE = """New Transformer.t phases=1 windings=3 buses=[s.2 a.1.0 a.0.2] kvs=[7.2 .12 .12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
New Line.l phases=2 bus1=a.1.2 bus2=b.1.2 length=0.1
New Load.l phases=2 bus1=b.1.2 kv=0.208 kw=10
New PVSystem.p phases=1 bus1=a.1 kv=0.12 pmpp=3 kva=3
"""


def compiled(feeder: Path, *commands: str):
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    for command in (f'Redirect "{feeder}"', "Set ControlMode=off", *commands):
        engine.Text.Command = command
    return engine.ActiveCircuit


def test_y_is_the_system_matrix_of_opendss(tmp_path: Path) -> None:
    run = simulate(tmp_path, "--samples", 50)
    circuit = compiled(FEEDER, "BatchEdit Load..* enabled=no", "Solve")
    size = circuit.NumNodes
    system = np.array(circuit.SystemY).view(complex).reshape(size, size)
    for source in circuit.Vsources:
        circuit.SetActiveElement(f"Vsource.{source.Name}")
        node = circuit.ActiveCktElement.NodeRef[0] - 1
        system[node, node] -= np.array(circuit.ActiveCktElement.Yprim).view(complex)[0]
    order = run.at(*(name.lower() for name in circuit.YNodeOrder))
    assert len(order) == len(run.nodes)
    np.testing.assert_allclose(run.y()[np.ix_(order, order)], system, rtol=1e-11, atol=1e-15)
    run.assert_obeys()


def test_voltages_are_those_of_opendss_under_the_same_demand(tmp_path: Path) -> None:
    homes = written(tmp_path / "homes.csv", "node,homes,profile\nFarm.2,30,b\npark.1.3,10,a\n")
    profiles = written(tmp_path / "p.csv", "a.p_kw,a.q_kvar,b\n1,0.5,3\n2,-1,5\n")
    options = ["--homes", homes, "--profiles", profiles, "--step", "30s", "--wander", 0]
    run = simulate(tmp_path / "run", "--samples", 3, *options)
    np.testing.assert_allclose(
        run.drawn_kva("park.1", "park.3"), [10 + 5j, 15 - 2.5j, 20 - 10j], 1e-5
    )
    np.testing.assert_allclose(run.drawn_kva("farm.2").real, [90, 120, 150], 1e-5)
    circuit = compiled(
        FEEDER,
        "BatchEdit Load..* enabled=no",
        "New Load.a phases=1 bus1=park.1.3 kv=12.47 kw=20 kvar=-10 vmaxpu=2",
        "New Load.b phases=1 bus1=farm.2 kv=7.2 kw=150 pf=0.95 vmaxpu=2",
        "Solve Tolerance=1e-9",
    )
    order = run.at(*(name.lower() for name in circuit.YNodeOrder))
    np.testing.assert_allclose(run.v[2, order], np.array(circuit.YNodeVarray).view(complex), 1e-7)


def test_a_script_is_a_model(tmp_path: Path) -> None:
    simulate(tmp_path, "--samples", 1)
    text = gridid("compare", FEEDER, tmp_path / "truth", "--json").stdout
    assert text == gridid("compare", tmp_path / "truth", tmp_path / "truth", "--json").stdout
    assert len(json.loads(text)["branches"]) == 14


@pytest.mark.parametrize(
    ("script", "node", "neutrals"),
    [
        (DELTA, "b.1.2", []),
        (GROUNDING_REACTOR, "b.1", []),
        (NEUTRAL_WIRE, "b.1.4", ["a.n4.1", "b.n4.1"]),
        (SPLIT_PHASE, "b.1", []),
    ],
)
def test_other_circuits(tmp_path: Path, script: str, node: str, neutrals: list[str]) -> None:
    feeder = written(tmp_path / "c.dss", SOURCE + script)
    run = simulate(tmp_path / "run", "--samples", 20, feeder=feeder)
    run.assert_obeys()
    assert [name for name in run.nodes if ".n" in name] == neutrals
    assert pd.read_csv(run.folder / "homes.csv")["node"][0] == node
    kva = run.drawn_kva(*(name for name in run.nodes if name.startswith("b.")))
    np.testing.assert_allclose(kva.real / abs(kva), 0.95, 1e-5)


def test_without_a_ground_reference_homes_connect_phase_to_phase(tmp_path: Path) -> None:
    feeder = written(tmp_path / "c.dss", SOURCE + DELTA)
    run = simulate(tmp_path / "run", "--samples", 5, "--homes", "paper", feeder=feeder)
    currents = run.i[:, run.at("b.1", "b.2", "b.3")]
    assert abs(currents.sum(axis=1)).max() < 1e-6 * abs(currents).min()


def test_the_placement_of_the_paper(tmp_path: Path) -> None:
    run = simulate(tmp_path / "a", "--samples", 5, "--homes", "paper", "--homes-per-node", "5-7")
    table = pd.read_csv(run.folder / "homes.csv")
    barred = ("grid", "sub", "reg", "market", "bridge", "park", "harbour")
    assert list(table["node"]) == [node for node in run.nodes if not node.startswith(barred)]
    assert set(table["homes"]) == {5, 6, 7}
    again = simulate(tmp_path / "b", "--samples", 5, "--homes", run.folder / "homes.csv")
    np.testing.assert_array_equal(again.v, run.v)


def test_markov_demand_has_the_mean_and_memory_of_a_home(tmp_path: Path) -> None:
    homes = written(tmp_path / "homes.csv", "node,homes\nfarm.2,100\n")
    run = simulate(tmp_path / "run", "--homes", homes)
    assert np.array_equal(run.time, 1767225600 + 60 * np.arange(1440))
    kw = run.drawn_kva("farm.2").real / 100
    assert kw.mean() == pytest.approx(1.26, rel=0.1)
    assert 0.7 < np.corrcoef(kw[1:], kw[:-1])[0, 1] < 0.99


def test_profiles_from_npz_are_dealt_anew_when_they_end(tmp_path: Path) -> None:
    kw = np.array([[1.0, 2], [10, 20]])
    np.savez(tmp_path / "p.npz", p_kw=kw, q_kvar=[[0, 0], [np.nan, np.nan]])
    homes = written(tmp_path / "homes.csv", "node,homes\nfarm.2,1\n")
    options = ["--profiles", tmp_path / "p.npz", "--profile-step", "1h", "--step", "1h"]
    kva = simulate(tmp_path / "run", "--samples", 4, "--homes", homes, *options).drawn_kva("farm.2")
    np.testing.assert_allclose(np.sort(kva.real), [1, 2, 10, 20], 1e-5)
    np.testing.assert_allclose(np.sort(kva.real / abs(kva)), [0.95, 0.95, 1, 1], 1e-5)


def test_sensors(tmp_path: Path) -> None:
    exact = simulate(tmp_path)
    assert abs(exact.v[:, 0]).std() / abs(exact.v[0, 0]) == pytest.approx(0.005, rel=0.3)
    injecting = exact.i.any(axis=0)

    absolute = simulate(tmp_path, "--noise-volts", 0.01)
    assert (absolute.v - exact.v).view(float).std() == pytest.approx(0.01, rel=0.02)
    np.testing.assert_array_equal(absolute.i, exact.i)
    amps = simulate(tmp_path, "--noise-amps", 0.1)
    assert (amps.i - exact.i)[:, injecting].real.std() == pytest.approx(0.1, rel=0.02)

    relative = simulate(tmp_path, "--noise", 1e-3)
    for errors in (relative.v / exact.v, relative.i[:, injecting] / exact.i[:, injecting]):
        assert errors.imag.std() == pytest.approx(1e-3, rel=0.02)

    gains = simulate(tmp_path, "--accuracy-class", 0.5).v / exact.v
    listed = json.loads((tmp_path / "simulation.json").read_text())["gains"]
    assert np.allclose(gains, [complex(*listed[f"{node}.v"]) for node in exact.nodes], 1e-12, 0)
    assert 0.004 < abs(abs(gains) - 1).max() <= 0.005
    assert 15 < abs(np.angle(gains, deg=True)).max() * 60 <= 20

    missing = np.isnan(simulate(tmp_path, "--gaps", 0.2, "--gap-length", 4).v)
    assert missing.mean() == pytest.approx(0.2, rel=0.15)
    assert missing.sum() / (missing[1:] & ~missing[:-1]).sum() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("form", ["csv", "csv.gz", "npz"])
def test_the_same_seed_gives_the_same_files(tmp_path: Path, form: str) -> None:
    options = ["--samples", 30, "--format", form, "--noise", 1e-4, "--gaps", 0.1]
    for name, seed, zone in (("a", 1, "UTC"), ("b", 1, "JST-9"), ("c", 2, "UTC")):
        arguments = ["-o", tmp_path / name, "--seed", seed, *options]
        assert gridid("simulate", FEEDER, *arguments, env=os.environ | {"TZ": zone}).returncode == 0
    a, b, c = (all_files(tmp_path / name) for name in "abc")
    assert a == b
    assert a[Path(f"phasors.{form}")] != c[Path(f"phasors.{form}")]


def test_csv_holds_every_digit_and_no_current_where_nothing_injects(tmp_path: Path) -> None:
    options = [
        "--duration",
        "1s",
        "--step",
        "20ms",
        "--start",
        "2030-05-06T07:00:00Z",
        "--gaps",
        0.1,
    ]
    run = simulate(tmp_path, *options)
    assert gridid("simulate", FEEDER, "-o", tmp_path, *options).returncode == 0
    assert not (tmp_path / "phasors.npz").exists()
    table = pd.read_csv(tmp_path / "phasors.csv", dtype=str)
    assert table["time"].iloc[-1] == "2030-05-06T07:00:00.98Z"
    cells = table[[f"{node}.v_im" for node in run.nodes]]
    np.testing.assert_array_equal(cells.map(float), run.v.imag)
    assert "farm.2.i_re" in table
    assert "mill.1.i_re" not in table


def test_identify_recovers_what_was_simulated(tmp_path: Path) -> None:
    simulate(tmp_path, "--seed", 5)
    assert gridid("identify", tmp_path / "phasors.npz", "-o", tmp_path / "out").returncode == 0
    comparison = json.loads(gridid("compare", tmp_path / "out", FEEDER, "--json").stdout)
    assert comparison["missed"] == comparison["invented"] == []
    errors = {branch["to"]: branch["relative_error"] for branch in comparison["branches"]}
    assert {to for to, error in errors.items() if error > 1e-8} <= {"bridge", "reg"}


def test_the_example_is_a_simulation(tmp_path: Path) -> None:
    run = simulate(tmp_path, "--samples", 200, "--step", "30min")
    np.testing.assert_allclose(read_y(TRUTH), run.y(), 1e-12)
    columns = [f"{node}.v_re" for node in run.nodes]
    np.testing.assert_allclose(pd.read_csv(RECORDING)[columns], run.v.real, atol=1e-3)


@pytest.mark.parametrize(
    ("script", "phrases"),
    [
        (SOURCE + "New Line.l bus1=s bus2=a linecode=absent", ["does not compile", "absent"]),
        (SOURCE + "Redirect absent.dss", ["does not compile", "absent.dss"]),
        (SOURCE + "DOScmd true", ["does not compile", "DOScmd is disabled"]),
        ("! nothing", ["defines no circuit"]),
        (SOURCE, ["no lines"]),
        (SOURCE + "New Line.l bus1=a bus2=b", ["source bus 's'"]),
        (SOURCE + "New Line.l bus1=s bus2=a", ["no loads"]),
    ],
)
def test_bad_circuit(tmp_path: Path, script: str, phrases: list[str]) -> None:
    feeder = written(tmp_path / "c.dss", script + "\n")
    assert_refused(gridid("simulate", feeder, "-o", tmp_path / "run"), str(feeder), *phrases)
    assert list(tmp_path.iterdir()) == [feeder]


@pytest.mark.parametrize(
    ("option", "text", "phrase"),
    [
        ("--homes", "node,homes\nfarm.2,1\nfarm.1,3\n", "line 3: "),
        ("--homes", "node,homes\nfarm.2,1.5\n", "whole number"),
        ("--homes", "node,homes\nfarm.2.2,1\n", "no way back"),
        ("--homes", "bus,count\nfarm.2,1\n", "lacks 'node'"),
        ("--homes", "node,homes,profile\nfarm.2,1,mine\n", "no profile 'mine'"),
        ("--profiles", "a;b\n1;2,5\n", "'2,5' in the column 'b'"),
        ("--profiles", "1.5\n2.5\n", "Name each profile"),
        ("--profiles", "a,b\n1\n", "line 2: 1 cells"),
        ("--profiles", "time,a\n0,1\n60,1\n180,1\n", "line 4: the times"),
        ("--profiles", "a\n", "no demand"),
    ],
)
def test_bad_table(tmp_path: Path, option: str, text: str, phrase: str) -> None:
    table = written(tmp_path / "table.csv", text)
    run = gridid("simulate", FEEDER, "-o", tmp_path / "run", option, table)
    assert_refused(run, str(table), phrase)


def test_divergence_names_the_step_and_leaves_the_folder_whole(tmp_path: Path) -> None:
    folder = simulate(tmp_path / "run", "--samples", 2).folder
    before = all_files(folder)
    profiles = written(tmp_path / "p.csv", "a\n" + "1\n" * 3 + "1000\n" + "1\n" * 1000)
    run = gridid("simulate", FEEDER, "-o", folder, "--profiles", profiles)
    assert_refused(run, "time step 3 (2026-01-01T00:03:00Z)", "does not converge")
    assert all_files(folder) == before


@pytest.mark.parametrize("form", ["csv", "npz"])
def test_a_write_that_fails_leaves_nothing(tmp_path: Path, form: str) -> None:
    def limit_file_size() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    options = ["-o", tmp_path / "run", "--format", form]
    assert_refused(gridid("simulate", FEEDER, *options, preexec_fn=limit_file_size), "too large")
    assert not list(tmp_path.iterdir())


def test_an_interrupted_run_leaves_nothing(tmp_path: Path) -> None:
    command = [GRIDID, "simulate", FEEDER, "-o", tmp_path / "run", "--duration", "300d"]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.iterdir()):
            time.sleep(0.01)
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_files_of_the_user_are_not_replaced(tmp_path: Path) -> None:
    mine = written(tmp_path / "phasors.csv", "mine")
    assert_refused(gridid("simulate", FEEDER, "-o", tmp_path), "would replace phasors.csv")
    assert list(tmp_path.iterdir()) == [mine]


def test_without_the_engine_it_says_how_to_get_it(tmp_path: Path) -> None:
    command = [shutil.copy(GRIDID, tmp_path), "compare", FEEDER, TRUTH]
    for environment in ({}, {"GRIDID_OPENDSS": str(tmp_path / "absent.so")}):
        run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        assert_refused(run, "pip install dss-python-backend")


@pytest.mark.parametrize(
    "options",
    [
        "--step soon",
        "--samples 0",
        "--samples 5 --duration 1h",
        "--homes-per-node 9-5",
        "--seed -1",
    ],
)
def test_wrong_command_line(tmp_path: Path, options: str) -> None:
    assert_refused(gridid("simulate", FEEDER, "-o", tmp_path, *options.split()), status=2)
