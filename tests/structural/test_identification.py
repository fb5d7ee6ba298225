"""Each identification against a known, asymmetric impact matrix."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import sparsevar as sv

LEAST_SQUARES = {"lambda_coef": 0, "lambda_precision": 0}
COEFS = np.array([[0.5, 0.0, 0.2], [0.3, 0.2, 0.0], [0.0, -0.4, 0.4]])
IMPACT = np.array([[1.0, 0.6, -0.4], [-0.7, 1.2, 0.3], [0.5, -0.8, 0.9]])


def economy(impact, rows=3000, seed=0):
    """The data, by month, and the true shocks."""
    shocks = np.random.default_rng(seed).standard_normal((rows, 3))
    values = shocks @ impact.T
    for t in range(1, rows):
        values[t] += COEFS @ values[t - 1]
    months = pd.period_range("1750-01", periods=rows, freq="M")
    return (pd.DataFrame(each, months, list("abc")) for each in (values, shocks))


DATA, SHOCKS = economy(IMPACT)
NEWS = SHOCKS["b"] + 0.7 * np.random.default_rng(1).standard_normal(len(DATA))
RESULTS = sv.SparseVAR(DATA).fit("minnesota")
SHORT = sv.SparseVAR(DATA[:300]).fit("minnesota")
PATTERN = pd.DataFrame(np.sign(IMPACT), list("abc"), list("abc"))
SCHEMES = [
    sv.Recursive(["c", "a"]),
    sv.LongRun(),
    sv.Instrument(NEWS[50:], "b"),
    sv.Signs({"b": 1, "c": -1}, 1, rotations=500),
]


def test_an_ordering_recovers_a_permuted_triangle_and_is_statsmodels_reordering():
    truth = IMPACT * [[1, 0, 1], [1, 1, 1], [0, 0, 1]]
    data, _ = economy(truth)
    results = sv.SparseVAR(data).fit(**LEAST_SQUARES)
    values = results.irf(4, identification=sv.Recursive(["c", "a", "b"])).values
    np.testing.assert_allclose(values[0], truth, atol=0.06)
    judge = VAR(data[["c", "a", "b"]].to_numpy()).fit(1).orth_ma_rep(4)
    np.testing.assert_allclose(values, judge[:, [1, 2, 0]][:, :, [1, 2, 0]], atol=2e-3)


def test_long_run_restrictions_recover_the_impact_and_match_the_closed_form():
    truth = (np.eye(3) - COEFS) @ np.array([[2.0, 0, 0], [-1.0, 1.5, 0], [0.7, 1.1, 1.2]])
    data, _ = economy(truth)
    results = sv.SparseVAR(data).fit(**LEAST_SQUARES)
    responses = results.irf(80, identification=sv.LongRun(), cumulative=True)
    np.testing.assert_allclose(responses.values[0], truth, atol=0.12)
    judge = VAR(data.to_numpy()).fit(1)
    total = judge.long_run_effects()
    summed = np.linalg.cholesky(total @ judge.sigma_u_mle @ total.T)
    np.testing.assert_allclose(responses.values[-1], summed, atol=1e-4)
    lower, upper = responses.bands(n_resamples=20)
    assert np.abs([lower[-1, 0, 1:], upper[-1, 0, 1:]]).max() < 1e-9 < np.min(upper[0] - lower[0])
    backward = results.irf(80, identification=sv.LongRun(["c", "b", "a"]), cumulative=True)
    np.testing.assert_allclose(np.tril(backward.values[-1], -1), 0, atol=1e-9)


def test_long_run_restrictions_need_a_stable_fit():
    with pytest.warns(sv.StabilityWarning):
        results = sv.SparseVAR(sv.simulate_var([[1.1]], 60, burn_in=0, seed=0)).fit()
    with pytest.raises(ValueError, match="not stable"):
        results.irf(identification=sv.LongRun())


def test_an_instrument_on_part_of_the_sample_recovers_its_shock():
    import statsmodels.api as sm

    scheme = sv.Instrument(-NEWS[1000:], "b")
    responses = RESULTS.irf(3, identification=scheme)
    np.testing.assert_allclose(responses.values[0, :, 0], IMPACT[:, 1], atol=0.08)
    stage = sm.OLS(RESULTS.resid["b"][999:], sm.add_constant(NEWS[1000:])).fit(cov_type="HC1")
    assert responses.first_stage_f == pytest.approx(float(stage.fvalue))
    shares = RESULTS.fevd(1, identification=scheme).decomp[:, 0, 0]
    np.testing.assert_allclose(shares, IMPACT[:, 1] ** 2 / (IMPACT**2).sum(axis=1), atol=0.06)
    parts = RESULTS.historical_decomposition(identification=scheme).to_frame("c")
    assert list(parts) == ["b", "other shocks", "baseline"]
    reach = [np.linalg.matrix_power(COEFS, step)[2] @ IMPACT[:, 1] for step in range(30)]
    assert np.corrcoef(np.convolve(SHOCKS["b"], reach)[1:3000], parts["b"])[0, 1] > 0.99


@pytest.mark.parametrize("stamped", [False, True])
def test_an_instrument_is_matched_by_date_however_that_is_written(stamped):
    data, news = DATA[-200:], NEWS[-120:]
    results = sv.SparseVAR(data.to_timestamp() if stamped else data).fit("minnesota")
    days = news.index.to_timestamp(how="end").normalize()
    forms = [
        news.set_axis(days)[::-1],
        news.set_axis(days.strftime("%Y-%m-%d")).to_frame(),
        news.reindex(data.index).to_numpy(),
    ]
    expected = results.irf(identification=sv.Instrument(news, "b")).values
    for form in forms:
        np.testing.assert_allclose(
            results.irf(identification=sv.Instrument(form, "b")).values, expected
        )


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (NEWS[1000:], "0 of the rows"),
        (NEWS.to_numpy()[:100], "no dates"),
        (0 * NEWS, "constant"),
        (pd.concat([NEWS, NEWS[:1]]), "several values"),
        (NEWS[::3].set_axis(NEWS.index[::3].asfreq("Q")), "longer than"),
        (NEWS[::3].to_timestamp(), "every 3 periods"),
    ],
)
def test_an_unusable_instrument_is_refused(series, message):
    with pytest.raises(ValueError, match=message):
        SHORT.irf(identification=sv.Instrument(series, "b"))


def test_a_weak_instrument_warns_and_a_noisier_one_has_wider_bands():
    with pytest.warns(sv.DataWarning, match="weak"):
        SHORT.irf(identification=sv.Instrument(NEWS.shift(5), "b"))
    exact, noisy = (
        np.ptp(SHORT.irf(0, identification=sv.Instrument(z, "b")).bands(0.2, n_resamples=60), 0)
        for z in (SHOCKS["b"], NEWS[:100])
    )
    assert noisy.mean() > 1.3 * exact.mean()


def test_signs_bracket_the_true_impact():
    responses = RESULTS.irf(0, identification=sv.Signs(PATTERN))
    impact = responses.values[0]
    assert (np.sign(impact) == PATTERN).all(axis=None)
    np.testing.assert_allclose(impact @ impact.T, RESULTS.sigma_u)
    np.testing.assert_allclose(
        impact, IMPACT, atol=0.5
    )  # Signs give a set, and this is its middle.
    lower, upper = np.array(responses.bands(0.05, n_resamples=100))[:, 0]
    assert ((lower < IMPACT) & (upper > IMPACT) & (lower * upper > 0)).all()


def test_the_share_of_rotations_kept_is_the_angle_between_two_errors():
    correlation = np.corrcoef(RESULTS.resid.T)[1, 2]
    responses = RESULTS.irf(identification=sv.Signs({"b": "+", "c": "-"}))
    assert responses.share_kept == pytest.approx(np.arccos(correlation) / np.pi, abs=0.015)
    assert "rotations kept" in repr(responses)


def test_signs_hold_up_to_the_horizon_or_none_is_kept():
    signs = sv.Signs({"demand": {"a": 1, "b": 1}}, horizon=3)
    assert (SHORT.irf(3, identification=signs).bands(n_resamples=20).lower[:, :2] >= 0).all()
    alternating = sv.SparseVAR(sv.simulate_var([[-0.6]], 100, seed=0)).fit()
    with pytest.raises(ValueError, match="None of 10,000 rotations"):
        alternating.irf(identification=sv.Signs({"y1": 1}, horizon=1))
    with pytest.raises(ValueError, match="must be 1, -1"):
        sv.Signs({"a": 0})


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: type(scheme).__name__)
@pytest.mark.parametrize("options", [{"method": "minnesota"}, {"lambda_coef": 0.01}], ids=str)
def test_responses_shares_and_history_agree_and_have_bands(scheme, options):
    results = SHORT.model.fit(**options)
    responses, shares = (
        results.irf(3, identification=scheme),
        results.fevd(4, identification=scheme),
    )
    variances = np.einsum("hii->hi", results.forecast_cov(4))[..., None]
    expected = np.cumsum(responses.values**2, axis=0) / variances
    np.testing.assert_allclose(shares.decomp, expected.swapaxes(0, 1), atol=1e-12)
    history = results.historical_decomposition(identification=scheme)
    parts = history.to_frame("a")
    assert np.ptp(parts["baseline"][100:]) < 1e-9  # So the shocks explain all the rest.
    named = parts.to_numpy()[None, :, : responses.values.shape[2]]
    for bands, values in [
        (responses.bands(n_resamples=20), responses.values),
        (shares.bands(n_resamples=20), shares.decomp),
        (history.bands(series="a", n_resamples=20), named),
    ]:
        assert np.mean((bands.lower - 1e-3 <= values) & (values <= bands.upper + 1e-3)) > 0.9
        assert np.mean(bands.upper - bands.lower) > 0.01
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(responses)).values, responses.values)


def test_a_hundred_basis_points_on_the_price_level():
    data = pd.DataFrame(
        {
            "prices": np.exp(DATA["a"].cumsum().cumsum() / 1e4),
            "output": DATA["b"].cumsum(),
            "rate": DATA["c"],
        }
    )[:300]
    results = sv.SparseVAR(data, transform=[6, 2, 1]).fit("minnesota")
    responses = results.irf(5, impulse="output", scale=2.0, levels=True)
    plain = results.irf(5, impulse="output").values[..., 0]
    plain *= 2 / plain[0, 1]
    expected = [plain[:, 0].cumsum().cumsum(), plain[:, 1].cumsum(), plain[:, 2]]
    np.testing.assert_allclose(responses.values[..., 0].T, expected)
    lower, upper = responses.bands(n_resamples=20)
    assert (
        lower[0, 1, 0] == upper[0, 1, 0] == 2 and lower[5, 1, 0] < expected[1][5] < upper[5, 1, 0]
    )
    squares = np.sum(results.irf(5, levels=True).values ** 2, axis=0)
    shares = results.fevd(6, levels=True).decomp[:, -1]
    np.testing.assert_allclose(shares, squares / squares.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"identification": sv.Recursive(["a", "d"])}, "'d'"),
        ({"identification": sv.Recursive(["a", "a"])}, "twice"),
        ({"identification": sv.LongRun(), "kind": "generalized"}, "kind="),
        ({"identification": "cholesky"}, "sv.Recursive"),
        ({"scale": 0}, "scale"),
    ],
)
def test_contradictions_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SHORT.irf(**options)
