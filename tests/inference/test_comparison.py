"""``compare_networks``."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsevar as sv
from benchmarks import negative_controls as controls
from benchmarks.negative_controls import UNTUNED

CHAIN = np.array([[0.4, 0.0, 0.0], [0.3, 0.3, 0.0], [0.0, -0.4, 0.2]])
CUT = CHAIN * [[1, 1, 1], [0, 1, 1], [1, 1, 1]]
UNITS = [1, 100, 0.01]
FIRST = sv.simulate_var(CHAIN, 900, sigma_u=0.3 + 0.7 * np.eye(3), seed=0) * UNITS
SECOND = sv.simulate_var(CUT, 600, sigma_u=2 * (0.4 + 0.6 * np.eye(3)), seed=1) * UNITS


def fitted(data, lags=1, **options):
    return sv.SparseVAR(data, lags, **options).fit(**UNTUNED)


def by_pair(comparison, kind="directed"):
    return comparison.edges(kind).set_index(["source", "target"])


@pytest.mark.parametrize("lags", [1, 2])
def test_a_directed_difference_is_walds_test_of_two_regressions(lags):
    found = by_pair(sv.compare_networks(fitted(FIRST, lags), fitted(SECOND, lags)))
    fits = []
    for data in (FIRST, SECOND):
        past = pd.concat([data.shift(lag + 1) for lag in range(lags)], axis=1).to_numpy()
        fits.append(sm.OLS(data["y3"].to_numpy(), sm.add_constant(past), "drop").fit())
    cells = 2 + 3 * np.arange(lags)
    gap = fits[1].params[cells] - fits[0].params[cells]
    covariance = sum(fit.cov_params()[np.ix_(cells, cells)] for fit in fits)
    judge = stats.chi2.sf(gap @ np.linalg.solve(covariance, gap), lags)
    assert found.loc[("y2", "y3"), "difference"] == pytest.approx(gap.sum())
    assert found.loc[("y2", "y3"), "pvalue"] == pytest.approx(judge, abs=0.01)
    assert found.index[0] == ("y1", "y2")


def test_a_contemporaneous_difference_is_fishers_z_test():
    found = by_pair(sv.compare_networks(fitted(FIRST), fitted(SECOND)), "contemporaneous")
    partials = []
    for data in (FIRST, SECOND):
        precision = np.linalg.inv(sm.tsa.VAR(data).fit(1).sigma_u)
        partials.append(-precision[0, 2] / np.sqrt(precision[0, 0] * precision[2, 2]))
    z = np.diff(np.arctanh(partials))[0] / np.sqrt(1 / 893 + 1 / 593)
    assert found.loc[("y1", "y3"), ["first", "second"]].tolist() == pytest.approx(partials)
    assert found.loc[("y1", "y3"), "pvalue"] == pytest.approx(2 * stats.norm.sf(abs(z)), abs=0.01)


def test_neither_the_order_of_the_fits_nor_of_their_columns_matters():
    one = sv.compare_networks(fitted(FIRST), fitted(SECOND))
    other = sv.compare_networks(fitted(SECOND), fitted(FIRST[["y2", "y3", "y1"]]))
    assert one.pvalue == pytest.approx(other.pvalue)
    pd.testing.assert_series_equal(by_pair(one)["difference"], -by_pair(other)["difference"])


def test_equal_arms_seldom_differ_and_a_removed_edge_is_found():
    equal, unequal = (
        np.sum([controls.comparison_outcome(controls.ARMS[name][1], seed) for seed in range(5)], 0)
        for name in ("simulated, no difference", "simulated, one edge removed")
    )
    assert equal[0] <= 1
    assert unequal[3] >= 4


@pytest.mark.filterwarnings("ignore:Each replicate has a level")
def test_levels_that_one_fit_removes_are_removed_from_both():
    rng = np.random.default_rng(0)
    plain, shifted = rng.standard_normal((2, 100, 8, 3))
    fits = fitted(plain), fitted(shifted + rng.standard_normal((100, 1, 3)))
    assert str(sv.compare_networks(*fits).summary()).count("the level of each replicate") == 2


def test_the_summary_and_the_plot_name_what_differs():
    names = {"y1": "<b>$a$"}
    comparison = sv.compare_networks(*(fitted(d.rename(columns=names)) for d in (FIRST, SECOND)))
    assert "1 of 9" in str(comparison.summary(fdr=0.01))
    assert "&lt;b&gt;" in comparison._repr_html_()
    ax = comparison.plot(fdr=0.01).axes[0]
    assert [label.get_text() for label in ax.texts] == ["<b>$a$ → y2"]
    np.testing.assert_allclose(ax.collections[1].get_offsets(), [[0.28, 0.0]], atol=0.1)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: fitted(SECOND.rename(columns={"y3": "z"})), "first has 'y3'.*second has 'z'"),
        (lambda: fitted(SECOND, 2), r"different lags, \[1\] and \[1, 2\]"),
        (lambda: fitted(SECOND, transform="diff"), "different transform"),
        (lambda: fitted([SECOND[:300], SECOND[300:]], center_replicates=True), "center_replicates"),
        (lambda: fitted(FIRST), "overlap"),
        (lambda: fitted(pd.concat([FIRST[-20:], SECOND], ignore_index=True)), "overlap: about 19"),
        (lambda: sv.SparseVAR(SECOND, regulators=["y1"]).fit(), "regulators="),
    ],
)
def test_fits_that_cannot_be_compared_are_refused_by_name(other, words):
    with pytest.raises(ValueError, match=words):
        sv.compare_networks(fitted(FIRST), other())


def test_coarse_answers_that_agree_by_chance_are_no_overlap():
    answers = np.random.default_rng(0).integers(1, 4, (500, 3))
    assert sv.compare_networks(fitted(answers[:250]), fitted(answers[250:])).pvalue > 0.01
    with pytest.raises(ValueError, match="overlap"):
        sv.compare_networks(fitted(answers[:270]), fitted(answers[250:]))
    with pytest.raises(TypeError, match=r"second must be what SparseVAR\(...\).fit\(\) returns"):
        sv.compare_networks(fitted(answers), sv.SparseVAR(answers))
