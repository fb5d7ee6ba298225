"""Each published estimator against its own steps, solved by cvxpy."""

import numpy as np
import pytest

import sparsevar as sv
from tests import judges

Y, X = judges.regression(40, 5, 4, seed=3)
MODEL = sv.MRCE(Y, X)
PLAIN = {"penalty": "lasso", "standardize": False}
LASSO, PENALTY = judges.lasso_terms(5, 4), judges.off_diagonal(4, 0.1)


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=2e-4)


def coefficients_given(precision, level=0.15, terms=LASSO):
    return judges.best_coefficients(Y, X, np.asarray(precision), level, terms)


def precision_given(coef, penalty=PENALTY):
    return judges.best_precision(judges.scatter(Y, X, coef), penalty)


def fit(method, **options):
    return MODEL.fit(method, **{"lambda_coef": 0.15, "lambda_precision": 0.1, **PLAIN, **options})


def test_joint_is_optimal_in_both_steps():
    results = fit("joint")
    close(judges.slopes(results), coefficients_given(results.precision))
    close(results.precision, precision_given(judges.slopes(results)))


def test_separate_ignores_the_precision_and_reports_a_diagonal():
    results, coef = fit("separate", lambda_precision=None), coefficients_given(np.eye(4))
    close(judges.slopes(results), coef)
    close(results.precision, np.diag(1 / np.diag(judges.scatter(Y, X, coef))))


def test_pwgl_is_separate_fits_then_a_weighted_graphical_lasso():
    weights = np.add.outer(range(4), range(4)) / 2
    results, coef = fit("pwgl", precision_weights=weights), coefficients_given(np.eye(4))
    close(judges.slopes(results), coef)
    close(results.precision, precision_given(coef, PENALTY * weights))


def test_pwl_takes_the_response_block_of_the_stacked_precision():
    stacked = np.cov(np.hstack([Y, X]).T, bias=True)
    precision = judges.best_precision(stacked, judges.off_diagonal(9, 0.1))[:4, :4]
    results = fit("pwl")
    close(results.precision, precision)
    close(judges.slopes(results), coefficients_given(precision))


def test_approximate_takes_its_precision_from_tuned_separate_fits():
    shared = MODEL.fit("separate", select="cv", **PLAIN).lambda_coef
    precision = precision_given(coefficients_given(np.eye(4), shared))
    results = fit("approximate", select="cv")
    np.testing.assert_allclose(results.precision, precision, atol=3e-3)
    close(judges.slopes(results), coefficients_given(results.precision))


def test_the_methods_differ_from_each_other():
    fits = [fit(method) for method in ("joint", "approximate", "pwl", "pwgl")]
    for i, first in enumerate(fits):
        for second in fits[:i]:
            assert np.abs(first.params - second.params).to_numpy().max() > 3e-3


def test_dml_weights_both_matrices_by_least_squares_pilots():
    pilot = np.linalg.lstsq(judges.centred(X), judges.centred(Y), rcond=None)[0]
    penalty = PENALTY / np.abs(np.linalg.inv(judges.scatter(Y, X, pilot))) ** 2
    results = fit("joint", lambda_coef=0.02, adaptive=sv.Adaptive(gamma=2, pilot="ols"))
    terms = judges.lasso_terms(5, 4, np.abs(pilot) ** -2)
    close(judges.slopes(results), coefficients_given(results.precision, 0.02, terms))
    close(results.precision, precision_given(judges.slopes(results), penalty))


@pytest.mark.parametrize("rho", [-0.6, 0, 0.6])
def test_lee_and_lius_two_responses_are_shrunk_by_one_plus_rho(rho):
    x = np.tile([1.0, -1.0], 10)
    y = np.outer(x, [2.0, 1.5]) + np.tile([[1, 2], [1, 2], [-1, -2], [-1, -2]], (5, 1))
    precision = np.linalg.inv([[1, rho], [rho, 1]])
    results = sv.MRCE(y, x).fit(lambda_coef=0.4, precision=precision, **PLAIN)
    np.testing.assert_allclose(
        judges.slopes(results)[0], np.array([2, 1.5]) - 0.4 * (1 + rho), 1e-5
    )


