"""`gridid monitor` left running: on a stream, on standard input, and across restarts."""

import json
import os
import pty
import signal
import subprocess

import pytest
from live import running
from program import ROOT, assert_refused, gridid
from simulation import FEEDER

SCENARIO = """event = [
  { sample = 60, action = "fault", bus = "depot", phases = [2], ohms = 50 },
  { sample = 63, action = "open", element = "Fault.depot" },
  { sample = 120, action = "open", element = "Line.switch" },
  { sample = 120, action = "close", element = "Line.tie" },
  { sample = 260, action = "trip", from = "mill", to = "farm" },
]"""
FAULT = {("depot", "", "changed")}
SWITCHING = {("bridge", "market", "opened"), ("harbour", "park", "closed")}
TRIP = {("farm", "mill", "opened")}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A model learned from a noisy week, and later samples in two parts with events in each."""
    folder = tmp_path_factory.mktemp("day")
    (folder / "events.toml").write_text(SCENARIO)
    gridid("simulate", FEEDER, "-o", folder / "week", "--noise", 1e-4, "--duration", "7d")
    assert gridid("identify", folder / "week/phasors.csv", "-o", folder / "model").returncode == 0
    later = ["--start", "2026-02-01T09:00:00Z", "--seed", 1, "--samples", 300, "--noise", 1e-4]
    gridid("simulate", FEEDER, "-o", folder / "later", "--scenario", folder / "events.toml", *later)
    header, *rows = (folder / "later/phasors.csv").read_text().splitlines(keepends=True)
    (folder / "first.csv").write_text("".join([header, *rows[:200]]))
    (folder / "second.csv").write_text("".join([header, *rows[200:]]))
    return folder


def changes_of(line):
    return {
        (*sorted(filter(None, (c["from"], c["to"]))), "")[:2] + (c["action"],)
        for c in line["changes"]
    }


def next_located(monitor):
    while (line := json.loads(monitor.stdout.readline()))["state"] != "located":
        assert line["state"] in ("detected", "notice"), line
    return changes_of(line)


def states(text):
    return [json.loads(line)["state"] for line in text.splitlines()]


def test_events_are_located_over_tcp_though_the_server_is_killed(day):
    with running("replay", day / "first.csv", "--port", 0, "--full-speed", "--once") as server:
        address = server.stdout.readline().strip()
        with running("monitor", address, "--model", day / "model") as monitor:
            assert [next_located(monitor) for _ in range(3)] == [FAULT, FAULT, SWITCHING]
            server.kill()
            server.wait()
            port = address.rpartition(":")[2]
            with running("replay", day / "second.csv", "--port", port, "--full-speed", "--once"):
                assert next_located(monitor) == TRIP
            monitor.terminate()
            assert monitor.wait(30) == 0
            assert states(monitor.stdout.read()) == ["finished"]
            assert "connecting again" in monitor.stderr.read()


def test_a_tie_is_found_that_closes_onto_a_dead_end(tmp_path):
    """The learned model has only a stand-in for the line that feeds the tie."""
    stub = "New Line.stub bus1=market bus2=yard linecode=trunk length=0.3 units=km"
    (tmp_path / "feeder.dss").write_text(f'Redirect "{FEEDER}"\n{stub}\n')
    (tmp_path / "events.toml").write_text("""event = [
      { at = 0, action = "add-switch", from = "yard", to = "bridge", like = "Line.switch" },
      { at = "18h", action = "open", element = "Line.switch" },
      { at = "18h", action = "close", from = "yard", to = "bridge" },
    ]""")
    scenario = ["--scenario", tmp_path / "events.toml"]
    gridid("simulate", tmp_path / "feeder.dss", "-o", tmp_path / "day", *scenario)
    recording = tmp_path / "day/phasors.csv"
    gridid("identify", recording, "--to", "2026-01-01T12:00:00Z", "-o", tmp_path / "model")
    run = gridid("monitor", recording, "--model", tmp_path / "model")
    assert states(run.stdout) == ["detected", "located", "finished"]
    assert changes_of(json.loads(run.stdout.splitlines()[1])) == {
        ("bridge", "market", "opened"),
        ("bridge", "yard", "closed"),
    }


def test_a_trip_is_located_at_once_after_a_fault_whose_place_is_in_doubt(tmp_path):
    (tmp_path / "events.toml").write_text("""event = [
      { sample = 60, action = "fault", bus = "bridge", phases = [2], ohms = 20 },
      { sample = 62, action = "trip", from = "mill", to = "market" },
    ]""")
    options = ["--scenario", tmp_path / "events.toml", "--samples", 64, "--noise", 1e-3]
    gridid("simulate", FEEDER, "-o", tmp_path, *options)
    run = gridid("monitor", tmp_path / "phasors.csv", "--model", tmp_path / "truth")
    trip = json.loads(run.stdout.splitlines()[-2])
    assert (trip["state"], trip["sample"], trip["samples_used"]) == ("located", 62, 1)
    assert changes_of(trip) == {("market", "mill", "opened")}


def test_a_monitor_that_was_killed_resumes_from_its_folder(day, tmp_path):
    options = ["--model", day / "model", "-o", tmp_path / "out"]
    with running("monitor", "-", *options, stdin=subprocess.PIPE) as monitor:
        monitor.stdin.write((day / "first.csv").read_text())
        monitor.stdin.flush()
        assert [next_located(monitor) for _ in range(3)] == [FAULT, FAULT, SWITCHING]
        assert_refused(gridid("monitor", day / "second.csv", *options), "another monitor")
    log = tmp_path / "out/events.jsonl"
    before = log.read_text()
    # As if it had been killed between saving the model and logging the change.
    log.write_text(before[: before.rindex("\n", 0, -1) + 1])

    run = gridid("monitor", day / "second.csv", *options)
    assert states(run.stdout) == ["notice", "detected", "located", "finished"]
    assert "resumed" in run.stdout
    assert changes_of(json.loads(run.stdout.splitlines()[2])) == TRIP
    assert log.read_text() == before + run.stdout
    assert {path.name for path in log.parent.glob("delta-60*")} == {
        "delta-60.mtx",
        "delta-60-run2.mtx",
    }

    again = gridid("monitor", day / "first.csv", *options)
    assert "older than the last change" in again.stdout
    assert states(again.stdout).count("located") == 3


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_wait_for_standard_input(day, stop):
    with running("monitor", "-", "--model", day / "model", stdin=subprocess.PIPE) as monitor:
        monitor.stdin.write("".join((day / "first.csv").read_text().splitlines(True)[:63]))
        monitor.stdin.flush()
        assert next_located(monitor) == FAULT
        monitor.send_signal(stop)
        assert monitor.wait(30) == 0
        assert json.loads(monitor.stdout.read())["samples"] == 62


def test_a_terminal_gets_words(day):
    ours, theirs = pty.openpty()
    gridid("monitor", day / "first.csv", "--model", day / "model", stdout=theirs)
    text = os.read(ours, 9999).decode()
    os.close(ours)
    os.close(theirs)
    assert "2026-02-01T10:00:00Z  sample 60  located      depot changed (fault)" in text
    assert "{" not in text


def test_other_commands_read_standard_input_too(tmp_path):
    data = (ROOT / "examples/feeder.csv.gz").read_bytes()
    with running("identify", "-", "-o", tmp_path / "out", stdin=subprocess.PIPE) as process:
        process.stdin.buffer.write(data)
        process.stdin.close()
        assert "branches   14" in process.stdout.read()
