"""What a backtest's portfolios earned."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_number
from sparsevar.evaluation.weights import Investor

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

COST = 0.001  # Ten basis points of the value traded.


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """What each model's weights would have earned. It is ``backtest(portfolio=...).portfolio``.

    Weights are set at each origin and held for one step. All returns here are simple ones, as
    fractions. A return that is missing counts as zero, and so does that of any cash.

    Attributes
    ----------
    models : tuple of str
        The backtest's models, and then "equal_weights".

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data / 100)
    >>> portfolio = model.backtest(80, refit_every=40, portfolio="minimum_variance").portfolio
    >>> portfolio.weights.loc["sparsevar"].shape, portfolio.returns.shape
    ((40, 4), (40, 5))
    """

    _investor: Investor
    _weights: Floats  # [origin, model, asset]
    _promised: Floats  # [origin, model]: the standard deviation that was forecast.
    _outcomes: Floats  # [origin, asset]: the simple returns that followed.
    _origins: pd.Index
    _targets: pd.Index
    _assets: pd.Index
    models: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def weights(self) -> pd.DataFrame:
        """One row per model and origin, and one column per asset; zero for one that is not held."""
        rows = pd.MultiIndex.from_product([self.models, self._origins], names=["model", "origin"])
        weights = self._weights.swapaxes(0, 1).reshape(len(rows), -1)
        return pd.DataFrame(weights, rows, self._assets.copy(), copy=True)

    @cached_property
    def _returns(self) -> Floats:
        return np.einsum("oma,oa->om", self._weights, self._outcomes)

    @property
    def returns(self) -> pd.DataFrame:
        """Each model's return before costs, by the time at which it was earned."""
        return pd.DataFrame(self._returns, self._targets.copy(), list(self.models), copy=True)

    @property
    def turnover(self) -> pd.DataFrame:
        """The share of wealth bought or sold for each row of ``returns`` but the first."""
        wealth = 1 + self._returns[:-1, :, None]
        grown = self._weights[:-1] * (1 + self._outcomes[:-1, None])
        drifted = grown / np.where(wealth > 0, wealth, np.inf)  # After ruin, all is bought anew.
        traded = np.abs(self._weights[1:] - drifted).sum(axis=2)
        return pd.DataFrame(traded, self._targets[1:].copy(), list(self.models))

    def _net_returns(self, cost: float) -> pd.DataFrame:
        net = self.returns
        net.iloc[1:] -= check_number("cost", cost, 0, 1) * self.turnover.to_numpy()
        return net

    def scores(self, *, cost: float = COST, periods_per_year: float = 1) -> pd.DataFrame:
        """Return, risk and trading, with one row per model.

        Parameters
        ----------
        cost : float
            What a trade costs, as a share of its value. The first purchase is free.
        periods_per_year : float
            Annualise by this many steps, such as 252. Turnover stays per step.

        Returns
        -------
        DataFrame
            ``mean``, ``volatility`` and their ratio ``sharpe`` are of the returns. ``promised`` is
            the volatility that the model forecast; for equal weights, the first model.
            ``turnover`` is its mean, and ``net_mean`` and ``net_sharpe`` are after its cost.

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data / 100)
        >>> portfolio = model.backtest(80, refit_every=40, portfolio="mean_variance").portfolio
        >>> list(portfolio.scores(cost=0.0005, periods_per_year=252))
        ['mean', 'volatility', 'promised', 'sharpe', 'turnover', 'net_mean', 'net_sharpe']
        """
        year = check_number("periods_per_year", periods_per_year, strict=True)
        gross, net = self.returns, self._net_returns(cost)
        columns = {
            "mean": year * gross.mean(),
            "volatility": year**0.5 * gross.std(),
            "promised": np.sqrt(year * np.mean(self._promised**2, axis=0)),
            "sharpe": year**0.5 * gross.mean() / gross.std(),
            "turnover": self.turnover.mean(),
            "net_mean": year * net.mean(),
            "net_sharpe": year**0.5 * net.mean() / net.std(),
        }
        return pd.DataFrame(columns).rename_axis("model")

    def summary(self, *, cost: float = COST, periods_per_year: float = 1) -> "Summary":
        """The table of :meth:`scores`, with the assumptions behind it.

        Parameters
        ----------
        cost, periods_per_year : float
            As in :meth:`scores`.

        Returns
        -------
        statsmodels Summary

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data / 100)
        >>> portfolio = model.backtest(80, refit_every=40, portfolio="minimum_variance").portfolio
        >>> "5 basis points" in str(portfolio.summary(cost=0.0005))
        True
        """
        from sparsevar.evaluation.summary import portfolio_report

        scores = self.scores(cost=cost, periods_per_year=periods_per_year)
        return portfolio_report(self._investor, scores, cost, periods_per_year)

    def plot(self, *, cost: float = COST) -> "Figure":
        """Draw each portfolio's wealth after costs, and its promised and realised volatility.

        Parameters
        ----------
        cost : float
            As in :meth:`scores`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import sparsevar as sv
        >>> model = sv.SparseVAR(sv.simulate_network(4, 120, seed=0).data / 100)
        >>> backtest = model.backtest(80, refit_every=40, portfolio="minimum_variance")
        >>> figure = backtest.portfolio.plot()
        """
        from sparsevar.plotting.backtest import plot_portfolio

        wealth = (1 + self._net_returns(cost)).clip(lower=0).cumprod()
        return plot_portfolio(wealth, self.scores(), cost)
