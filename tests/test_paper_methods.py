"""The paper's programs reach cvxpy's optimum, and the command treats their options properly."""

import json
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
from program import RECORDING, TRUTH, assert_refused, gridid

NODES = [f"b{k}.1" for k in range(7)]
HEADER = "node_i,node_j,g_siemens,b_siemens\n"
KNOWN = {(1, 0): -2 + 3j, (6, 6): 1 - 1j, (5, 2): 0j}


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@dataclass
class Case:
    folder: Path
    v: np.ndarray
    i: np.ndarray

    @classmethod
    def make(cls, folder, rank=7):
        """Noisy currents of a chain, at voltages that share one large component."""
        rng = np.random.default_rng(rank)
        v = 10 + gaussian(rng, 30, 7)
        v[:, rank:] = v[:, :rank] @ gaussian(rng, rank, 7 - rank) / 4
        links = np.diag(3 * gaussian(rng, 6), 1)
        i = v @ (links + links.T + np.diag(gaussian(rng, 7))) + 0.3 * gaussian(rng, 30, 7)
        names = [f"{n}.{q}_{part}" for q in "vi" for n in NODES for part in ("re", "im")]
        rows = np.hstack([v, i]).view(float)
        lines = [
            f"2026-01-01T00:{k:02}:00Z," + ",".join(map(repr, row.tolist()))
            for k, row in enumerate(rows)
        ]
        (folder / "data.csv").write_text("\n".join(["time," + ",".join(names), *lines]) + "\n")
        return cls(folder, v, i)

    def run(self, command, *options):
        run = gridid(command, self.folder / "data.csv", "-o", self.folder / "out", *options)
        assert run.returncode == 0, run.stderr
        assert "stopped short" not in run.stdout
        assert (self.folder / "out/nodes.txt").read_text().split() == NODES
        return scipy.io.mmread(self.folder / "out/ybus.mtx").toarray()

    def identify(self, known, *options):
        if known:
            rows = [f"{NODES[a]},{NODES[b]},{y.real},{y.imag}\n" for (a, b), y in known.items()]
            (self.folder / "known.csv").write_text(HEADER + "".join(rows))
            options += ("--known", self.folder / "known.csv")
        y = self.run("identify", "--method", *options)
        assert all(y[place] == value for place, value in known.items())
        return y

    def loss(self, y):
        return cp.sum_squares(self.v @ y - self.i)


def l1(y, weights):
    return cp.sum(cp.multiply(np.tril(weights), cp.abs(y)))


def assert_optimal(found, objective, known):
    y = cp.Variable(found.shape, complex=True)
    rules = [y == y.T, *(y[place] == value for place, value in known.items())]
    optimum = cp.Problem(cp.Minimize(objective(y)), rules).solve(solver="CLARABEL")
    assert objective(cp.Constant(found)).value == pytest.approx(optimum, rel=1e-5)


def free(known):
    mask = np.ones((7, 7))
    for a, b in known:
        mask[a, b] = mask[b, a] = 0
    return mask


def shortest_solution(operator, target, units):
    """Least squares over the span of `units`, which are orthonormal."""
    design = np.stack([operator(unit).ravel() for unit in units], axis=1)
    return np.tensordot(np.linalg.lstsq(design, target.ravel(), rcond=1e-10)[0], units, 1)


def symmetric_units(mask):
    units = []
    for a, b in zip(*np.nonzero(np.tril(mask)), strict=True):
        unit = np.zeros(mask.shape)
        unit[a, b] = unit[b, a] = 1
        units.append(unit / np.linalg.norm(unit))
    return np.array(units)


def least_squares(case, known):
    fixed = np.zeros((7, 7), complex)
    for (a, b), value in known.items():
        fixed[a, b] = fixed[b, a] = value
    rest = case.i - case.v @ fixed
    return fixed + shortest_solution(lambda y: case.v @ y, rest, symmetric_units(free(known)))


with_and_without_known = pytest.mark.parametrize("known", [{}, KNOWN], ids=["free", "known"])


@with_and_without_known
@pytest.mark.parametrize("rank", [7, 6, 4])
def test_least_squares_is_the_shortest_optimum(tmp_path, rank, known):
    case = Case.make(tmp_path, rank)
    found = case.identify(known, "ols")
    assert_optimal(found, lambda y: cp.norm(case.v @ y - case.i, "fro"), known)
    assert found == pytest.approx(least_squares(case, known), abs=1e-8)


@with_and_without_known
@pytest.mark.parametrize(("rank", "weight"), [(7, 0.1), (7, 100), (7, 3e4), (4, 5)])
def test_lasso_reaches_the_optimum(tmp_path, rank, weight, known):
    case = Case.make(tmp_path, rank)
    found = case.identify(known, "lasso", "--lambda", weight)
    assert_optimal(found, lambda y: case.loss(y) + weight * l1(y, free(known)), known)


