"""P-values and discoveries: exact where a classical test exists, and calibrated elsewhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR

import sparsevar as sv
from benchmarks.inference import simulate
from sparsevar.inference.design import unit_columns
from sparsevar.inference.regressions import forward_selection

UNTUNED = {"lambda_coef": 0.3, "lambda_precision": 0.3}  # The tests do not depend on the fit.
CHAIN = [[0.4, 0.0, 0.0], [0.1, 0.3, 0.0], [0.0, -0.4, 0.0]]
FEW = sv.simulate_var(CHAIN, 1500, sigma_u=0.4 + 0.6 * np.eye(3), seed=1)
MANY = sv.simulate_network(30, 50, seed=0)


def fitted(data, lags=2, **options):
    return sv.SparseVAR(data, lags, **options).fit(**UNTUNED)


def off_diagonal(table):
    return np.asarray(table)[~np.eye(len(table), dtype=bool)]


@pytest.mark.parametrize("kind", ["f", "wald"])
@pytest.mark.parametrize(
    ("caused", "causing"), [("y2", "y1"), (0, 2), ("y1", ["y2", "y3"]), (["y1", "y2"], "y3")]
)
def test_with_many_rows_the_test_is_statsmodels(caused, causing, kind):
    ours = fitted(FEW, trend="ct").test_causality(caused, causing, kind)
    theirs = VAR(FEW).fit(2, trend="ct").test_causality(caused, causing, kind)
    assert ours.test_statistic == pytest.approx(theirs.test_statistic, rel=0.03)
    assert ours.crit_value == pytest.approx(theirs.crit_value, rel=0.01)
    assert ours.pvalue == pytest.approx(theirs.pvalue, abs=0.01)
    assert (ours.conclusion, ours.caused) == (theirs.conclusion, theirs.caused)


def test_all_other_series_are_tested_by_default():
    results = fitted(FEW, exog=np.random.default_rng(0).random(len(FEW)), penalize_exog=True)
    assert results.test_causality("y2") == results.test_causality("y2", ["y1", "y3"])


def test_one_pair_agrees_with_the_table_whatever_the_fit_the_units_and_the_order():
    results = fitted(MANY.data)
    table = results.edge_pvalues()
    assert results.test_causality("y4", "y9").pvalue == pytest.approx(table.loc["y9", "y4"])
    changed = (MANY.data * 10.0 ** np.linspace(-9, 9, 30)).iloc[:, ::-1]
    other = sv.SparseVAR(changed, 2).fit(lambda_coef=5).edge_pvalues()
    np.testing.assert_allclose(other.iloc[::-1, ::-1], table, atol=1e-3)


@pytest.mark.parametrize("errors", ["normal", "student", "garch", "common garch"])
def test_size_and_power_with_more_predictors_than_rows(errors):
    null, real = [], []
    for seed in range(4):
        data, truth = simulate(40, 75, "sparse", errors, seed)
        pvalues, edges = off_diagonal(fitted(data).edge_pvalues()), off_diagonal(truth)
        null += list(pvalues[~edges])
        real += list(pvalues[edges])
    assert 0.025 < np.mean(np.less(null, 0.05)) < 0.065
    assert np.mean(np.less(real, 0.05)) > 0.55


def test_an_effect_on_the_variance_is_not_an_effect_on_the_mean():
    """The plain F test rejects about a quarter of these."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(10):
        x = rng.standard_normal((300, 1))
        results = sv.MRCE(x * rng.standard_normal((300, 20)), x).fit(**UNTUNED)
        rejected.append(results.edge_pvalues() < 0.05)
    assert np.mean(rejected) < 0.09


