import numpy as np
import pytest
from scipy.special import comb
from sklearn.linear_model import Lasso

import sparsevar as sv
from benchmarks.designs import categorical_design, distances, recovery, rothman_design
from benchmarks.wilms_croux import PRECISIONS, TABLE_3
from tests import judges

Y, X = judges.regression(45, 8, 3, seed=4)
GRID = [1.0, 0.3, 0.1, 0.03, 0.001]
PLAIN = {"penalty": "lasso", "standardize": False, "adaptive": False}
AT_AN_EDGE = pytest.mark.filterwarnings("ignore::sparsevar.SelectionWarning")


def lasso(level, rows=slice(None), y=Y, x=X):
    return Lasso(level, tol=1e-12, max_iter=100_000).fit(x[rows], y[rows])


@AT_AN_EDGE
@pytest.mark.parametrize(
    ("select", "price", "gamma"),
    [
        (sv.AIC(corrected=False), 2, 0),
        (sv.BIC(corrected=False), np.log(45), 0),
        (sv.EBIC(corrected=False, gamma=0.8), np.log(45), 0.8),
    ],
)
def test_textbook_criteria(select, price, gamma):
    results = sv.MRCE(Y, X).fit("separate", select=select, lambda_coef=GRID[::-1], **PLAIN)
    expected = []
    for fit in map(lasso, GRID):
        count = np.count_nonzero(fit.coef_)
        deviance = 45 * np.log(((Y - fit.predict(X)) ** 2).mean(axis=0) / Y.var(axis=0)).sum()
        expected.append(deviance + price * count + 2 * gamma * np.log(comb(24, count)))
    np.testing.assert_allclose(results.selection["score"], expected, atol=0.1)
    assert results.lambda_coef == GRID[np.argmin(expected)]
    assert results.selection.query("selected")["lambda_coef"].tolist() == [results.lambda_coef]


def held_out_errors(level, folds):
    fits = [(lasso(level, np.setdiff1d(range(45), rows)), rows) for rows in folds]
    return sum(((Y[rows] - fit.predict(X[rows])) ** 2).sum(axis=0) for fit, rows in fits) / 45


@AT_AN_EDGE
@pytest.mark.parametrize("shuffle", [False, True])
def test_k_fold_error_is_the_held_out_squared_error(shuffle):
    rows = np.random.default_rng(7).permutation(45) if shuffle else np.arange(45)
    select = sv.CV(3, shuffle=shuffle, seed=7 * shuffle)
    results = sv.MRCE(Y, X).fit("separate", select=select, lambda_coef=GRID, **PLAIN)
    expected = [held_out_errors(level, np.split(rows, 3)).sum() for level in GRID]
    np.testing.assert_allclose(results.selection["score"], expected, rtol=2e-3)


def test_each_response_can_have_its_own_penalty():
    grid = np.geomspace(1, 0.01, 12)
    options = {**PLAIN, "penalty": sv.Lasso(per_response=True), "lambda_coef": grid}
    results = sv.MRCE(Y, X).fit("separate", select=sv.CV(3), **options)
    errors = [held_out_errors(level, np.split(np.arange(45), 3)) for level in grid]
    levels = grid[np.argmin(errors, axis=0)]
    assert len(set(levels)) > 1
    np.testing.assert_array_equal(results.lambda_coef, levels)
    expected = np.column_stack([lasso(level, y=Y[:, k]).coef_ for k, level in enumerate(levels)])
    np.testing.assert_allclose(judges.slopes(results), expected, atol=1e-5)


@AT_AN_EDGE
def test_a_validation_set_scores_pairs_and_stays_out_of_the_fit():
    model, select = sv.MRCE(Y[:30], X[:30]), sv.ValidationSet(Y[30:], X[30:])
    results = model.fit(select=select, lambda_coef=GRID[1:4], lambda_precision=[0.3, 0.03], **PLAIN)
    assert len(results.selection) == 6
    for row in results.selection.itertuples():
        fit = model.fit(lambda_coef=row.lambda_coef, lambda_precision=row.lambda_precision, **PLAIN)
        error = ((Y[30:] - fit.predict(X[30:]).to_numpy()) ** 2).sum() / 15
        assert row.score == pytest.approx(error, rel=2e-3)
        if row.selected:
            np.testing.assert_allclose(results.params, fit.params, atol=1e-6)


@AT_AN_EDGE
def test_sequential_validation_scores_the_precision_by_predictive_likelihood():
    model, select = sv.MRCE(Y[:30], X[:30]), sv.ValidationSet(Y[30:], X[30:], sequential=True)
    results = model.fit(select=select, lambda_coef=GRID[1:4], lambda_precision=GRID[:3], **PLAIN)
    first, second = (rows for _, rows in results.selection.groupby("stage"))
    assert first["lambda_precision"].tolist() == [0.3] * 3
    for row in second.itertuples():
        fit = model.fit(
            lambda_coef=results.lambda_coef, lambda_precision=row.lambda_precision, **PLAIN
        )
        errors, precision = Y[30:] - fit.predict(X[30:]).to_numpy(), fit.precision.to_numpy()
        loss = np.vdot(errors @ precision, errors) / 15 - np.linalg.slogdet(precision)[1]
        assert row.score == pytest.approx(loss, abs=0.01)
    assert results.lambda_precision == second.loc[second["score"].idxmin(), "lambda_precision"]


