"""The paper's study, shrunk to the example feeder."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from program import GRIDID, ROOT, gridid

sys.path.insert(0, str(ROOT / "studies"))

import identification
from accuracy import Model, errors_of
from paper_study import Plan, conduct
from runs import Feeder, Runner, StudyError

FEEDER = Feeder("example", ROOT / "examples/feeder.dss")


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    return Runner(GRIDID, tmp_path_factory.mktemp("runs"), step="5min")


def test_study_writes_every_table_and_plot_and_resumes(runner, tmp_path, monkeypatch):
    scenario = tmp_path / "trip.toml"
    scenario.write_text('event = [{ at = "12h", action = "trip", from = "orchard", to = "barn" }]')
    watched = [(replace(FEEDER, scenario=scenario), ["trip"])]
    plan = Plan([FEEDER], [FEEDER], ["grid"], watched, [1e-6], repeats=1, sample_counts=[2])
    conduct(plan, runner, tmp_path, limit=1)

    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert tables.count("\n## ") == 7
    assert "| example | gridid | 37 |" in tables
    assert "| example trip | 144 | located |" in tables
    assert "orchard-barn opened" in tables
    for plot in ("noise", "samples", "changes"):
        assert (tmp_path / f"{plot}.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr("runs.execute", lambda command, _: pytest.fail(f"ran again: {command}"))
    assert identification.exact_errors(runner, FEEDER) in tables


def test_errors_over_y22_are_those_of_compare(runner):
    day = runner.simulate(FEEDER)
    result = runner.low_rank(day / "phasors.npz", "lasso").checked().folder
    run = gridid("compare", result, day / "truth", "--nodes", result / "basis.txt", "--json")
    expected = [json.loads(run.stdout)[key] for key in ("m1", "m2", "largest_error")]
    found = Model.read(result)
    wrong = found.y - Model.read(day / "truth").y
    assert errors_of(wrong[found.y22()]) == pytest.approx(expected)


def test_a_doubtful_branch_leaves_its_four_blocks_undetermined():
    branches = [
        {"from": "a", "to": "b", "status": "estimated"},
        {"from": "b", "to": "c", "status": "partial"},
    ]
    model = Model(["a.1", "b.1", "c.1"], np.zeros((3, 3), complex), branches, {})
    assert model.determined().tolist() == [[1, 1, 1], [1, 0, 0], [1, 0, 0]]


def test_an_edited_scenario_is_simulated_again(runner, tmp_path):
    feeder = replace(FEEDER, scenario=tmp_path / "scenario.toml")
    feeder.scenario.write_text('setup = ["Open Line.tie term=2"]')
    runner.simulate(feeder)
    feeder.scenario.write_text('event = [{ at = 0, action = "open", element = "Line.absent" }]')
    with pytest.raises(StudyError, match="absent"):
        runner.simulate(feeder)
