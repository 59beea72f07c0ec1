"""The program from outside, on the example feeder."""

import csv
import gzip
import json
import os
import pty
import random
import re
import resource
import shutil
from collections.abc import Callable
from pathlib import Path

import pytest
from program import RECORDING, TRUTH, assert_refused, gridid

Table = list[list[str]]


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def example_table() -> Table:
    with gzip.open(RECORDING, "rt") as lines:
        return list(csv.reader(lines))


def as_text(table: Table) -> str:
    return "".join(",".join(row) + "\n" for row in table)


def without(table: Table, *endings: str) -> Table:
    kept = [k for k, name in enumerate(table[0]) if not name.endswith(endings)]
    return [[row[k] for k in kept] for row in table]


def with_cell(table: Table, text: str) -> Table:
    table[50][3] = text
    return table


def magnitudes_only(table: Table) -> Table:
    header, *rows = without(table, "_im")
    return [[name.replace("_re", "_mag") for name in header], *rows]


def unrelated_channels(table: Table) -> Table:
    """Each phasor keeps its values, but in an order of its own."""
    shuffler = random.Random(0)
    for k in range(1, len(table[0]), 2):
        phasors = [row[k : k + 2] for row in table[1:]]
        shuffler.shuffle(phasors)
        for row, phasor in zip(table[1:], phasors, strict=True):
            row[k : k + 2] = phasor
    return table