def test_wilms_and_croux_weight_groups_by_size_over_a_lasso_pilot():
    groups, textbook = np.array([0, 0, 1, 1, 1]), sv.BIC(corrected=False)
    lassos = MODEL.fit("separate", select=textbook, adaptive=False, **PLAIN)
    pilot = coefficients_given(np.eye(4), lassos.lambda_coef).round(6)
    norms = np.sqrt([(pilot[groups == g] ** 2).sum(axis=0) for g in groups])
    results = sv.MRCE(Y, X, groups=groups).fit(
        sv.Joint(start="separate"),
        penalty=sv.GroupLasso(size_power=1),
        adaptive=sv.Adaptive(gamma=1, pilot="lasso", precision=False),
        select=textbook,
        standardize=False,
        factors=False,
    )
    with np.errstate(divide="ignore"):
        terms = judges.terms(judges.within_equations(groups, 4), 1 / norms, size_power=1)
    expected = coefficients_given(results.precision, results.lambda_coef, terms)
    np.testing.assert_allclose(judges.slopes(results), expected, atol=3e-3)
    penalty = judges.off_diagonal(4, results.lambda_precision)
    close(results.precision, precision_given(judges.slopes(results), penalty))


def test_prescreening_removes_the_rows_that_a_row_group_lasso_removes():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 12))
    y = x[:, :2] @ rng.uniform(1, 2, (2, 6)) + rng.standard_normal((60, 6))
    rows = sv.MRCE(y, x, groups=np.tile(np.arange(12)[:, None], 6)).fit("separate", adaptive=False)
    screened = sv.MRCE(y, x).fit("separate", lambda_coef=0.001, prescreen=True)
    kept = judges.slopes(screened).any(axis=1)
    assert kept.tolist() == judges.slopes(rows).any(axis=1).tolist()
    assert 2 <= kept.sum() < 12


@pytest.mark.parametrize(("n", "p", "q"), [(40, 6, 5), (15, 25, 4), (12, 4, 18)])
@pytest.mark.parametrize("penalty", ["lasso", "group", "sparse_group"])
def test_the_joint_objective_never_rises(n, p, q, penalty):
    y, x = judges.regression(n, p, q, seed=1)
    model, options = sv.MRCE(y, x, groups=np.arange(p) // 2), {"standardize": False}
    results = model.fit(penalty=penalty, lambda_coef=0.12, lambda_precision=0.15, **options)
    objectives = results._estimate.report.objectives
    assert len(objectives) > 5
    assert np.diff(objectives).max() <= 1e-11
    if penalty == "lasso":  # The trace is of the documented objective, diagonal penalty included.
        coef, precision = judges.slopes(results), results.precision.to_numpy()
        entries = 0.15 * (1 - np.eye(q) * (p < n))
        smooth = judges.precision_objective(judges.scatter(y, x, coef), precision, entries) / 2
        assert objectives[-1] == pytest.approx(smooth + 0.12 * np.abs(coef).sum())


@pytest.mark.parametrize("max_iter", [1, 3])
def test_an_unfinished_fit_warns_once_and_reports_its_true_violation(max_iter):
    with pytest.warns(sv.ConvergenceWarning, match="Raise max_iter") as caught:
        results = fit("joint", max_iter=max_iter)
    precision = results.precision.to_numpy()
    true = judges.lasso_violation(Y, X, judges.slopes(results), precision, 0.15, PENALTY)
    assert (len(caught), results.converged) == (1, False)
    assert results.kkt_violation == pytest.approx(true, rel=1e-4)


def test_a_perfect_fit_stops_and_names_the_response():
    y = np.column_stack([Y[:, 0], X @ [1, 2, 0, 0, 0]])
    with pytest.raises(ValueError, match="Perfect fit: 'y2'"):
        sv.MRCE(y, X).fit(lambda_coef=0.01, lambda_precision=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"prescreen": True},
        {"adaptive": sv.Adaptive(pilot="lasso")},
        {"adaptive": sv.Adaptive(pilot="ols")},
        {"method": "pwl", "lambda_precision": 0.05},
    ],
)
def test_a_forbidden_predictor_is_as_good_as_absent(options):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((80, 4))
    x[:, 1] = x[:, 0] + 0.3 * x[:, 1]
    y = 2 * x[:, :1] + 0.5 * rng.standard_normal((80, 2))
    weights = np.array([[np.inf] * 2, *np.ones((3, 2))])
    forbidden, absent = (
        sv.MRCE(y, x).fit(weights=weights, **options),
        sv.MRCE(y, x[:, 1:]).fit(**options),
    )
    np.testing.assert_allclose(judges.slopes(forbidden)[1:], judges.slopes(absent), atol=1e-3)
    np.testing.assert_allclose(forbidden.sigma_u, absent.sigma_u, atol=1e-3)