@AT_AN_EDGE
def test_a_var_is_validated_on_later_rows_only():
    data = judges.chain(42)
    y, x = judges.lagged(data, 2)
    shape = sv.Lasso(own_weight=1, lag_decay=0, random_walk=False)
    options = {**PLAIN, "penalty": shape, "lambda_coef": GRID}
    results = sv.SparseVAR(data, 2).fit("separate", select=sv.CV(2), **options)
    for level, score in zip(GRID, results.selection["score"], strict=True):
        errors = [
            y[end : end + 10] - lasso(level, slice(end), y, x).predict(x[end : end + 10])
            for end in (20, 30)
        ]
        assert score == pytest.approx(np.square(errors).sum() / 20, rel=3e-3)


def test_rolling_folds_precede_their_holdout_in_every_replicate():
    problem = sv.SparseVAR(judges.chain(50).to_numpy(), 2, replicates=[0] * 30 + [1] * 20)._design[
        0
    ]
    folds = list(problem.rows.folds(problem, sv.CV(4)))
    assert len(folds) == 4
    assert all(train.rows.time.max() < test.rows.time.min() for train, test in folds)


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_the_default_beats_the_published_errors_on_wilms_and_crouxs_design():
    ratios, youden = [], []
    for size, runs in ((5, 60), (20, 15), (50, 6)):
        for precision, published in zip(PRECISIONS, TABLE_3[size], strict=True):
            truths = [sv.simulate_network(size, structure=precision, seed=s) for s in range(runs)]
            scores = [recovery(sv.SparseVAR(t.data, 2).fit().coefs, t.coefs) for t in truths]
            error, tpr, tnr = np.mean(scores, axis=0)
            ratios.append(error / published[0])
            youden.append(tpr + tnr - 1)
    assert max(ratios) < 1
    assert np.mean(ratios) <= 0.72
    assert np.mean(youden) >= 0.62


def test_the_joint_fit_beats_the_lasso_with_more_predictors_than_rows():
    y, x, coef = rothman_design(100, 60, 20, 0.1, 1, seed=0)
    model, select, errors = sv.MRCE(y[:50], x[:50]), sv.ValidationSet(y[50:], x[50:]), {}
    for method in ("separate", "joint"):
        results = model.fit(method, select=select, **PLAIN)
        miss = judges.slopes(results) - coef
        errors[method] = np.vdot(miss, 0.7 ** distances(60) @ miss)
    assert results._estimate.report.alternated
    assert errors["joint"] < 0.6 * errors["separate"]


def test_the_precision_is_used_where_it_helps_and_not_where_it_shrinks_a_factor_away():
    assert sv.SparseVAR(sv.simulate_network(20, 200, seed=0).data, 2).fit().use_precision
    factor = sv.simulate_var([[0.8]], 400, seed=0).to_numpy()
    panel = factor + np.random.default_rng(1).standard_normal((400, 20))
    results = sv.SparseVAR(panel, 2).fit()
    assert not results.use_precision
    assert results.contemporaneous_graph().number_of_edges() > 0


def test_the_shape_follows_the_data():
    links, none = 0.4 * np.eye(15, k=1), np.zeros((5, 15, 15))
    for coefs, decay in (([links, *none], 1), ([*none, links], 0)):
        assert sv.SparseVAR(sv.simulate_var(coefs, 150, seed=0), 6).fit().lag_decay == decay
    own_only = sv.SparseVAR(sv.simulate_var([0.3 * np.eye(15)], 150, seed=0), 2)
    assert own_only.fit(penalty=sv.GroupLasso(random_walk=False)).own_weight < 1


def test_centring_tells_a_fold_nothing_about_its_holdout():
    values, labels = judges.chain(60).to_numpy(), np.arange(60) // 20
    trainings = []
    for data in (values, values + 10 * (np.arange(60) % 20 == 19)[:, None]):
        problem = sv.SparseVAR(data, 2, replicates=labels, center_replicates=True)._design[0]
        training, _ = next(problem.rows.folds(problem, sv.CV()))
        trainings.append(np.hstack([training.y, training.x]))
    np.testing.assert_allclose(*trainings, atol=1e-12)


def test_a_tuned_fit_whose_precision_runs_away_holds_it_fixed():
    y, factors, coef = categorical_design(50, "dense", seed=43)
    results = sv.MRCE(y, factors).fit()
    assert results.converged
    assert "held fixed" in str(results.summary())
    assert recovery(judges.slopes(results), coef)[0] < 0.5 * np.abs(coef).mean()


@pytest.mark.parametrize("robust", [True, False])
def test_events_that_a_fold_has_not_seen_do_not_decide_validation(robust):
    data = sv.simulate_var(0.7 * np.eye(4), 120, seed=0)
    data.iloc[95:97] += np.outer([-40, 20], np.ones(4))
    events = np.eye(120)[:, 95:98]
    results = sv.SparseVAR(data, exog=events).fit(select="cv", robust=robust)
    np.testing.assert_allclose(results.coefs[0].diagonal(), 0.7, atol=0.15)


@pytest.mark.parametrize("model", [sv.MRCE(Y, X), sv.SparseVAR(judges.chain(100))], ids=repr)
def test_a_grid_on_which_nothing_enters_warns(model):
    with pytest.warns(sv.SelectionWarning, match="Every lambda_coef on the grid"):
        model.fit("separate", lambda_coef=[1e5, 1e4])
