"""What a backtest does with the user's own functions, and the accounts of its portfolios."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparsevar as sv
from tests import judges

FIXED = {"lambda_coef": 0.02, "lambda_precision": 0.02}
OPTIONS = {"start": 100, "refit_every": 30, "fits": {"fit": FIXED}}
DAYS = pd.bdate_range("2024-01-01", periods=130)
RETURNS = judges.chain(130).set_axis(DAYS) / 50
MODEL = sv.SparseVAR(RETURNS)


def last(past, steps):
    return past.iloc[[-1] * steps, ::-1]


def test_a_rival_is_scored_like_the_rest():
    backtest = MODEL.backtest(horizon=2, rivals={"last": last}, **OPTIONS)
    assert backtest.models == ("fit", "last", "mean", "random_walk", "ar")
    scores, points = backtest.scores(), ["mafe", "rmse", "relative_mse", "r2"]
    assert_allclose(scores.loc["last", points], scores.loc["random_walk", points])
    assert scores.loc["last"].drop(columns=points).isna().all(axis=None)
    assert backtest.diebold_mariano("fit", "last") == backtest.diebold_mariano("fit", "random_walk")
    assert "last" not in backtest.pit()
    assert "nan" not in str(backtest.summary())
    with pytest.raises(ValueError, match="'last' gives only points"):
        backtest.diebold_mariano("fit", "last", "crps")


def test_a_rival_sees_only_its_own_copy_of_the_window():
    seen = []

    def vandal(past, steps):
        seen.append(past.copy())
        past.iloc[:] = 0.0
        return np.zeros((steps, 3))

    model = sv.SparseVAR(np.exp(RETURNS.cumsum()), transform="log_diff")
    options = {"window": 40, "transformed": True, **OPTIONS}
    backtest = model.backtest(rivals={"vandal": vandal, "last": last}, **options)
    pd.testing.assert_frame_equal(seen[5], RETURNS[65:105])
    rmse = backtest.scores("model")["rmse"]
    assert rmse["last"] == pytest.approx(rmse["random_walk"])
    assert rmse["fit"] == model.backtest(**options).scores("model").loc["fit", "rmse"]


@pytest.mark.parametrize(
    ("rival", "message"),
    [
        (lambda past, steps: 1 / 0, "raised ZeroDivisionError"),
        (lambda past, steps: past.tail(3), r"returned the shape \(3, 3\).*\(2, 3\)"),
        (lambda past, steps: None, "returned a NoneType"),
        (lambda past, steps: past.tail(2)[["a", "c"]], "returned no finite number for 'b'"),
    ],
)
def test_a_failing_rival_is_named_with_its_origin(rival, message):
    with pytest.raises(ValueError, match=f"rival 'mine', at origin 2024-05-17, {message}"):
        MODEL.backtest(horizon=2, rivals={"mine": rival}, **OPTIONS)


@pytest.mark.parametrize("volatility", ["constant", "dynamic"])
@pytest.mark.parametrize("rule", ["minimum_variance", "mean_variance"])
def test_weights_are_optimal_for_the_forecast_of_a_fit(rule, volatility):
    options = {"start": 100, "refit_every": 30, "volatility": volatility}
    weights = MODEL.backtest(portfolio=rule, **options).portfolio.weights.loc["sparsevar"]
    res = sv.SparseVAR(RETURNS[:100]).fit()
    mean = res.forecast(history=RETURNS[:111]).to_numpy()[0] * (rule == "mean_variance")
    covariance = res.forecast_cov(history=RETURNS[:111], volatility=volatility)[0]
    cp = pytest.importorskip("cvxpy")
    w = cp.Variable(3)
    utility = mean @ w - 2.5 * cp.quad_form(w, covariance)
    cp.Problem(cp.Maximize(1e4 * utility), [cp.sum(w) == 1]).solve()
    assert_allclose(weights.loc[DAYS[110]], w.value, atol=1e-4)


def test_the_table_is_that_of_an_account_kept_in_money():
    weights = pd.Series({"c": 0.9, "b": -0.4, "a": 0.3})
    backtest = MODEL.backtest(portfolio=lambda mean, covariance: weights, **OPTIONS)
    wealth, holdings, earned, traded = 1.0, None, [], []
    for _, row in RETURNS[100:].iterrows():
        wanted = wealth * weights
        traded.append(np.nan if holdings is None else (wanted - holdings).abs().sum() / wealth)
        holdings = wanted * (1 + row)
        earned.append((holdings - wanted).sum() / wealth)
        wealth += (holdings - wanted).sum()
    gross, turnover = pd.Series(earned), pd.Series(traded)
    net = gross - 0.002 * turnover.fillna(0)
    promised = np.sqrt(weights @ RETURNS[:100].cov(ddof=0) @ weights)
    expected = [4 * gross.mean(), 2 * gross.std(), 2 * promised, 2 * gross.mean() / gross.std()]
    expected += [turnover.mean(), 4 * net.mean(), 2 * net.mean() / net.std()]
    portfolio = pickle.loads(pickle.dumps(backtest)).portfolio
    assert_allclose(portfolio.scores(cost=0.002, periods_per_year=4).loc["mean"], expected)
    assert_allclose(portfolio.returns["equal_weights"], RETURNS[100:].mean(axis=1))
    assert "read as simple returns" in str(backtest.summary())
    pytest.importorskip("matplotlib")
    line = portfolio.plot(cost=0.002).axes[0].lines[0]
    assert_allclose(line.get_ydata(), (1 + net).cumprod())


def test_prices_and_log_returns_give_the_same_simple_returns():
    options = {"portfolio": "mean_variance", "refit_every": 30, "fits": {"fit": FIXED}}
    prices = sv.SparseVAR(np.exp(RETURNS.cumsum()), transform="log_diff").backtest(100, **options)
    percent = sv.SparseVAR(100 * RETURNS[1:]).backtest(99, returns="log_percent", **options)
    models = ["fit", "mean", "ar", "equal_weights"]
    assert_allclose(prices.portfolio.returns[models], percent.portfolio.returns[models], atol=1e-6)
    assert_allclose(prices.portfolio.returns["equal_weights"], np.expm1(RETURNS[100:]).mean(axis=1))


def test_the_move_in_prices_across_a_holiday_is_earned():
    prices = np.exp(RETURNS.cumsum())
    prices.iloc[110] = np.nan
    model = sv.SparseVAR(prices, transform="log_diff", missing="em")
    returns = model.backtest(portfolio="minimum_variance", **OPTIONS).portfolio.returns
    assert_allclose(returns["equal_weights"], prices.dropna().pct_change()[100:].mean(axis=1))


def test_the_moments_of_log_returns_are_converted():
    seen, data = [], 20 * RETURNS[:101] + 0.2
    sv.SparseVAR(data, 0).backtest(
        100, returns="log", portfolio=lambda *moments: seen.append(moments) or np.ones(3)
    )
    rng, past = np.random.default_rng(0), data[:100]
    simple = np.expm1(rng.multivariate_normal(past.mean(), past.cov(ddof=0), 200_000))
    assert_allclose(seen[1][0], simple.mean(axis=0), atol=0.01)
    assert_allclose(seen[1][1], np.cov(simple.T), atol=0.02)


def test_only_assets_with_a_return_at_the_origin_are_held():
    data = RETURNS.assign(stale=0.0)
    data.iloc[110:, 0] = np.nan
    with pytest.warns(sv.DataWarning, match="'stale': constant"):
        backtest = sv.SparseVAR(data, missing="em").backtest(
            portfolio="minimum_variance", **OPTIONS
        )
    weights = backtest.portfolio.weights
    assert_allclose(weights.sum(axis=1), 1)
    assert not weights["stale"].any()
    assert (weights["a"] != 0).tolist() == ([True] * 11 + [False] * 19) * 5
    assert np.isfinite(backtest.scores()).all(axis=None)


@pytest.mark.parametrize(("data", "hint"), [(100 * RETURNS, "percent"), (9 + RETURNS, "prices")])
def test_series_that_cannot_be_simple_returns_are_doubted(data, hint):
    with pytest.warns(sv.DataWarning, match=hint):
        sv.SparseVAR(data).backtest(portfolio="minimum_variance", **OPTIONS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"portfolio": "best"}, "must be one of"),
        ({}, {"returns": "log"}, "no effect without portfolio"),
        ({}, {"portfolio": "mean_variance", "horizon": [2]}, "must include 1"),
        ({"transform": "diff"}, {"portfolio": "mean_variance"}, "prices and transform='log_diff'"),
        ({"replicates": np.arange(130) // 120}, {"portfolio": "mean_variance"}, "replicates"),
        ({}, {"portfolio": lambda mean, covariance: [1.0]}, "'fit' at origin 2024-05-17"),
        ({}, {"rivals": {"fit": last}}, "'fit' is the name of"),
        ({}, {"seed": 1}, "no effect without errors"),
    ],
)
def test_what_cannot_work_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        sv.SparseVAR(RETURNS, **model).backtest(**options, **OPTIONS)
