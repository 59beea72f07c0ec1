"""Smart meters on generated suburbs: accuracy beside two usual methods, and cost against size.

The peers take a meter's phase and its partner on a transformer from the correlation of voltage
steps, and a what-if from a regression on all powers. Exits with 1 if a target is
missed. Needs GNU time.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
from identify_speed import BUILD, measured_run, meets
from scipy.sparse.linalg import splu

HOMES = 5  # on each transformer
CLASSES = (0.2, 0.5, 1.0)  # percent
DAYS = (3, 7, 14, 28)
TANGENT = 0.329  # of the homes' power factor, which is steady, so that Q adds nothing to P
MEASURES = ("Wrong phases", "Wrong partners", "Median error of a what-if")


def suburb(meters: int) -> str:
    """A random tree of poles. A home's name has its transformer's, which ends in its phase."""
    random = np.random.default_rng(meters)
    poles = meters // HOMES
    lines = ["New Circuit.c bus1=head basekv=12.47 mvasc3=400 mvasc1=400"]
    for pole in range(poles):
        parent = f"p{random.integers(pole // 2, pole)}" if pole else "head"
        phase = random.integers(1, 4)
        low = f"t{pole}_{phase}"
        lines += [
            f"New Line.p{pole} bus1={parent} bus2=p{pole} r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=0 c0=0 "
            f"length={random.uniform(10, 30) / poles}",
            f"New Transformer.{low} phases=1 buses=[p{pole}.{phase} {low}.{phase}] "
            "kvs=[7.2 0.24] kvas=[37.5 37.5] %loadloss=1.3 xhl=2",
        ]
        for home in (f"{low}h{k}" for k in range(HOMES)):
            lines += [
                f"New Line.{home} phases=1 bus1={low}.{phase} bus2={home}.{phase} "
                f"r1=1 r0=1 x1=0.1 x0=0.1 c1=0 c0=0 length={random.uniform(0.01, 0.05)}",
                f"New Load.{home} phases=1 bus1={home}.{phase} kv=0.24 kw=2",
            ]
    return "\n".join(lines) + "\n"


def record(program: Path, folder: Path, meters: int, days: int, accuracy: float) -> Path:
    """The class bounds each meter's constant error, and a fifth of it is its noise."""
    (folder / "suburb.dss").write_text(suburb(meters))
    options = f"--meters 15min --step 15min --duration {days}d --accuracy-class {accuracy}"
    options += f" --noise {accuracy / 500}"
    command = [str(program), "simulate", "suburb.dss", "-o", "run", *options.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "run/meters.csv"


def true_falls(truth: Path) -> pd.Series:
    """In volts for each ampere of active current, with its usual reactive one."""
    nodes = (truth / "nodes.txt").read_text().split()
    fed = [k for k, node in enumerate(nodes) if not node.startswith("head.")]
    y = sp.csc_matrix(scipy.io.mmread(truth / "ybus.mtx"))[fed][:, fed]
    ohms = splu(y).solve(np.eye(len(fed), dtype=complex)).diagonal()
    return pd.Series(ohms.real + TANGENT * ohms.imag, [nodes[k].split(".")[0] for k in fed])


def errors_of(found: pd.DataFrame, falls: pd.Series) -> list[float]:
    """A what-if is the fall of a meter's voltage for a new load there."""
    transformers = found.index.str.split("h").str[0]
    return [
        float(np.mean(found["phase"] != transformers.str[-1].astype(int))),
        float(np.mean(found["partner"].str.split("h").str[0] != transformers)),
        float(np.median(abs(found["fall"] / falls[found.index] - 1))),
    ]


def by_gridid(program: Path, table: Path) -> pd.DataFrame:
    out = table.with_name("out")
    measured_run([program, "identify", table, "-o", out], table.parent)
    found = pd.read_csv(out / "meters.csv", index_col="meter")
    partners: dict[str, str] = {}
    for _, group in found.groupby("transformer"):
        names = list(group.index)
        partners |= zip(names, names[1:] + names[:1] if len(names) > 1 else [""], strict=True)
    falls = found["supply_r_ohm"] + TANGENT * found["supply_x_ohm"]
    return found.assign(partner=pd.Series(partners), fall=falls)


def by_peers(table: Path) -> pd.DataFrame:
    rows = pd.read_csv(table)
    is_head = rows["meter"] == "head"
    head = rows[is_head].pivot(index="time", columns="phase", values="voltage")
    homes = rows[~is_head].pivot(index="time", columns="meter").drop(columns="phase")
    volts = homes["voltage"]
    count = volts.shape[1]
    alike = np.corrcoef(np.diff(np.hstack([volts, head]), axis=0).T)[:count]
    np.fill_diagonal(alike, -1)
    causes = np.hstack([homes["p_kw"], head, np.ones((len(head), 1))])
    falls = -np.linalg.lstsq(causes, volts, rcond=None)[0].diagonal()
    found = {
        "phase": alike[:, count:].argmax(axis=1) + 1,
        "partner": volts.columns[alike[:, :count].argmax(axis=1)],
        "fall": falls * volts.mean().to_numpy() / 1e3,
    }
    return pd.DataFrame(found, index=volts.columns)


def plot_accuracy(program: Path, folder: Path, meters: int, path: Path) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for colour, accuracy in enumerate(CLASSES):
        errors = []
        for days in DAYS:
            table = record(program, folder, meters, days, accuracy)
            real = true_falls(table.with_name("truth"))
            own, peers = by_gridid(program, table), by_peers(table)
            errors.append([errors_of(own, real), errors_of(peers, real)])
            print(f"class {accuracy}, {days} days:", np.round(errors[-1], 3).tolist(), flush=True)
        for panel, (own_line, peer_line) in zip(panels, np.transpose(errors), strict=True):
            panel.plot(DAYS, own_line, f"C{colour}o-", label=f"gridid, class {accuracy}")
            panel.plot(DAYS, peer_line, f"C{colour}s:", label=f"peer, class {accuracy}")
    for panel, measure in zip(panels, MEASURES, strict=True):
        panel.set(xlabel="Days", title=measure, xticks=DAYS)
    panels[-1].set_yscale("log")
    panels[0].legend()
    figure.savefig(path, dpi=100)


def meets_scaling(program: Path, folder: Path, sizes: list[int]) -> bool:
    costs = []
    for meters in sizes:
        table = record(program, folder, meters, DAYS[-1], CLASSES[0])
        start = time.perf_counter()
        pd.read_csv(table)
        reading = time.perf_counter() - start
        cost = measured_run([program, "identify", table, "-o", folder / "out"], folder)
        print(f"{meters} meters: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB;", end=" ")
        print(f"pandas reads them in {reading:.1f} s", flush=True)
        costs.append((cost.seconds, cost.megabytes))
    seconds, megabytes = np.polyfit(np.log(sizes), np.log(costs), 1)[0]
    return all([meets("exponent of time", seconds, 1.2), meets("of memory", megabytes, 1.2)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--plot", type=Path, default=BUILD / "meters.png")
    parser.add_argument("--meters", type=int, default=100, help="for the plot; 0 skips it")
    parser.add_argument("--sizes", type=int, nargs="*", default=[1000, 3000, 10000])
    args = parser.parse_args()
    program = args.program.resolve()
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        if args.meters:
            plot_accuracy(program, Path(scratch), args.meters, args.plot)
        return int(len(args.sizes) > 1 and not meets_scaling(program, Path(scratch), args.sizes))


if __name__ == "__main__":
    sys.exit(main())
