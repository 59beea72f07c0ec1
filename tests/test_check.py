"""`gridid check` on the example feeder."""

import json

import pandas as pd
import pytest
from program import RECORDING, ROOT, assert_refused, gridid


def checked(*arguments):
    run = gridid("check", *arguments, "--json")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noisy")
    gridid(
        "simulate", ROOT / "examples/feeder.dss", "-o", folder, "--noise", 4e-4, "--samples", 5000
    )
    return folder / "phasors.csv"


def test_it_says_what_was_read():
    found = checked(RECORDING)
    assert (found["buses"], found["nodes"], found["currents"]) == (15, 37, 25)
    assert (found["samples"], found["step"], found["irregular_steps"]) == (200, 1800, 0)
    assert found["first_time"] == "2026-01-01T00:00:00Z"
    assert not found["obstacles"] and not found["suspect_sensors"]
    assert "resolves 14 of 14 branches" in gridid("check", RECORDING).stdout


def test_the_samples_that_it_asks_for_resolve_the_branch(noisy):
    short = checked(noisy, "--to", "2026-01-01T08:00:00Z")
    assert short["samples"] == 480
    assert short["noise"] == pytest.approx(4e-4 * 2**0.5, rel=0.05)
    later = {b["to"]: b for b in checked(noisy)["branches"]}
    asked = [b["to"] for b in short["branches"] if (b["samples_needed"] or 1e9) < 2000]
    assert asked
    assert all(later[bus]["relative_error"] < 0.1 for bus in asked)


def test_it_names_gaps_and_lost_rows(noisy, tmp_path):
    table = pd.read_csv(noisy).drop(range(100, 110))
    table.loc[200:249, ["hill.1.v_re", "hill.1.v_im"]] = None
    table.to_csv(tmp_path / "gaps.csv", index=False)
    found = checked(tmp_path / "gaps.csv")
    assert found["irregular_steps"] == 1
    assert [(s["node"], s["quantity"]) for s in found["suspect_sensors"]] == [("hill.1", "voltage")]
    assert "hill.1 voltage: 1% missing" in gridid("check", tmp_path / "gaps.csv").stdout


def test_a_recording_that_gives_no_model_is_still_described(tmp_path):
    pd.read_csv(RECORDING).head(10).to_csv(tmp_path / "short.csv", index=False)
    found = checked(tmp_path / "short.csv")
    assert found["samples"] == 10
    assert "too few samples" in found["obstacles"][0]


def test_a_file_that_cannot_be_read_is_refused(tmp_path):
    assert_refused(gridid("check", tmp_path / "absent.csv"), "absent.csv")