@pytest.mark.parametrize("size", [3, 20], ids=["jointly", "pair by pair"])
def test_blocks_hold_their_size_and_find_an_edge(size):
    coefs, rejected = 0.3 * np.eye(40), []
    coefs[20, 0] = 0.9
    first, second = list(range(size)), list(range(20, 20 + size))
    for seed in range(12):
        results = fitted(sv.simulate_var(coefs, 70, seed=seed), 1)
        tests = results.test_causality(first, second), results.test_causality(second, first)
        rejected.append([test.conclusion == "reject" for test in tests])
        assert rejected[-1] == [test.pvalue < 0.05 for test in tests]
    false, true = np.sum(rejected, axis=0)
    assert false <= 2
    assert true >= 11


def test_the_graph_at_a_false_discovery_rate_is_benjamini_and_hochbergs():
    results = sv.SparseVAR(sv.simulate_network(10, 150, seed=0).data, 2).fit(lambda_coef=50)
    table = results.edge_pvalues()
    pairs = table.stack()[lambda s: [a != b for a, b in s.index]]
    expected = pairs[pairs <= pairs[pairs <= 0.1 * pairs.rank(method="max") / len(pairs)].max()]
    assert len(expected) >= 5
    graph = results.directed_graph(self_loops=False, fdr=0.1)
    assert {(a, b): p for a, b, p in graph.edges(data="pvalue")} == expected.to_dict()
    # The fit kept nothing, so the coefficients are unpenalised: 0.4 and 0.2 in truth.
    assert results.edges().empty
    assert results.edges(fdr=0.01)["coefficient"].median() == pytest.approx(0.6, abs=0.1)


def test_edges_and_the_summary_show_pvalues():
    results = sv.SparseVAR(FEW, 1).fit()
    edges = results.edges(pvalues=True).set_index(["source", "target"])
    pvalue = results.edge_pvalues().loc[edges.index[-1]]
    assert edges["pvalue"].iloc[-1] == pvalue
    assert f"{pvalue:.2g}" in str(results.summary(pvalues=True))


def test_a_regression_tests_its_groups_and_its_predictors():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((400, 4)), columns=list("abcd"))
    y = pd.DataFrame(rng.standard_normal((400, 2)), columns=["u", "v"])
    y["u"] += 0.3 * x["a"]
    results = sv.MRCE(y, x, groups=["g", "h", "g", "h"]).fit()
    judge = sm.OLS(y["v"], sm.add_constant(x)).fit()
    assert results.edge_pvalues().loc["h", "v"] == pytest.approx(judge.f_test("b, d").pvalue, 0.05)
    assert results.test_causality("v", "c").pvalue == pytest.approx(judge.pvalues["c"], 0.05)
    assert set(results.directed_graph(fdr=0.01).edges) == {("a", "u"), ("c", "u")}


def test_a_contemporaneous_test_is_the_t_test_of_one_error_on_the_others():
    data = sv.simulate_network(3, 600, seed=0).data
    lags = [data.shift(lag) for lag in (1, 2)]
    others = sm.add_constant(pd.concat([data[["y2", "y3"]], *lags], axis=1)[2:].to_numpy())
    judge = sm.OLS(data["y1"].to_numpy()[2:], others).fit()
    table = fitted(data).edge_pvalues("contemporaneous")
    assert table.loc["y1", "y3"] == table.loc["y3", "y1"] == pytest.approx(judge.pvalues[2], 0.03)


def test_contemporaneous_tests_with_more_series_than_rows():
    results = fitted(sv.simulate_network(70, 60, seed=0).data)
    distance = np.abs(np.subtract.outer(np.arange(70), np.arange(70)))
    pvalues = results.edge_pvalues("contemporaneous").to_numpy()
    assert 0.025 < np.mean(pvalues[distance > 1] < 0.05) < 0.07
    assert np.mean(pvalues[distance == 1] < 0.05) > 0.6
    assert results.edges("contemporaneous", fdr=0.05)["weight"].median() > 0.3


