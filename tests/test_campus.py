"""A campus: five buildings behind their own transformers, and sensors as poor as real ones."""

import numpy as np
import pandas as pd
import pytest
from program import gridid
from scipy.signal import lfilter
from simulation import simulate, written

# The junction that feeds it, its transformer's kVA, and its load in kW.
BUILDINGS = {
    "library": ("east", 500, 300),
    "physics": ("east", 1000, 700),
    "gym": ("west", 300, 160),
    "canteen": ("west", 500, 350),
    "offices": ("west", 750, 400),
}
PER_UNIT = 0.01 + 0.057j
CABLES = """New Circuit.campus bus1=plant basekv=12.47 mvasc3=200 mvasc1=180
New Linecode.cable nphases=3 units=km r1=0.35 x1=0.14 r0=1.0 x0=0.5 c1=250 c0=250
New Line.east bus1=plant bus2=east linecode=cable length=1.5 units=km
New Line.west bus1=east bus2=west linecode=cable length=1.8 units=km
"""


def circuit():
    text = CABLES
    for name, (junction, kva, kw) in BUILDINGS.items():
        text += f"New Transformer.{name} buses=[{junction} {name}] conns=[delta wye] "
        text += f"kvs=[12.47 0.48] kvas=[{kva} {kva}] xhl=5.7 %loadloss=1\n"
        text += f"New Load.{name} bus1={name} kv=0.48 kw={kw}\n"
    return text


def demand(random):
    """Profiles of a day at 10 s, whose power factor varies as that of motors and lamps does."""
    wander = lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], random.standard_normal((2, 60, 8641)))
    return {"p_kw": 20 + 5 * wander[0], "q_kvar": 7 + 3 * wander[1]}


def as_real_sensors_read(run, random):
    samples = len(run.time)
    buses = np.unique([node.split(".")[0] for node in run.nodes], return_inverse=True)[1]
    devices = (samples, buses.max() + 1)
    angles = 2e-3 * random.standard_t(4, devices) / np.sqrt(2)
    glitches = random.random(devices) < 0.01 / devices[1]
    angles += (
        glitches * np.radians(random.uniform(1, 20, devices)) * random.choice([-1, 1], devices)
    )
    is_there = np.ones(samples, bool)
    while is_there.mean() > 0.75:
        first = random.integers(samples)
        is_there[first : first + random.integers(1, 25)] = False

    def read(phasors):
        white = random.standard_normal((2, *phasors.shape))
        slow = lfilter([np.sqrt(1 - 0.999**2)], [1, -0.999], white[1], axis=0)
        ratios = 1 + random.uniform(-0.03, 0.03, devices[1])[buses]
        values = phasors * ratios * (1 + 8e-5 * (white[0] + slow)) * np.exp(1j * angles[:, buses])
        return np.where(is_there[:, None], values, np.nan)

    return {"nodes": run.nodes, "time": run.time, "v": read(run.v), "i": read(run.i)}


@pytest.mark.parametrize("seed", [0, 1, 13])
def test_it_gives_the_tree_and_each_transformer(seed, tmp_path):
    feeder = written(tmp_path / "campus.dss", circuit())
    sensors = ",".join(["plant", *BUILDINGS])
    random = np.random.default_rng(seed)
    np.savez(tmp_path / "demand.npz", **demand(random))
    profiles = ["--profiles", tmp_path / "demand.npz", "--profile-step", "10s"]
    run = simulate(tmp_path, "--step", "10s", "--sensors", sensors, *profiles, feeder=feeder)
    np.savez(tmp_path / "read.npz", **as_real_sensors_read(run, random))
    found = gridid("identify", tmp_path / "read.npz", "-o", tmp_path / "out")
    assert found.returncode == 0, found.stderr
    assert "more than noise" not in found.stdout
    branches = pd.read_csv(tmp_path / "out/branches.csv").set_index("to")
    east, west = branches["from"]["library"], branches["from"]["gym"]
    assert (branches["from"][east], branches["from"][west]) == ("plant", east)
    for name, (junction, kva, _) in BUILDINGS.items():
        branch = branches.loc[name]
        assert (branch["from"], branch["kind"]) == (
            {"east": east, "west": west}[junction],
            "transformer",
        )
        ohms = PER_UNIT * 480**2 / (1e3 * kva)
        error = abs(complex(branch["r1_ohm"], branch["x1_ohm"]) - ohms)
        assert error < 0.1 * abs(ohms)
        assert error < 4 * np.hypot(branch["r1_se"], branch["x1_se"])
