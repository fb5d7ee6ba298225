import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import sparsevar as sv

LEAST_SQUARES = {"lambda_coef": 0, "lambda_precision": 0}
COEFS = [[0.7, 0, 0], [0.4, -0.5, 0], [0, 0.3, 0.2]]
SIGMA = [[1, 0.5, 0], [0.5, 2, -0.4], [0, -0.4, 1]]
DATES = pd.date_range("2001-01-01", periods=120, freq="MS", name="month")
DATA = sv.simulate_var(COEFS, 120, sigma_u=SIGMA, seed=0).set_axis(DATES)


@pytest.fixture(scope="module")
def res():
    return sv.SparseVAR(DATA, 2).fit(**LEAST_SQUARES)


def test_a_constant_series_does_not_count(res):
    with pytest.warns(sv.DataWarning, match="peg"):
        pegged = sv.SparseVAR(DATA.assign(peg=1.0), 2).fit(**LEAST_SQUARES)
    for band in (None, (2, 5)):
        ours, expected = (fit.connectedness(20, band=band) for fit in (pegged, res))
        assert (ours.total, ours.within) == pytest.approx((expected.total, expected.within))


def test_margins_stay_apart_from_series_of_their_name():
    table = sv.SparseVAR(DATA.set_axis(["TO", "TO_", "FROM"], axis=1)).fit().connectedness().table
    assert list(table.index[3:]) == ["TO__", "NET"] and table.columns[-1] == "FROM_"


def test_a_separate_fit_says_what_it_leaves_out_only_when_there_is_something():
    with pytest.warns(sv.DataWarning, match="separate.*diagonal"):
        sv.SparseVAR(DATA).fit("separate").connectedness()
    unrelated = sv.SparseVAR(sv.simulate_var(COEFS, 120, seed=0)).fit("separate")
    assert unrelated.connectedness().total > 0


@pytest.mark.parametrize("horizon", [40, 41])
@pytest.mark.parametrize("kind", ["generalized", "orthogonalized"])
def test_bands_add_up(res, horizon, kind):
    bands = [(2, 4), (4, 10), (10, None)]  # At 40, a frequency lies on each border.
    parts = sum(res.connectedness(horizon, kind, band=band).table for band in bands)
    pd.testing.assert_frame_equal(parts, res.connectedness(horizon, kind).table, atol=1e-10)


def test_a_band_holds_its_share_of_an_autoregressions_spectrum():
    fit = sv.SparseVAR(DATA["y1"]).fit(**LEAST_SQUARES)
    slope = fit.coefs.item()
    slow = 2 / np.pi * np.arctan((1 + slope) / (1 - slope) * np.tan(np.pi / 12))
    share = fit.connectedness(3001, band=(12, np.inf)).pairwise.iloc[0, 0]
    assert share == pytest.approx(100 * slow, abs=0.1)


def test_barunik_and_krehliks_totals(data_dir):
    data = pd.read_csv(data_dir / "frequency_example.csv")
    fit = sv.SparseVAR(data, 2).fit(**LEAST_SQUARES)
    high, low = (fit.connectedness(101, band=band) for band in [(2, 8), (8, None)])
    figures = [high.total, low.total, high.within, low.within]
    assert np.round(figures, 2).tolist() == [1.93, 58.24, 15.19, 66.71]


@pytest.mark.parametrize(
    ("band", "message"),
    [(8, "shortest and the longest"), ((8, 2), "must rise"), ((0.78, 3.15), "radians"),
     ((2, 8), "horizon=10 is too short"), ((3.5, 4), "wider band")],
)  # fmt: skip
def test_impossible_bands_are_refused(res, band, message):
    with pytest.raises((TypeError, ValueError), match=message):
        res.connectedness(band=band)


def test_rolling_least_squares_is_statsmodels_in_each_window(res):
    rolling = res.rolling_connectedness(60, 5, "orthogonalized", step=30)
    pd.testing.assert_index_equal(rolling.total.index, DATES[59::30])
    for date in rolling.total.index:
        shares = 100 * VAR(DATA[:date].iloc[-60:]).fit(2).fevd(5).decomp[:, -1] * (1 - np.eye(3))
        assert rolling.total[date] == pytest.approx(shares.sum() / 3)
        np.testing.assert_allclose(rolling.to_others.loc[date], shares.sum(axis=0))
        np.testing.assert_allclose(rolling.net.loc[date], shares.sum(axis=0) - shares.sum(axis=1))


def test_a_tuned_rolling_index_follows_a_crisis_without_jumps():
    def errors(rho, rows, seed):
        sigma_u = (1 - rho) * np.eye(12) + rho
        return sv.simulate_var(0.3 * np.eye(12), rows, sigma_u=sigma_u, seed=seed)

    data = pd.concat([errors(0, 140, 0), errors(0.5, 70, 1)], ignore_index=True)
    model = sv.SparseVAR(data)
    total = model.fit().rolling_connectedness(70, step=3).total
    untuned = model.fit(lambda_coef=10, lambda_precision=0).rolling_connectedness(70, step=3).total
    assert total.loc[:139].mean() < 12
    assert total.iloc[-1] == pytest.approx(100 * (1 - 1 / (1 + 11 * 0.5**2)), abs=10)
    assert (total - untuned).diff().abs().max() < 3


@pytest.mark.parametrize(
    "options",
    [{}, {"lambda_coef": 0.1}, {"lambda_precision": 0.1}, {"select": "cv", "factors": 1},
     {"precision": np.linalg.inv(SIGMA)},
     {"method": "pwgl", "penalty": sv.Lasso(per_response=True)}],
)  # fmt: skip
def test_rolling_needs_neither_the_original_result_nor_one_worker(options, tmp_path):
    fit = sv.SparseVAR(DATA).fit(**options)
    fit.save(tmp_path / "fit")
    expected = fit.rolling_connectedness(90, step=30)
    with joblib.parallel_config(backend="threading"):
        again = sv.load(tmp_path / "fit").rolling_connectedness(90, step=30, n_jobs=2)
    pd.testing.assert_frame_equal(again.net, expected.net, atol=1e-3)
    assert expected.total.mean() == pytest.approx(fit.connectedness().total, abs=8)


@pytest.mark.filterwarnings("ignore:Missing cells leave")
@pytest.mark.parametrize("missing", ["drop", "em"])
def test_a_window_leaves_out_a_series_that_it_lacks_and_impossible_ones_are_refused(missing):
    holed = DATA.copy()
    holed.iloc[[5, *range(40, 80)], 0] = np.nan
    fit = sv.SparseVAR(holed, missing=missing).fit()
    rolling = fit.rolling_connectedness(40, step=40)
    assert rolling.net.isna().to_numpy().sum(axis=1).tolist() == [0, 1, 0]
    others = sv.SparseVAR(DATA.iloc[40:80, 1:]).fit().rolling_connectedness(40)
    np.testing.assert_allclose(rolling.to_others.iloc[1, 1:], others.to_others.iloc[0])
    with pytest.raises(ValueError, match="exceeds the sample's 120 rows"):
        fit.rolling_connectedness(121)
    with pytest.raises(ValueError, match="window=3 needs at least"):
        fit.rolling_connectedness(3)


def test_rolling_plots_show_the_tables(res):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(2)
    rolling = res.rolling_connectedness(100, 20, band=(2, 8), step=5)
    rolling.plot(ax=axes[0])
    rolling.plot("y2", ax=axes[1])
    assert "cycles of 2 to 8 rows" in axes[0].get_title()
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), rolling.total)
    np.testing.assert_array_equal(axes[1].lines[1].get_ydata(), rolling.from_others["y2"])