@pytest.mark.filterwarnings("ignore::sparsevar.DataWarning")
@pytest.mark.parametrize("rows", [30, 400])
def test_constant_and_repeated_series_give_no_evidence(rows):
    data = FEW[:rows].assign(flat=1.0, twice=2 * FEW["y1"])
    results = fitted(data)
    table = results.edge_pvalues()
    assert (table.loc[["flat", "y1", "twice"]] == 1).all(axis=None)
    assert table["flat"].min() > 0.99
    assert off_diagonal(results.edge_pvalues("contemporaneous").notna()).all()
    assert results.test_causality(["y2", "y3"], "flat").conclusion == "fail to reject"


def test_after_a_robust_fit_one_wild_row_does_not_hide_the_edges():
    wild = FEW[:200].add(40 * (np.arange(200) == 90), axis=0)
    clean = fitted(wild.drop(90), 1, time=False).test_causality("y3", "y2")
    robust = sv.SparseVAR(wild).fit(robust=True).test_causality("y3", "y2")
    assert robust.test_statistic == pytest.approx(clean.test_statistic, rel=0.15)
    assert fitted(wild, 1).test_causality("y3", "y2").test_statistic < clean.test_statistic / 2


def test_pairs_that_the_prior_rules_out_are_not_tested():
    results = sv.SparseVAR(FEW).fit(prior=sv.Prior(forbidden=[("y2", "y3")]))
    assert results.edge_pvalues().isna().stack().loc[lambda s: s].index.tolist() == [("y2", "y3")]
    assert not results.directed_graph(fdr=0.5).has_edge("y2", "y3")


def test_filled_cells_are_no_evidence():
    """A series that starts late says no more about its edges than the rows it has."""
    late = FEW[:600].assign(y3=FEW["y3"][450:600])
    results = sv.SparseVAR(late, missing="em").fit(lambda_coef=0, lambda_precision=0)
    filled = results.test_causality("y3", "y2").test_statistic
    observed = fitted(late[450:], 1).test_causality("y3", "y2").test_statistic
    assert 0.4 < filled / observed < 1.2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda results: results.test_causality("y9", "y1"), "caused.*'y9'"),
        (lambda results: results.test_causality("y1", 3), "causing.*3"),
        (lambda results: results.test_causality([], "y1"), "caused is empty"),
        (lambda results: results.test_causality("y1", kind="lr"), "kind"),
        (lambda results: results.directed_graph(fdr=10), "fdr"),
        (lambda results: fitted(FEW, 0).test_causality("y1", "y2"), "lags=0"),
    ],
)
def test_bad_requests_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call(fitted(FEW))


def test_forward_selection_adds_the_column_that_lowers_the_residuals_most():
    rng = np.random.default_rng(0)
    x = unit_columns(rng.standard_normal((60, 8)) + rng.standard_normal((60, 1)))[0]
    y = unit_columns(x[:, [1, 4, 6]] @ [[3], [-2], [1]] + 0.02 * rng.standard_normal((60, 1)))[0]
    entries = forward_selection(x.T @ x, y.T @ x, 60, np.full((1, 8), 5.0), np.arange(8)).entries[0]
    chosen = []
    for _ in range(np.isfinite(entries).sum()):
        left = [j for j in range(8) if j not in chosen]
        chosen.append(min(left, key=lambda j: sm.OLS(y, x[:, [*chosen, j]]).fit().ssr))
    assert {1, 4, 6} <= set(chosen)
    assert entries[chosen].tolist() == list(range(len(chosen)))


@pytest.mark.parametrize("kind", ["directed", "contemporaneous"])
def test_short_wide_noise_seldom_has_a_discovery(kind):
    """With no edge at all, the false discovery rate is the chance of finding any."""
    found = []
    for seed in range(20):
        noise = np.random.default_rng(seed).standard_normal((3, 10, 30))
        results = sv.SparseVAR(noise, center_times=True).fit(lambda_coef=1, lambda_precision=1)
        found.append(len(results.edges(kind, fdr=0.1).query("source != target")) > 0)
    assert sum(found) <= 5
