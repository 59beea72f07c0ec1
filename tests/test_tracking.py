"""`gridid update` and `gridid monitor` on the example feeder, as a user runs them."""

import csv
import gzip
import json
import shutil
from pathlib import Path

import pytest
from program import RECORDING, TRUTH, assert_refused, gridid

EVENT = 100
SIEMENS = 0.02
CHANGES = "from,to,action,kind,between_from,between_to\n"


@pytest.fixture
def faulted(tmp_path: Path) -> tuple[Path, str]:
    """From row EVENT on, a loaded node leaks to ground, and its load draws that much less."""
    with gzip.open(RECORDING, "rt") as text:
        rows = list(csv.DictReader(text))[: EVENT + 30]
    node = [name for name in rows[0] if name.endswith(".i_re")][-1].removesuffix(".i_re")
    for row in rows[EVENT:]:
        for part in ("re", "im"):
            leak = SIEMENS * float(row[f"{node}.v_{part}"])
            row[f"{node}.i_{part}"] = repr(float(row[f"{node}.i_{part}"]) + leak)
    for name, kept in (("event.csv", rows), ("after.csv", rows[EVENT:])):
        with (tmp_path / name).open("w", newline="") as out:
            writer = csv.DictWriter(out, list(rows[0]))
            writer.writeheader()
            writer.writerows(kept)
    return tmp_path, node.rsplit(".", 1)[0]


def test_monitor_prints_an_event_and_saves_its_change(faulted):
    folder, bus = faulted
    out = folder / "out"
    run = gridid("monitor", folder / "event.csv", "--model", TRUTH, "-o", out)
    assert run.returncode == 0, run.stderr
    detected, located, finished = map(json.loads, run.stdout.splitlines())
    assert (detected["state"], detected["sample"]) == ("detected", EVENT)
    assert (located["state"], located["sample"]) == ("located", EVENT)
    assert located["changes"] == [{"from": bus, "to": "", "action": "changed", "kind": "fault"}]
    assert (finished["state"], finished["samples"]) == ("finished", EVENT + 30)
    assert (out / "events.jsonl").read_text() == run.stdout
    *_, real, imaginary = (out / f"delta-{EVENT}.mtx").read_text().split()
    assert complex(float(real), float(imaginary)) == pytest.approx(SIEMENS, rel=1e-4)
    compared = json.loads(gridid("compare", out / f"model-{EVENT}.json", TRUTH, "--json").stdout)
    assert compared["m1"] == pytest.approx(SIEMENS, rel=1e-4)


def test_update_lists_the_change(faulted):
    folder, bus = faulted
    run = gridid("update", folder / "after.csv", "--model", TRUTH, "-o", folder / "out")
    assert run.returncode == 0, run.stderr
    table = (folder / "out/changes.csv").read_text()
    assert table == f"{CHANGES}{bus},,changed,fault,,\n"
    assert json.loads((folder / "out/model.json").read_text())["summary"]["explained"]


def test_update_takes_a_range_of_times(faulted):
    folder, bus = faulted
    start = (folder / "after.csv").read_text().splitlines()[1].split(",")[0]
    for option, changes in ("--to", ""), ("--from", f"{bus},,changed,fault,,\n"):
        gridid(
            "update", folder / "event.csv", "--model", TRUTH, "-o", folder / "out", option, start
        )
        assert (folder / "out/changes.csv").read_text() == CHANGES + changes


@pytest.mark.parametrize("command", ["update", "monitor"])
def test_other_nodes_are_named_and_refused(command, tmp_path):
    model = Path(shutil.copytree(TRUTH, tmp_path / "model"))
    first, *others = (model / "nodes.txt").read_text().splitlines()
    (model / "nodes.txt").write_text("\n".join(["stranger.1", *others]))
    run = gridid(command, RECORDING, "--model", model, "-o", tmp_path / "out")
    assert_refused(run, f"only the recording has {first}", "only the model has stranger.1")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["update", "monitor"])
@pytest.mark.parametrize("extra", [["--lambda", 1], ["--method", "sparse", "--lambda", 0]])
def test_a_lambda_that_cannot_be_used_is_refused(command, extra, tmp_path):
    run = gridid(command, RECORDING, "--model", TRUTH, "-o", tmp_path / "out", *extra)
    assert_refused(run, "--lambda", status=2)
