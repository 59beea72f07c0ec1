"""Simulated smart meters, and what is true of them."""

import numpy as np
import pandas as pd
from program import ROOT, gridid
from simulation import read_y

VILLAGE = ROOT / "examples/village.dss"
RECORDS = ROOT / "examples/village-records.dss"
FORTNIGHT = ["--meters", "15min", "--duration", "14d", "--noise", 5e-4]


def simulate_meters(folder, feeder=VILLAGE, *options):
    run = gridid("simulate", feeder, "-o", folder, *FORTNIGHT, *options)
    assert run.returncode == 0, run.stderr
    return pd.read_csv(folder / "meters.csv", dtype={"phase": str})


def supply_impedances(model, head="head"):
    """Of each node, with the head's voltage held."""
    nodes = (model / "nodes.txt").read_text().split()
    fed = [k for k, node in enumerate(nodes) if not node.startswith(f"{head}.")]
    ohms = np.linalg.inv(read_y(model)[np.ix_(fed, fed)]).diagonal()
    return pd.Series(ohms, [nodes[k] for k in fed])


def identify_table(table, folder, *options):
    table.to_csv(folder / "table.csv", index=False)
    run = gridid("identify", folder / "table.csv", "-o", folder / "out", *options)
    assert run.returncode == 0, run.stderr
    return pd.read_csv(folder / "out/meters.csv"), run.stdout


def nodes_of(meters):
    return [
        f"{meter}.{phase}" for meter, phase in zip(meters["meter"], meters["phase"], strict=True)
    ]
