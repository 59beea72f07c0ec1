"""gridid.cluster, on a real scheduler with two worker processes on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from metered import simulate_meters
from simulation import FEEDER

import gridid
import gridid.cluster


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as running:
        yield running


def in_files(folder, nodes, v, i, count):
    """Every other file has its columns the other way round."""
    paths = [folder / f"part{k}.npz" for k in range(count)]
    for k, rows in enumerate(np.array_split(np.arange(len(v)), count)):
        order = slice(None, None, -1 if k % 2 else 1)
        np.savez(paths[k], nodes=nodes[order], v=v[rows, order], i=i[rows, order])
    return paths


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    recording = gridid.simulate(FEEDER, samples=4000, noise=1e-5).recording
    _, v, i = recording.to_arrays()
    paths = in_files(tmp_path_factory.mktemp("days"), recording.nodes, v, i, 10)
    return paths, gridid.identify(recording)


def assert_same(found, alone):
    assert found.model.nodes == alone.model.nodes
    assert found.summary["samples"] == alone.summary["samples"]
    ours, theirs = found.model.impedances, alone.model.impedances
    names = ["from", "to", "phase_i", "phase_j", "status"]
    assert ours[names].equals(theirs[names])
    known = theirs["status"] == "estimated"
    assert known.mean() > 0.5
    for part in "rx":
        gaps = abs(ours[f"{part}_ohm"] - theirs[f"{part}_ohm"]) / theirs[f"{part}_se"]
        assert gaps[known].max() < 1e-3
    assert (
        abs(found.model.admittance - alone.model.admittance).max()
        < 1e-5 * abs(alone.model.admittance).max()
    )


def test_files_give_the_model_of_one_machine(cluster, days, tmp_path):
    paths, alone = days
    found = gridid.cluster.identify(paths, scheduler=cluster.scheduler_address)
    assert_same(found, alone)
    found.save(tmp_path / "out")
    assert gridid.read_model(tmp_path / "out").nodes == alone.model.nodes


def test_a_worker_may_be_killed_part_way(cluster, days, tmp_path):
    paths, alone = days
    gate = tmp_path / "gate"

    def stall_at_last_file():
        read = gridid.cluster.read_recording

        def stalling(path, **options):
            if path == str(paths[-1]) and not gate.exists():
                (tmp_path / "pid").write_text(str(os.getpid()))
                (tmp_path / "pid").rename(gate)
                time.sleep(600)
            return read(path, **options)

        gridid.cluster.read_recording = stalling

    with Client(cluster, set_as_default=False) as client, ThreadPoolExecutor() as pool:
        client.run(stall_at_last_file)
        running = pool.submit(gridid.cluster.identify, paths, scheduler=client)
        while not gate.exists() and not running.done():
            time.sleep(0.05)
        assert not running.done()
        os.kill(int(gate.read_text()), signal.SIGKILL)
        assert_same(running.result(timeout=120), alone)
        client.wait_for_workers(2)


def test_workers_fit_the_regions_of_a_large_feeder(cluster, tmp_path):
    rng = np.random.default_rng(0)
    buses, samples = 700, 200
    parents = [int(rng.integers(bus // 3, bus)) for bus in range(1, buses)]
    i = -rng.gamma(4, 0.25, (samples, buses)) * np.exp(
        -1j * rng.uniform(0.2, 0.5, (samples, buses))
    )
    i[:, 0] = 0
    flow = i.copy()
    for bus in range(buses - 1, 0, -1):
        flow[:, parents[bus - 1]] += flow[:, bus]
    i[:, 0] = -flow[:, 0]
    v = np.outer(7200 * rng.normal(1, 0.003, samples), np.ones(buses, complex))
    for bus in range(1, buses):
        v[:, bus] = v[:, parents[bus - 1]] + rng.uniform(0.5, 1) * (0.1 + 0.2j) * flow[:, bus]
    v *= 1 + 3e-7 * (rng.standard_normal((*v.shape, 2)) @ [1, 1j])
    nodes = [f"b{bus}.1" for bus in range(buses)]

    with Client(cluster, set_as_default=False) as client:
        found = gridid.cluster.identify(in_files(tmp_path, nodes, v, i, 2), scheduler=client)
        tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert any("fit_region" in task for task in tasks)
    assert_same(found, gridid.identify(gridid.Recording(nodes, v, i)))
    assert list(found.model.branches.set_index("to")["from"][["b5", "b699"]]) == [
        f"b{parents[4]}",
        f"b{parents[698]}",
    ]


def test_one_bad_feeder_does_not_stop_the_rest(cluster, days, tmp_path):
    paths, alone = days
    (tmp_path / "empty.csv").touch()
    feeders = {"broken": tmp_path / "empty.csv", "good": paths, "none": []}
    results = gridid.cluster.identify_feeders(feeders, scheduler=cluster.scheduler_address)
    assert list(results) == list(feeders)
    assert_same(results["good"], alone)
    assert isinstance(results["broken"], gridid.InputError)
    assert "empty.csv" in str(results["broken"])
    assert isinstance(results["none"], gridid.InputError)


def test_a_feeder_may_be_a_table_of_meters(cluster, tmp_path):
    simulate_meters(tmp_path)
    path = tmp_path / "meters.csv"
    results = gridid.cluster.identify_feeders({"v": path}, scheduler=cluster.scheduler_address)
    assert results["v"].model.meters.equals(gridid.identify(path).model.meters)


def test_files_that_do_not_belong_together_are_refused(cluster, days, tmp_path):
    paths, _ = days
    with np.load(paths[0]) as part:
        [other] = in_files(
            tmp_path, list(part["nodes"][:-1]), part["v"][:, :-1], part["i"][:, :-1], 1
        )
    with pytest.raises(gridid.InputError, match="part0.npz: it differs from .* in the nodes"):
        gridid.cluster.identify([*paths[:2], other], scheduler=cluster.scheduler_address)
    with pytest.raises(gridid.InputError, match="listed twice"):
        gridid.cluster.identify([paths[0], paths[0]], scheduler=cluster.scheduler_address)


def test_a_change_between_files_keeps_the_grid_with_most_samples(cluster, days, tmp_path):
    paths, alone = days
    with np.load(paths[0]) as part:
        nodes, v, i = list(part["nodes"]), part["v"], part["i"]
    v[:, -1] *= 1.002
    [changed] = in_files(tmp_path, nodes, v, i, 1)
    found = gridid.cluster.identify([changed, *paths], scheduler=cluster.scheduler_address)
    assert_same(found, alone)
    assert f"4000 of 4400 samples, and not those like {changed}" in str(found)


def test_sensors_that_drift_from_file_to_file_widen_the_errors(cluster, tmp_path):
    rng = np.random.default_rng(0)
    recording = gridid.simulate(FEEDER, samples=6000, noise=1e-5).recording
    _, v, i = recording.to_arrays()
    v = v * rng.normal(1, 3e-5, (30, v.shape[1])).repeat(200, axis=0)
    paths = in_files(tmp_path, recording.nodes, v, i, 30)
    found = gridid.cluster.identify(paths, scheduler=cluster.scheduler_address)
    assert found.summary["samples"] > 5900
    assert "the standard errors are widened" in str(found)
    assert found.model.nodes == recording.nodes


def test_a_local_cluster_starts_by_itself(days):
    paths, alone = days
    assert_same(gridid.cluster.identify(paths), alone)
