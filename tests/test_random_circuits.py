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
