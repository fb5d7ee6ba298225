"""Separate penalised regressions of many targets on a few regulators and on their own lags."""

from dataclasses import replace
from functools import reduce

import numpy as np

from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import Estimate, Report, Tuning
from sparsevar.core.problem import Problem
from sparsevar.core.subsystems import Subsystem, by_coefficient, by_series, subsystems
from sparsevar.estimation.penalized import about_constants, penalized_likelihood
from sparsevar.estimation.settings import Settings
from sparsevar.options import BIC
from sparsevar.parallel import parallel_map
from sparsevar.selection.grid import Grid


def by_regulators(problem: Problem, settings: Settings, tuning: Tuning | None = None) -> Estimate:
    """Tune on one subsystem, and fit them all at the two penalties that it chose."""
    parts, report = subsystems(problem), Report()
    if tuning is None:
        tuning, report = _tuned(_fit(problem, settings, parts[0]))
    chosen = tuning.penalties
    held = replace(
        settings.with_shape(chosen.shape),
        select=BIC(),
        lambda_coef=Grid.at(float(chosen.lambda_coef)),
        lambda_pilot=Grid.at(chosen.lambda_pilot),
    )
    fits = list(parallel_map(_fit, (problem, held), parts, settings.n_jobs, "targets"))
    varying = by_series(parts, [fit.varying for fit in fits])
    report = reduce(Report.then, [fit.report for fit in fits], report)
    return Estimate(
        by_coefficient(problem, parts, [fit.coef for fit in fits]),
        by_series(parts, [fit.free_coef for fit in fits]),
        by_series(parts, [fit.intercept for fit in fits]),
        Covariance(by_series(parts, [fit.covariance.sparse for fit in fits])),
        varying,
        by_series(parts, [fit.df for fit in fits]),
        tuning,
        replace(report, notes=(*about_constants(problem.names, varying), *report.notes)),
    )


def _fit(problem: Problem, settings: Settings, part: Subsystem) -> Estimate:
    """Only what is joined is kept, since every subsystem's result is held at once."""
    from scipy import sparse

    weights = part.weights(problem, settings.weights)
    settings = replace(settings, weights=weights, predictors=len(problem.lag))
    problem = part.problem(problem)
    fit = penalized_likelihood(problem, settings)
    said_once = [str(note) for note in about_constants(problem.names, fit.varying)]
    notes = tuple(note for note in fit.report.notes if str(note) not in said_once)
    penalties = replace(fit.tuning.penalties, weights=None, start=None)
    return replace(
        fit.choosing(penalties=penalties),
        report=replace(fit.report, notes=notes),
        coef=sparse.csr_array(fit.coef),
        covariance=Covariance(fit.covariance.precision.diagonal().copy()),
    )


def _tuned(fit: Estimate) -> tuple[Tuning, Report]:
    """The pilot's penalty stands for the adaptive weights, which each subsystem derives anew."""
    chosen = fit.tuning.penalties
    rows = [
        row for row in fit.report.candidates if row.stage == "pilot" and row.shape == chosen.shape
    ]
    if rows:
        chosen = replace(chosen, lambda_pilot=min(rows, key=lambda row: row.score).lambda_coef)
    if np.isnan(chosen.lambda_coef):  # Every series was constant, so any penalty will do.
        chosen = replace(chosen, lambda_coef=1.0)
    return fit.choosing(penalties=chosen).tuning, fit.report