@pytest.fixture(scope="module")
def result(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("example") / "out"
    run = gridid("identify", RECORDING, "-o", folder)
    assert (run.returncode, run.stderr) == (0, "")
    assert str(folder) in run.stdout
    return folder


@pytest.fixture
def out(result: Path, tmp_path: Path) -> Path:
    """An earlier result that a test may write over."""
    return Path(shutil.copytree(result, tmp_path / "out"))


def test_recovers_the_example(result: Path) -> None:
    comparison = json.loads(gridid("compare", result, TRUTH, "--json").stdout)
    assert comparison["missed"] == comparison["invented"] == []
    branches = {branch["to"]: branch for branch in comparison["branches"]}
    del branches["bridge"]  # the switch's impedance is at the limit of what the data resolves
    for to, branch in branches.items():
        assert branch["relative_error"] < 1e-4, to
    for to in branches.keys() - {"sub", "reg"}:
        assert branches[to]["relative_error"] < 1e-8, to
        assert branches[to]["status"] == "estimated", to


def test_tells_the_kinds_of_branch_apart(result: Path) -> None:
    with (result / "branches.csv").open() as table:
        branches = {(row["from"], row["to"]): row for row in csv.DictReader(table)}
    assert {ends: row["kind"] for ends, row in branches.items() if row["kind"] != "line"} == {
        ("grid", "sub"): "transformer",
        ("sub", "reg"): "regulator",
        ("market", "bridge"): "switch",
    }
    assert float(branches["grid", "sub"]["ratio"]) == pytest.approx(12.47 / 69, rel=1e-4)
    assert float(branches["grid", "sub"]["shift_deg"]) == pytest.approx(-30, abs=0.01)
    assert branches["market", "orchard"]["phases"] == "13"


def test_options_are_recorded_and_other_files_stay(out: Path) -> None:
    (out / "notes.txt").write_text("mine")
    options = ["--method", "auto", "--source", "grid", "--threads", 1, "--no-hidden-buses"]
    assert gridid("identify", RECORDING, "-o", out, *options).returncode == 0
    settings = json.loads((out / "model.json").read_text())["settings"]
    assert settings == {
        "method": "auto",
        "source_bus": "grid",
        "threads": 1,
        "from": None,
        "to": None,
        "hidden_buses": False,
    }
    assert (out / "notes.txt").read_text() == "mine"


def test_a_missing_value_is_reported_for_its_sensor(tmp_path: Path) -> None:
    table = example_table()
    data = tmp_path / "gap.csv"
    data.write_text(as_text(with_cell(table, "")))
    run = gridid("identify", data, "-o", tmp_path)
    assert "readings are missing" in run.stdout
    with (tmp_path / "sensors.csv").open() as lines:
        shares = sorted(float(sensor["missing"]) for sensor in csv.DictReader(lines))
    assert shares[-2:] == [0, pytest.approx(1 / (len(table) - 1), rel=0.01)]


def test_from_and_to_choose_the_samples(tmp_path: Path) -> None:
    times = [row[0] for row in example_table()[1:]]
    for options, samples in (
        (["--from", times[20]], len(times) - 20),
        (["--to", times[150]], 150),
        (["--from", times[10], "--to", times[160], "--method", "ols"], 150),
    ):
        assert gridid("identify", RECORDING, "-o", tmp_path, *options).returncode == 0
        assert json.loads((tmp_path / "model.json").read_text())["summary"]["samples"] == samples


def test_a_bad_range_of_times_is_refused(tmp_path: Path) -> None:
    table = example_table()
    command = ("identify", RECORDING, "-o", tmp_path / "out")
    assert_refused(gridid(*command, "--from", "noon"), "'noon' is not a time", status=2)
    assert_refused(gridid(*command, "--from", 9, "--to", 8), "not before", status=2)
    assert_refused(gridid(*command, "--to", 8), "no sample lies", table[1][0], table[-1][0])
    data = tmp_path / "timeless.csv"
    data.write_text(as_text([row[1:] for row in table]))
    assert_refused(gridid("identify", data, "-o", tmp_path / "out", "--to", 8), "has no time")


def test_progress_shows_on_a_terminal(tmp_path: Path) -> None:
    screen, terminal = pty.openpty()
    run = gridid("identify", RECORDING, "-o", tmp_path, stderr=terminal)
    os.close(terminal)
    shown = os.read(screen, 4096)
    os.close(screen)
    assert run.returncode == 0
    assert b"%" in shown


BAD_RECORDINGS: dict[str, tuple[Callable[[Table], str], str]] = {
    "empty": (lambda _: "", "is empty"),
    "truncated": (lambda table: as_text(table)[:-500], "is truncated|be truncated"),
    "no number": (lambda table: as_text(with_cell(table, "12x")), "line 51.*'12x'"),
    "half a pair": (lambda table: as_text(without(table, "park.2.v_im")), "park.2.v_im"),
    "duplicate": (lambda table: as_text([[*row, row[1]] for row in table]), "a duplicate"),
    "no currents": (lambda table: as_text(without(table, "i_re", "i_im")), "no currents"),
    "no angles": (lambda table: as_text(magnitudes_only(table)), "without its angle"),
    "few samples": (lambda table: as_text(table[:6]), r"at least \d+ samples"),
    "constant loads": (
        lambda table: as_text([table[0], *([row[0], *table[1][1:]] for row in table[1:])]),
        "never vary",
    ),
    "no grid": (lambda table: as_text(unrelated_channels(table)), "no grid fits|drop shows"),
}


@pytest.mark.parametrize("fault", BAD_RECORDINGS)
def test_bad_recording_leaves_the_result_whole(fault: str, out: Path, tmp_path: Path) -> None:
    damage, message = BAD_RECORDINGS[fault]
    data = tmp_path / "bad.csv"
    data.write_text(damage(example_table()))
    before = contents(out)
    run = gridid("identify", data, "-o", out)
    assert_refused(run, str(data))
    assert re.search(message, run.stderr)
    assert contents(out) == before


def test_truncated_archive(tmp_path: Path) -> None:
    data = tmp_path / "cut.csv.gz"
    data.write_bytes(RECORDING.read_bytes()[:-2000])
    assert_refused(gridid("identify", data, "-o", tmp_path / "out"), str(data), "truncated")
    assert list(tmp_path.iterdir()) == [data]


def test_unknown_source_bus(tmp_path: Path) -> None:
    assert_refused(gridid("identify", RECORDING, "-o", tmp_path, "--source", "moon"), "moon")


def test_unwritable_folder_is_found_before_the_samples_are_read(tmp_path: Path) -> None:
    data = tmp_path / "bad.csv"
    data.write_text(as_text(with_cell(example_table(), "12x")))
    assert_refused(gridid("identify", data, "-o", data / "out"), "cannot write")


def test_a_write_that_fails_leaves_the_result_whole(out: Path) -> None:
    def limit_file_size() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    before = contents(out)
    run = gridid("identify", RECORDING, "-o", out, preexec_fn=limit_file_size)
    assert_refused(run, "cannot write")
    assert contents(out) == before


def test_compare_prints_a_summary() -> None:
    text = gridid("compare", TRUTH, TRUTH).stdout
    assert re.search(r"M1 \(sum\) +0 S", text)
    assert re.search(r"Branches found +14", text)


def test_compare_names_what_it_cannot_use(tmp_path: Path) -> None:
    assert_refused(gridid("compare", tmp_path / "absent", TRUTH), "absent", "cannot be read")
    assert_refused(gridid("compare", tmp_path, TRUTH), "holds no model")
    shutil.copy(TRUTH / "ybus.mtx", tmp_path)
    (tmp_path / "nodes.txt").write_text((TRUTH / "nodes.txt").read_text().replace("barn", "shed"))
    assert_refused(gridid("compare", tmp_path, TRUTH), str(tmp_path), "shed.3", "barn.3")


@pytest.mark.parametrize(
    "line",
    [
        "",
        "identfy",
        "identify data.csv",
        "identify data.csv -o out --threads 0",
        "identify data.csv -o out --method guess",
        "compare out",
        "compare out truth extra",
    ],
)
def test_wrong_command_line(line: str) -> None:
    assert_refused(gridid(*line.split()), "--help", status=2)


@pytest.mark.parametrize("line", ["--help", "identify --help", "compare --help"])
def test_help_has_examples(line: str) -> None:
    run = gridid(*line.split())
    assert run.returncode == 0
    assert "Examples:" in run.stdout


def test_version() -> None:
    assert re.fullmatch(r"gridid \d+\.\d+\.\d+\n", gridid("--version").stdout)
