"""Recordings as NumPy archives."""

import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from program import assert_refused, gridid
from readings import STAMPS, TIMES, of_bus, read, refused
from simulation import simulate

Arrays = dict[str, np.ndarray]


@pytest.fixture(scope="module")
def arrays(tmp_path_factory: pytest.TempPathFactory) -> Arrays:
    """Several blocks long, and with a bus name beyond ASCII."""
    run = simulate(tmp_path_factory.mktemp("run"), "--samples", 1100)
    nodes = np.char.replace(run.nodes, "mill", "mühle€")
    return {"nodes": nodes, "time": run.time, "v": run.v, "i": run.i}


def identified(path: Path) -> dict:
    run = gridid("identify", path, "-o", path.parent / "out")
    assert run.returncode == 0, run.stderr
    return json.loads((path.parent / "out/model.json").read_text())


def converted(arrays: Arrays, change: Callable[[np.ndarray], np.ndarray]) -> Arrays:
    return arrays | {name: change(arrays[name]) for name in "vi"}


def test_every_layout_gives_the_same_model(arrays: Arrays, tmp_path: Path) -> None:
    path = tmp_path / "data.npz"
    np.savez(path, **arrays)
    expected = identified(path)
    assert expected["nodes"] == list(arrays["nodes"])
    assert expected["summary"]["samples"] == 1100
    layouts = [
        converted(arrays, np.asfortranarray),
        converted(arrays, lambda values: values.astype(">c16")),
        arrays | {"time": arrays["time"].astype(int)},
        {name: values for name, values in arrays.items() if name != "time"},
    ]
    for layout in layouts:
        np.savez_compressed(path, **layout)
        assert identified(path)["admittance"] == expected["admittance"]


def test_single_precision(arrays: Arrays, tmp_path: Path) -> None:
    single = converted(arrays, lambda values: values.astype(np.complex64))
    np.savez(tmp_path / "single.npz", **single)
    np.savez(tmp_path / "double.npz", **converted(single, lambda values: values.astype(complex)))
    models = [identified(tmp_path / name)["admittance"] for name in ("single.npz", "double.npz")]
    assert models[0] == models[1]


def test_a_missing_row_is_skipped(arrays: Arrays, tmp_path: Path) -> None:
    gapped = converted(arrays, np.copy)
    gapped["i"][600] = np.nan
    np.savez(tmp_path / "data.npz", **gapped)
    assert identified(tmp_path / "data.npz")["summary"]["skipped_samples"] == 1


FAULTS: dict[str, Callable[[Arrays], Arrays]] = {
    "'i' is missing": lambda a: {"nodes": a["nodes"], "v": a["v"]},
    "'v' is 37 by 1100": lambda a: converted(a, np.transpose),
    "'v' is not complex": lambda a: converted(a, abs),
    "'v' has 1 dimensions": lambda a: converted(a, np.ravel),
    "'v' is infinite in row 0": lambda a: a | {"v": a["v"] + np.inf},
    "'time' has 5 entries": lambda a: a | {"time": a["time"][:5]},
    "seconds since 1970": lambda a: a | {"time": a["time"] * 1e9},
    "Python objects": lambda a: a | {"nodes": a["nodes"].astype(object)},
    "'grid.1' twice": lambda a: a | {"nodes": np.char.replace(a["nodes"], ".2", ".1")},
}


@pytest.mark.parametrize("phrase", FAULTS)
def test_bad_arrays(arrays: Arrays, tmp_path: Path, phrase: str) -> None:
    path = tmp_path / "data.npz"
    np.savez(path, **FAULTS[phrase](arrays))
    assert_refused(gridid("identify", path, "-o", tmp_path / "out"), str(path), phrase)


def saved_with(time: np.ndarray, folder: Path) -> Path:
    true = of_bus("east")
    v, i = (np.column_stack([true["east", q, p] for p in (1, 2, 3)]) for q in "vi")
    np.savez(folder / "a.npz", nodes=["east.1", "east.2", "east.3"], v=v, i=i, time=time, more=[1])
    return folder / "a.npz"


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_datetimes_and_whole_times(unit: str, tmp_path: Path) -> None:
    times = TIMES.tz_localize(None).to_numpy(f"datetime64[{unit}]")
    for time in times, times.astype(int), np.array(STAMPS):
        found = read(saved_with(time, tmp_path))
        found.assert_holds(of_bus("east"))
        assert "more" in found.notes


def test_times_in_single_precision_are_refused(tmp_path: Path) -> None:
    refused(saved_with(np.full(6, 1.8e9, np.float32), tmp_path), "float32")


def test_a_huge_array_in_fortran_order_is_refused_unread(tmp_path: Path) -> None:
    rows, header = 2**28, io.BytesIO()
    form = {"descr": "<c16", "fortran_order": True, "shape": (rows, 1)}
    np.lib.format.write_array_header_1_0(header, form)
    np.savez(tmp_path / "a.npz", nodes=["a.1"])
    with zipfile.ZipFile(tmp_path / "a.npz", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("v.npy", header.getvalue() + bytes(10**5))
        archive.getinfo("v.npy").file_size = len(header.getvalue()) + 16 * rows
    refused(tmp_path / "a.npz", "over 4 GB")


def test_damaged_archive(arrays: Arrays, tmp_path: Path) -> None:
    path = tmp_path / "data.npz"
    np.savez(path, **arrays)
    whole = path.read_bytes()
    path.write_bytes(whole[:-5000])
    assert_refused(gridid("identify", path, "-o", tmp_path / "out"), "cannot be read")
    path.write_bytes(whole[:50000] + bytes(8) + whole[50008:])
    assert_refused(gridid("identify", path, "-o", tmp_path / "out"), "'v' is damaged")
