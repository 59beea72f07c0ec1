"""`identify` on the example feeder, as sensors of many kinds record it."""

import json

import pandas as pd
import pytest
from program import RECORDING, ROOT, TRUTH, gridid

# The two buses of the closed switch have one voltage, so noise hides which is which.
SWITCH = {"market", "bridge"}
SENSORS = {
    "--noise 1e-4": 0.03,
    "--noise 1e-4 --accuracy-class 0.5": 0.05,
    "--noise 1e-6": 3e-4,
    "--noise-volts 1e-3": 1e-4,
    "--noise-volts 0.2 --noise-amps 0.05": 0.02,
    "--noise-amps 0.05": 0.02,
}


def median_error(model, truth):
    comparison = json.loads(gridid("compare", model, truth, "--json").stdout)
    for pair in comparison["missed"] + comparison["invented"]:
        assert SWITCH & set(pair.values()), pair
    return pd.DataFrame(comparison["branches"])["relative_error"].median()


@pytest.mark.parametrize("sensors", SENSORS)
def test_any_mix_of_noise_gives_the_feeder(tmp_path, sensors):
    feeder = ROOT / "examples/feeder.dss"
    gridid("simulate", feeder, "-o", tmp_path, "--format", "npz", *sensors.split())
    run = gridid("identify", tmp_path / "phasors.npz", "-o", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    assert median_error(tmp_path / "out", tmp_path / "truth") < SENSORS[sensors]


@pytest.mark.parametrize("digits", [6, 7, 8, 10])
def test_a_file_with_few_digits_gives_the_feeder(tmp_path, digits):
    pd.read_csv(RECORDING).to_csv(tmp_path / "cut.csv", index=False, float_format=f"%.{digits}g")
    run = gridid("identify", tmp_path / "cut.csv", "-o", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    assert median_error(tmp_path / "out", TRUTH) < 10.0 ** (4 - digits)