@with_and_without_known
@pytest.mark.parametrize(("rank", "gamma"), [(7, 0.5), (7, 2), (4, 1)])
def test_adaptive_lasso_reaches_the_optimum(tmp_path, rank, gamma, known):
    case = Case.make(tmp_path, rank)
    found = case.identify(known, "adaptive-lasso", "--lambda", 3, "--gamma", gamma)
    weights = free(known) / np.maximum(abs(least_squares(case, known)), 1e-9) ** gamma
    assert_optimal(found, lambda y: case.loss(y) + 3 * l1(y, weights), known)


@with_and_without_known
@pytest.mark.parametrize("gamma", [0, 1])
def test_low_rank_reaches_the_optimum(tmp_path, gamma, known):
    case = Case.make(tmp_path, rank=4)
    penalty = ["--gamma", gamma] if gamma else ["--penalty", "lasso"]
    found = case.identify(known, "low-rank", "--lambda", 0.05, *penalty)
    in_basis = np.isin(NODES, (tmp_path / "out/basis.txt").read_text().split())
    assert in_basis.sum() == 4
    pick1, pick2 = np.eye(7)[~in_basis], np.eye(7)[in_basis]
    inverse = np.linalg.pinv(pick2 @ case.v.T)
    x = pick1 @ case.v.T @ inverse
    c = pick2 @ case.i.T @ inverse - inverse.T @ case.i @ pick1.T @ x

    def operator(y):
        return pick2 @ y @ pick2.T - (x.T @ pick1) @ y @ (pick1.T @ x)

    blocks = np.equal.outer(in_basis, in_basis)
    start = shortest_solution(operator, c, symmetric_units(blocks))
    weights = blocks * free(known) / np.maximum(abs(start), 1e-9) ** gamma
    assert_optimal(found, lambda y: cp.sum_squares(operator(y) - c) + 0.05 * l1(y, weights), known)


def test_low_rank_names_its_basis_for_compare(tmp_path):
    run = gridid("identify", RECORDING, "-o", tmp_path, "--method", "low-rank", "--gamma", 1)
    assert "basis.txt, untrusted.txt" in run.stdout
    fit = json.loads((tmp_path / "model.json").read_text())["summary"]["regression"]
    assert fit["basis"] == (tmp_path / "basis.txt").read_text().split()
    assert fit["untrusted"] == (tmp_path / "untrusted.txt").read_text().split()
    (tmp_path / "trusted").write_text("\n".join(set(fit["basis"]) - set(fit["untrusted"])))
    m1 = [
        json.loads(gridid("compare", tmp_path, TRUTH, "--json", *nodes).stdout)["m1"]
        for nodes in (["--nodes", tmp_path / "trusted"], ["--nodes", tmp_path / "basis.txt"], [])
    ]
    assert m1[0] < 0.1 < m1[1] < m1[2]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--lambda 1", "lambda"),
        ("--method ols --lambda 1", "lambda"),
        ("--method ols --tolerance 0.1", "tolerance"),
        ("--method lasso --gamma 1", "gamma"),
        ("--method lasso --penalty lasso", "penalty"),
        ("--method low-rank --penalty lasso --gamma 1", "gamma"),
        ("--method lasso --lambda 0", "lambda is 0"),
        ("--method lasso --lambda nan", "lambda is nan"),
        ("--method adaptive-lasso --gamma -1", "gamma is -1"),
    ],
)
def test_options_that_mean_nothing_are_refused(tmp_path, options, phrase):
    run = gridid("identify", RECORDING, "-o", tmp_path / "out", *options.split())
    assert_refused(run, phrase, status=2)


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        ("b0.1,b1.1,1,2\n", ["line 1", "node_i"]),
        (HEADER, ["no entries"]),
        (HEADER + "b0.1,b1,1,2\n", ["line 2", "'b1' is no node"]),
        (HEADER + "b0.1,b1.1,1,5,2\n", ["line 2", "5 cells"]),
        (HEADER + "b0.1,b1.1,1,inf\n", ["line 2", "'inf'"]),
        (HEADER + "b0.1,b1.1,1,2\nb1.1,b0.1,1,3\n", ["line 3", "another value"]),
        (HEADER + "b0.1,b9.1,1,2\n", ["b9.1"]),
    ],
)
def test_bad_known_entries_are_refused(tmp_path, table, phrases):
    Case.make(tmp_path)
    (tmp_path / "known.csv").write_text(table)
    options = ["--method", "ols", "--known", tmp_path / "known.csv"]
    assert_refused(
        gridid("identify", tmp_path / "data.csv", "-o", tmp_path / "out", *options), *phrases
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["ridge", "sparse"])
def test_update_reaches_the_optimum(tmp_path, method):
    case = Case.make(tmp_path)
    old = np.round(case.identify({}, "lasso", "--lambda", 30), 1)
    (tmp_path / "old").mkdir()
    (tmp_path / "old/nodes.txt").write_text("\n".join(NODES))
    scipy.io.mmwrite(tmp_path / "old/ybus.mtx", old)
    found = case.run("update", "--model", tmp_path / "old", "--method", method, "--lambda", 8)

    def penalty(change):
        return cp.sum_squares(change) if method == "ridge" else l1(change, free({}))

    assert_optimal(found, lambda y: case.loss(y) + 8 * penalty(y - old), {})
