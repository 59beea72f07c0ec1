"""The Python package, as built in build/python."""

import _thread
import os
import runpy
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from metered import RECORDS, nodes_of, simulate_meters, supply_impedances
from program import RECORDING, ROOT, TRUTH
from simulation import FEEDER

import gridid


def assert_is_example(model):
    compared = gridid.compare(model, TRUTH)
    assert compared["missed"] == compared["invented"] == []
    assert np.median([branch["relative_error"] for branch in compared["branches"]]) < 1e-8


def test_files_frames_and_arrays_give_the_same_model(tmp_path):
    frame = pd.read_csv(RECORDING, float_precision="round_trip")
    recording = gridid.read_recording(RECORDING)
    time, v, i = recording.to_arrays()
    names = [[f"{node}.{quantity}" for node in recording.nodes] for quantity in "vi"]
    whole = pd.DataFrame(np.hstack([v, i]), pd.to_datetime(time, unit="s"), names[0] + names[1])
    shuffled = pd.DataFrame(i, columns=recording.nodes).iloc[:, ::-1]
    for data in (
        RECORDING,
        frame,
        whole,
        gridid.Recording(recording.nodes, np.asfortranarray(v), shuffled),
    ):
        found = gridid.identify(data)
        assert_is_example(found.model)
    assert list(
        gridid.Recording.from_frame(frame).between("2026-01-01T01:00").to_arrays()[0]
    ) == list(time[2:])
    y = found.model.admittance
    assert scipy.sparse.issparse(y)
    assert y @ v[0] == pytest.approx(i[0], abs=1e-3)
    assert found.model.branches["kind"].value_counts()["line"] == 11
    assert "branches   14" in repr(found)
    found.save(tmp_path / "out")
    assert (gridid.read_model(tmp_path / "out").admittance != y).nnz == 0
    assert (tmp_path / "out/report.html").exists()
    assert "positive sequence" in found.model.export(tmp_path / "a.json")[0]
    assert gridid.check(frame)["samples"] == 200


def test_a_frame_is_named_as_a_file_is():
    columns = {("north", f"V{p}", "mag"): [230.0 + k] for k, p in enumerate("RYB")}
    columns |= {("north", f"V{p}", "deg"): [90.0] for p in "RYB"} | {("north", "state", ""): ["on"]}
    recording = gridid.Recording.from_frame(pd.DataFrame(columns))
    assert recording.nodes == ["north.1", "north.2", "north.3"]
    assert recording.to_arrays()[1][0] == pytest.approx([230j, 231j, 232j])
    assert "north state" in recording.notices[-1]


def test_whole_times_have_the_unit_that_their_size_tells():
    for count in 1, 10**3, 10**6, 10**9:
        recording = gridid.Recording(["a.1"], [[1j]], [[1j]], [1_800_000_000 * count])
        assert recording.to_arrays()[0] == [1.8e9]
    with pytest.raises(gridid.InputError, match="float32"):
        gridid.Recording(["a.1"], [[1j]], [[1j]], np.float32([1.8e9]))


@pytest.mark.parametrize("method", ["ols", "lasso", "adaptive-lasso", "low-rank"])
def test_the_papers_estimators_recover_a_line(method):
    v = 100 * np.random.default_rng(0).normal(size=(40, 4)).view(complex)
    y = (2 - 3j) * np.array([[1, -1], [-1, 1]])
    found = gridid.identify(
        gridid.Recording(["NA.1", "=7.1"], v, v @ y), method=method, source="NA"
    )
    assert found.model.admittance.toarray() == pytest.approx(y, rel=1e-3)
    assert list(found.model.branches.loc[0, ["from", "to"]]) == ["NA", "=7"]


def test_simulate_update_and_monitor():
    day = gridid.simulate(FEEDER, noise=1e-4, scenario=ROOT / "examples/switching.toml")
    expected = [["market", "bridge", "opened", "switch"], ["harbour", "park", "closed", "switch"]]
    found = gridid.update(day.recording.between("2026-01-01T18:00:00Z"), day.truth)
    assert found.changes.to_numpy().tolist() == [[*change, "", ""] for change in expected]
    monitor = gridid.Monitor(gridid.Model(day.truth.nodes, day.truth.admittance))
    events = [
        event
        for time, v, i in zip(*day.recording.to_arrays(), strict=True)
        for event in monitor.feed(v, i, time)
    ]
    assert [(event["state"], event["sample"]) for event in events] == [
        ("detected", 1080),
        ("located", 1080),
    ]
    assert [list(change.values()) for change in events[1]["changes"]] == expected
    assert monitor.finish() == []
    assert monitor.summary["samples"] == 1440
    assert gridid.compare(monitor.model, day.events[1080])["missed"] == []


def test_errors_are_pythons():
    with pytest.raises(ValueError, match="cannot be opened"):
        gridid.read_recording("none.csv")
    with pytest.raises(gridid.InputError, match="not complex"):
        gridid.Recording(["a.1"], [[1.0]], [[1j]])
    with pytest.raises(gridid.InputError, match="one of auto"):
        gridid.identify(RECORDING, method="best")
    with pytest.raises(TypeError, match="threads cannot be"):
        gridid.identify(RECORDING, threads="two")
    with pytest.raises(gridid.UnidentifiableError, match="too few samples"):
        gridid.identify(pd.read_csv(RECORDING)[:5])
    with pytest.raises(OSError, match="is a file"):
        gridid.read_model(TRUTH).save(RECORDING)


def test_other_threads_run_meanwhile_and_can_interrupt(tmp_path):
    """The run would take hours, and the timer's thread needs the GIL."""
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        gridid.simulate(FEEDER, tmp_path / "run", samples=10**8, step=1)
    assert os.listdir(tmp_path) == []


def test_the_worked_example_draws_its_plot(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "plot.png")])
    plotted = runpy.run_path(str(ROOT / "examples/arrays_to_plot.py"))["own"]
    assert len(plotted) > 20
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_frame_of_meters_gives_a_frame_back(tmp_path):
    table = simulate_meters(tmp_path)
    meters = gridid.identify(table).model.meters
    real = supply_impedances(tmp_path / "truth")[nodes_of(meters)].to_numpy().real
    assert np.median(abs(meters["supply_r_ohm"] / real - 1)) < 0.05
    read = gridid.read_meters(table)
    assert len(read.to_frame()) == len(table)
    assert "18 terminals" in read.describe()
    assert {"home5", "home12"} < set(gridid.update(read, RECORDS).changes["to"])


def test_sensors_are_placed_from_the_source_on():
    buses = gridid.read_model(FEEDER).place_sensors(3)["sensors"]
    assert [len(buses), buses[0]] == [3, "grid"]
