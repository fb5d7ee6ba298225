"""The sizes of coefficients along a short group lasso path, which edge scores are made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevar.arrays import Floats, Ints
from sparsevar.inference.design import Design, unit_columns
from sparsevar.solvers.blocks import decompose
from sparsevar.solvers.coefficients import BlockSolver
from sparsevar.solvers.gram import Gram
from sparsevar.solvers.precision import PrecisionSolver

# The path's penalties, as the t statistic that an edge needs in order to enter.
THRESHOLDS = (3.0, 2.3, 1.7, 1.3, 1.0)
ROUGHEST, MAX_SWEEPS = 0.05, 200  # The roughest solution is this near, in standard errors.
COSTLY_SIZE = 3e6  # Coefficients. A dozen series then get eight digits, and a hundred get four.
PRESSURE_WEIGHT = 1e-4  # Puts pairs that never enter in order, but below nearly all that do.
LEAST_NOISE = 1e-4  # As a share of a response's spread, so that an exact fit has finite weight.


def _tolerance(design: Design) -> float:
    """A ranking needs few digits, so only small problems, where they are cheap, get many."""
    return min((design.cross.size / COSTLY_SIZE) ** 2, ROUGHEST / np.sqrt(design.df))


@dataclass(frozen=True, eq=False)
class Paths:
    """The errors' precision is estimated once, and weights the equations on every path."""

    design: Design
    errors: Floats  # Of length one.
    noise: Floats  # Each error's standard deviation, as a share of its response's.
    precision: Floats  # Of ``errors``.

    @classmethod
    def of(cls, design: Design) -> "Paths":
        errors, noise = unit_columns(design.regress(design.support)[1])
        correlation, q = errors.T @ errors, len(noise)
        np.fill_diagonal(correlation, 1.0)
        # About the largest correlation that noise makes with any one error.
        penalty = np.sqrt(np.log(q) / design.df) * (1 - np.eye(q))
        fit = PrecisionSolver().solve(correlation, penalty, _tolerance(design), MAX_SWEEPS)
        return cls(design, errors, np.maximum(noise, LEAST_NOISE), fit.precision)

    @cached_property
    def coupling(self) -> Floats:
        """The precision with a unit diagonal: minus the partial correlations beside it."""
        spread = np.sqrt(self.precision.diagonal())
        return self.precision / np.outer(spread, spread)

    def sizes(self, weights: Floats, leniency: Floats, rows: Ints) -> Floats:
        """[equation, predictor]: the mean absolute standardised coefficient, from these ``rows``.

        A group's penalty is multiplied by ``weights`` [equation, group], and within a group each
        predictor's is divided by its ``leniency``.
        """
        design, n = self.design, len(self.design.x)
        order = np.argsort(design.source, kind="stable")
        groups, firsts = np.unique(design.source[order], return_index=True)
        scale = leniency[order]
        own_noise = self.noise / np.sqrt(self.precision.diagonal())
        x = np.ascontiguousarray(design.x[rows][:, order] * scale * np.sqrt(n))
        target = (design.y[rows] * np.sqrt(n) / own_noise).T @ x / len(x)
        gram, group_size = Gram(x), np.sqrt(np.add.reduceat(scale**2, firsts))
        blocks = decompose(gram, np.append(firsts, len(order)))
        solver = BlockSolver(gram, target, blocks, weights[:, groups] * group_size)
        solver.set_precision(self.coupling, np.ones(len(target)))
        total = np.zeros(target.shape)
        for threshold in THRESHOLDS:
            solver.solve(threshold / np.sqrt(design.df), _tolerance(design), MAX_SWEEPS)
            total += np.abs(solver.coef) / len(THRESHOLDS)
        total += PRESSURE_WEIGHT * np.abs(solver.descent)
        return (total * scale * own_noise[:, None])[:, np.argsort(order)]
