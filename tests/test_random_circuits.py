"""A few seeds of the study of random circuits. Odd ones have noise."""

import sys

import pytest
from program import GRIDID, ROOT

sys.path.insert(0, str(ROOT / "studies"))

from circuit_study import try_circuit


@pytest.mark.parametrize("seed", range(16))
def test_the_model_predicts_another_day(seed, tmp_path):
    outcome = try_circuit(GRIDID, tmp_path, seed, most_buses=20)
    assert not outcome.failure
    assert outcome.predicts
    assert outcome.false_claims == []


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5193, id="noise of delta loads behind an open delta"),
        pytest.param(5288, id="open delta that other windings nearly mimic"),
        pytest.param(5356, id="source whose unbalance shows the one lateral's current"),
        pytest.param(5120, id="unloaded secondary with one loaded phase"),
        pytest.param(5256, id="bank at a dead end"),
    ],
)
def test_circuits_of_an_awkward_kind(seed, tmp_path):
    outcome = try_circuit(GRIDID, tmp_path, seed)
    assert outcome.predicts
    assert not outcome.is_warned
    assert all(is_right for _, is_right in outcome.branches)
