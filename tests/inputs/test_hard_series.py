"""Tables that are read easily, but are hard to fit."""

import numpy as np
import pandas as pd
import pytest
from input_samples import FIXED, close, fit, monthly, series

import sparsevar as sv


def noise(n, k, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((n, k))).add_prefix("s")


def assert_sound(res):
    assert np.isfinite([res.aic, res.bic, res.hqic, res.llf]).all()
    assert np.linalg.eigvalsh(res.precision).min() > 0
    assert np.isfinite(res.get_forecast(3).conf_int()).all(axis=None)


def test_more_series_than_rows():
    assert_sound(sv.SparseVAR(noise(30, 40), 2).fit())


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_800_genes_in_two_replicates(data_dir):
    with pytest.warns(sv.DataWarning, match="unevenly"):
        model = sv.SparseVAR(pd.read_csv(data_dir / "arth800.csv"), replicates="replicate")
    res = model.fit("separate", lambda_coef=0.6)
    assert (res.nobs, res.neqs) == (20, 800)
    assert_sound(res)


def test_too_few_rows_says_how_many_are_needed():
    with pytest.raises(ValueError, match="at least 15 complete rows"):
        sv.SparseVAR(series(10), 12)
    assert sv.SparseVAR(series(15), 12).fit(lambda_coef=5.0, lambda_precision=1.0).nobs == 3


def test_a_constant_series_changes_nothing_else():
    data = series(100)
    with pytest.warns(sv.DataWarning, match="'flat': constant"):
        res = sv.SparseVAR(data.assign(flat=0.1), 2).fit()
    without = sv.SparseVAR(data, 2).fit()
    close(res.forecast(3), without.forecast(3).assign(flat=0.1))
    assert res.directed_graph().degree("flat") == res.contemporaneous_graph().degree("flat") == 0


def test_a_series_constant_within_a_fold_or_window():
    data = series(80).assign(late=np.r_[np.full(60, 2.0), noise(20, 1)["s0"]])
    with pytest.warns(sv.DataWarning, match="'late': constant within a validation fold"):
        sv.SparseVAR(data).fit(select="cv")
    with pytest.warns(sv.DataWarning, match="'late': constant"):
        test = sv.SparseVAR(data).backtest(50, refit_every=99, fits={"f": FIXED})
    close(test.forecasts.query("model == 'f' and series == 'late'")["forecast"], 2.0)


@pytest.mark.parametrize("shape", [(80, 6), (30, 40)])
@pytest.mark.parametrize(
    ("formula", "names"),
    [("-3 * s1 + 1", "'s1'"), ("s1 + s4", "'s1', 's4'"), ("s0 + 2 * s2 - s5", "'s0', 's2', 's5'")],
)
def test_dependent_series_are_named(shape, formula, names):
    data = noise(*shape)
    with pytest.warns(sv.DataWarning, match=f"series {names}, 'extra' are linearly dependent"):
        res = sv.SparseVAR(data.assign(extra=data.eval(formula))).fit()
    assert_sound(res)
    assert "nan" not in res.summary().as_text()


def test_the_total_of_more_series_than_rows_warns():
    data = noise(30, 40)
    data.insert(0, "total", data.sum(axis=1))
    with pytest.warns(sv.DataWarning, match="'total'.*linearly dependent"):
        assert_sound(sv.SparseVAR(data).fit())


def test_units_change_nothing():
    data, scale, shift = series(150), np.array([1e9, 1e-9, 1]), np.array([0, 0, 1e8])
    plain, scaled = sv.SparseVAR(data, 2).fit(), sv.SparseVAR(data * scale + shift, 2).fit()
    assert set(scaled.directed_graph().edges) == set(plain.directed_graph().edges)
    close((scaled.forecast(3) - shift) / scale, plain.forecast(3), 1e-5)


@pytest.mark.parametrize("lags", [0, 2])
def test_white_noise_forecasts_the_mean(lags):
    data = noise(300, 3) + 5
    res = sv.SparseVAR(data, lags).fit()
    forecast = res.get_forecast(2)
    close(forecast.predicted_mean.iloc[1], data[lags:].mean())
    close(forecast.se_mean.iloc[1], data[lags:].std(ddof=0), 1e-2)
    assert (len(res.directed_graph()), len(res.directed_graph().edges)) == (3, 0)
    assert "none" in res.summary().as_text()


def test_a_horizon_below_the_lag_order():
    data = series()
    res, rows = fit(data, 4), list(data.to_numpy())
    for _ in range(2):
        rows.append(res.intercept + sum(res.coefs[lag] @ rows[-1 - lag] for lag in range(4)))
    close(res.forecast(2), rows[-2:])


def test_everything_points_from_cause_to_effect():
    res = sv.SparseVAR(series(400)).fit()
    assert list(res.directed_graph(self_loops=False).edges) == [("a", "b")]
    assert res.params.loc["L1.a", "b"] == res.coefs[0, 1, 0] == pytest.approx(0.9, abs=0.1)
    responses = res.irf(1, "unit").irfs[1]
    assert (responses[1, 0], responses[0, 1]) == (res.coefs[0, 1, 0], 0)


def test_an_event_in_the_last_rows():
    event = (np.arange(80) >= 77) * 1.0
    data = series(80)
    data["b"] += 4 * event
    res = sv.SparseVAR(data, exog=pd.Series(event, name="event")).fit(select="cv")
    assert (res.nobs, res.params.loc["event", "b"]) == (79, pytest.approx(4, abs=1.5))


def test_grids_of_one_value_unsorted_or_too_narrow():
    model = sv.SparseVAR(series(150))
    assert model.fit(lambda_coef=[0.07]).lambda_coef == 0.07
    grid = [0.01, 3.0, 1e-4, 0.1, 0.03]
    close(model.fit(lambda_coef=grid).params, model.fit(lambda_coef=sorted(grid)).params)
    with pytest.warns(sv.SelectionWarning, match="lambda_coef"):
        assert model.fit(lambda_coef=[0.3, 0.4], adaptive=False).lambda_coef == 0.3


def test_twelve_lags_of_ninety_rows():
    model = sv.SparseVAR(monthly(90), 12)
    assert model.fit(select="cv").forecast(12).index[-1] == pd.Timestamp("2009-06-01")
    with pytest.raises(ValueError, match="horizon 12 then needs 92, but there are 90"):
        model.backtest(80, horizon=12)
    with pytest.raises(ValueError, match="first training window needs at least 15"):
        model.backtest(13, horizon=12)


def test_an_explosive_series_warns():
    data = series(80).assign(level=1.08 ** np.arange(80) + noise(80, 1)["s0"])
    with pytest.warns(sv.StabilityWarning, match="differencing"):
        res = sv.SparseVAR(data).fit()
    assert res.forecast()["level"].iloc[0] > data["level"].iloc[-1]


def test_genes_in_rows_fit_and_their_transpose_is_refused():
    table = noise(20_000, 12).rename(index="gene{}".format)
    assert sv.SparseVAR(table).fit(**FIXED).nobs == 19_999
    with pytest.raises(ValueError, match=r"20,000 series.*about \d+ GB.*transpose"):
        sv.SparseVAR(table.T).fit()
