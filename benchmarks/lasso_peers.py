"""The symmetric complex lasso as general solvers take it: a real group lasso with groups of two."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse
from generated_feeder import Complex
from numpy.typing import NDArray

Real = NDArray[np.float64]


@dataclass(frozen=True)
class GroupLasso:
    """|design x - target|^2 + constant + weight * (sum of the lengths of x's pairs)."""

    design: scipy.sparse.csc_matrix
    target: Real
    constant: float
    weight: float

    @classmethod
    def of(cls, voltages: Complex, currents: Complex, weight: float) -> "GroupLasso":
        """Compressed to the R of the samples, as gridid does before it fits."""
        size = voltages.shape[1]
        r = np.asarray(np.linalg.qr(np.hstack([voltages, currents]), mode="r"))
        i, j = np.tril_indices(size)
        mirrored = np.flatnonzero(i != j)
        places = np.r_[i + size * j, (j + size * i)[mirrored]]
        unknowns = np.r_[np.arange(len(i)), mirrored]
        unfold = scipy.sparse.csr_matrix((np.ones(len(places)), (places, unknowns)))
        design = scipy.sparse.block_diag([scipy.sparse.csr_matrix(r[:size, :size])] * size) @ unfold
        real = scipy.sparse.csc_matrix(
            scipy.sparse.kron(design.real, np.eye(2))
            + scipy.sparse.kron(design.imag, np.array([[0.0, -1], [1, 0]]))
        )
        real.eliminate_zeros()
        target = r[:size, size:].ravel("F").view(np.float64)
        return cls(real, target, float(np.linalg.norm(r[size:, size:]) ** 2), weight)

    @property
    def groups(self) -> int:
        return int(self.design.shape[1]) // 2

    @property
    def mean_weight(self) -> float:
        """The weight for solvers whose loss is half the mean square."""
        return self.weight / (2 * len(self.target))

    def objective(self, x: Real) -> float:
        loss = np.sum((self.design @ x - self.target) ** 2) + self.constant
        return float(loss + self.weight * np.hypot(x[::2], x[1::2]).sum())


# Each peer yields attempts, from the loosest setting to the tightest.
Attempts = Iterator[Callable[[], Real]]


def cvxpy_attempts(problem: GroupLasso) -> Attempts:
    import cvxpy as cp

    def solve(tolerance: float) -> Real:
        x = cp.Variable(2 * problem.groups)
        loss = cp.sum_squares(problem.design @ x - problem.target)
        penalty = cp.sum(cp.norm(cp.vstack([x[::2], x[1::2]]), axis=0))
        limits = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        cp.Problem(cp.Minimize(loss + problem.weight * penalty)).solve(
            solver="CLARABEL", max_threads=1, **limits
        )
        return np.asarray(x.value)

    return (partial(solve, 10.0**-digits) for digits in range(5, 12))


def skglm_attempts(problem: GroupLasso) -> Attempts:
    import skglm

    def solve(rounds: int) -> Real:
        model = skglm.GroupLasso(
            2,
            problem.mean_weight,
            tol=1e-6 * problem.mean_weight,
            max_iter=rounds,
            max_epochs=100 * rounds,
            fit_intercept=False,
        )
        return np.asarray(model.fit(problem.design, problem.target).coef_)

    return (partial(solve, 2**doublings) for doublings in range(2, 16))


def adelie_attempts(problem: GroupLasso) -> Attempts:
    import adelie

    def solve(tolerance: float) -> Real:
        pull = problem.design.T @ problem.target / len(problem.target)
        path = np.geomspace(np.hypot(pull[::2], pull[1::2]).max(), problem.mean_weight, 30)
        state = adelie.grpnet(
            adelie.matrix.sparse(problem.design),
            adelie.glm.gaussian(problem.target),
            groups=2 * np.arange(problem.groups),
            penalty=np.ones(problem.groups),
            lmda_path=path,
            tol=tolerance,
            max_iters=10**9,
            early_exit=False,
            intercept=False,
            progress_bar=False,
        )
        return np.asarray(state.betas[-1].toarray().ravel())

    return (partial(solve, 10.0**-digits) for digits in range(7, 20))


PEERS = {"cvxpy": cvxpy_attempts, "skglm": skglm_attempts, "adelie": adelie_attempts}
