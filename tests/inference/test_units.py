"""Subjects as the units of a test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsevar as sv
from benchmarks.negative_controls import UNTUNED, autoregress


def people(seed, count=40, rows=200, series=4):
    """Each has coefficients and an error correlation of their own, which average zero."""
    rng = np.random.default_rng(seed)
    coefs = 0.3 * np.eye(series) + 0.15 * rng.standard_normal((count, series, series)) * np.tri(
        series, k=-1
    )
    shocks = rng.standard_normal((count, rows, series))
    tie = rng.uniform(-0.5, 0.5, (count, 1))
    shocks[..., 1] = tie * shocks[..., 0] + np.sqrt(1 - tie**2) * shocks[..., 1]
    return autoregress(shocks, coefs)


def unit_of(results):
    return next(row for row in str(results.summary(1, pvalues=True)).splitlines() if "Unit" in row)


def test_where_subjects_differ_the_test_is_a_t_test_over_them():
    values = people(0)
    results = sv.SparseVAR(values).fit(**UNTUNED)
    fits = [np.linalg.lstsq(own[:-1], own[1:], rcond=None)[0] for own in values]
    judge = np.abs(stats.ttest_1samp(fits, 0).statistic)
    ours, varied = stats.norm.isf(results.edge_pvalues() / 2), np.triu_indices(4, 1)
    np.testing.assert_allclose(ours[varied], judge[varied], atol=0.45)
    errors = [own[1:] - own[:-1] @ fit for own, fit in zip(values, fits, strict=True)]
    judge = stats.ttest_1samp([np.corrcoef(each.T)[0, 1] for each in errors], 0).pvalue
    assert results.edge_pvalues("contemporaneous").iloc[0, 1] == pytest.approx(judge, abs=0.15)
    assert results.test_causality(1, 0).pvalue == results.edge_pvalues().iloc[0, 1]


@pytest.mark.parametrize("lags", [1, 2])
def test_personal_effects_that_average_zero_are_no_edges(lags):
    """Tests over rows reject about 40% of these."""
    fits = [sv.SparseVAR(people(seed, 12), lags).fit(**UNTUNED) for seed in range(10)]
    directed = [fit.edge_pvalues().to_numpy()[np.triu_indices(4, 1)] for fit in fits]
    assert np.mean(np.less(directed, 0.05)) < 0.13
    assert sum(fit.edge_pvalues("contemporaneous").iloc[0, 1] < 0.05 for fit in fits) <= 2
    assert sum(fit.test_causality(3).pvalue < 0.05 for fit in fits) <= 2


def test_where_replicates_are_alike_a_few_of_them_cost_little_power():
    coefs = 0.3 * np.eye(10) + 0.2 * np.eye(10, k=-1)
    values = autoregress(np.random.default_rng(0).standard_normal((800, 10)), coefs)
    whole, cut = (sv.SparseVAR(each).fit(**UNTUNED) for each in (values, values.reshape(8, -1, 10)))
    ratios = np.log(cut.edge_pvalues().to_numpy()) / np.log(whole.edge_pvalues().to_numpy())
    assert np.median(ratios.diagonal(1)) > 0.7  # A t test over eight gives about 0.4.


@pytest.mark.parametrize(
    ("sizes", "unit"),
    [((8, 2, 2), "arm (8 "), ((2, 4, 2), "ID (8 "), ((2, 2, 3), "day (12 "), ((1, 2, 2), "rows")],
)
def test_the_unit_is_the_outermost_key_with_enough_groups(sizes, unit):
    index = pd.MultiIndex.from_product(map(range, (*sizes, 9)), names=["arm", "ID", "day", "time"])
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((len(index), 2)), index)
    assert unit in unit_of(sv.SparseVAR(table, replicates=["arm", "ID", "day"]).fit(**UNTUNED))
