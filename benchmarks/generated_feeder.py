"""A random radial poly-phase feeder, and recordings of it by a NumPy power flow."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

VOLTS = 2400.0
MINUTES_A_DAY = 1440
SOURCE_NODES = 3

Complex = NDArray[np.complex128]


@dataclass(frozen=True)
class Feeder:
    nodes: list[str]  # the source's come first
    branches: set[tuple[str, str]]
    admittance: Complex
    homes: NDArray[np.int64]  # at each node but the source's


def line_impedance(phases: int, rng: np.random.Generator) -> Complex:
    """An overhead line of 50 to 250 m, in ohms."""
    mutual = np.triu(rng.uniform(0.8, 1.2, (phases, phases)), 1) * (0.1 + 0.28j)
    own = np.diag(rng.uniform(0.9, 1.1, phases)) * (0.29 + 0.66j)
    return np.asarray((own + mutual + mutual.T) * rng.uniform(0.05, 0.25), dtype=np.complex128)


def random_feeder(buses: int, rng: np.random.Generator) -> Feeder:
    """The first 60% of the buses have three phases; the rest are laterals of one or two."""
    phases = [[1, 2, 3]]
    parents = {}
    for bus in range(1, buses):
        parents[bus] = int(rng.integers(bus // 3, bus))
        available = phases[parents[bus]]
        count = 3 if bus < 0.6 * buses else min(len(available), int(rng.choice([1, 1, 1, 2])))
        phases.append(sorted(int(p) for p in rng.choice(available, count, replace=False)))

    nodes = [f"b{bus}.{phase}" for bus in range(buses) for phase in phases[bus]]
    admittance = np.zeros((len(nodes), len(nodes)), dtype=np.complex128)
    for bus, parent in parents.items():
        ends = [nodes.index(f"b{end}.{phase}") for end in (parent, bus) for phase in phases[bus]]
        series = np.linalg.inv(line_impedance(len(phases[bus]), rng))
        admittance[np.ix_(ends, ends)] += np.block([[series, -series], [-series, series]])

    homes = rng.integers(5, 11, len(nodes) - SOURCE_NODES)
    junctions = set(parents.values())
    unloaded = {f"b{bus}" for bus in sorted(junctions) if rng.random() < 0.25}
    homes[[node.split(".")[0] in unloaded for node in nodes[SOURCE_NODES:]]] = 0
    branches = {(f"b{parent}", f"b{bus}") for bus, parent in parents.items()}
    return Feeder(nodes, branches, admittance, homes)


def solve_day(feeder: Feeder, rng: np.random.Generator) -> tuple[Complex, Complex]:
    """Voltages and injected currents for each minute of a day."""
    shape = (MINUTES_A_DAY, len(feeder.homes))
    daily = 1 - 0.4 * np.cos(np.linspace(0, 2 * np.pi, MINUTES_A_DAY))[:, None]
    # Each home draws an exponentially distributed power, so their sum is gamma distributed.
    watts = daily * rng.gamma(feeder.homes, 900.0, shape)
    power = watts * (1 + 1j * rng.uniform(0.2, 0.5, shape))

    wander = rng.normal(0, 5e-5, (2, MINUTES_A_DAY, SOURCE_NODES)).cumsum(axis=1)
    source = VOLTS * (1 + wander[0]) * np.exp(1j * (wander[1] - 2 * np.pi / 3 * np.arange(3)))

    rest = slice(SOURCE_NODES, None)
    impedance = np.linalg.inv(feeder.admittance[rest, rest])
    phase = np.array([int(node[-1]) - 1 for node in feeder.nodes[rest]])
    # With no shunts, an unloaded feeder carries the source's voltage everywhere.
    voltage = no_load = source[:, phase]
    for _ in range(8):
        current = -np.conj(power / voltage)
        voltage = no_load + current @ impedance.T
    supplied = np.stack([-current[:, phase == p].sum(axis=1) for p in range(3)], axis=1)
    return np.hstack([source, voltage]), np.hstack([supplied, current])


def write_recording(
    feeder: Feeder, days: int, noise: float, path: Path, rng: np.random.Generator
) -> None:
    injects = np.concatenate([np.ones(SOURCE_NODES, dtype=bool), feeder.homes > 0])
    channels = [f"{node}.v" for node in feeder.nodes]
    channels += [f"{node}.i" for node in np.array(feeder.nodes)[injects]]
    columns = [f"{channel}_{part}" for channel in channels for part in ("re", "im")]
    row_format = "%sZ" + (",%.10g" if noise else ",%.17g") * len(columns) + "\n"
    start = np.datetime64("2026-01-01T00:00:00")
    with path.open("w") as file:
        file.write(",".join(["time", *columns]) + "\n")
        for day in range(days):
            voltage, current = solve_day(feeder, rng)
            values = np.ascontiguousarray(np.hstack([voltage, current[:, injects]]))
            size = abs(values).max(axis=0)
            values += noise * size * (rng.standard_normal((*values.shape, 2)) @ [1, 1j])
            for minute, row in enumerate(values.view(np.float64), day * MINUTES_A_DAY):
                file.write(row_format % (start + np.timedelta64(minute, "m"), *row.tolist()))
