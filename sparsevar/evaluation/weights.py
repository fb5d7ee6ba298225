"""Portfolio weights from a forecast mean and covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice
from sparsevar.design.timeline import Timeline
from sparsevar.design.transforms import NAMED_CODES
from sparsevar.evaluation.baselines import ask
from sparsevar.exceptions import DataWarning, listing, warn

EQUAL = "equal_weights"
RISK_AVERSION = 5.0

Returns = Literal["simple", "log", "simple_percent", "log_percent"]
RETURNS = ("simple", "log", "simple_percent", "log_percent")
Rule = Literal["minimum_variance", "mean_variance"] | Callable[[pd.Series, pd.DataFrame], Any]


def minimum_variance(mean: Floats, covariance: Floats) -> Floats:
    weights = np.linalg.solve(covariance, np.ones(len(mean)))
    return weights / weights.sum()


def mean_variance(mean: Floats, covariance: Floats) -> Floats:
    """The weights with sum one that maximise the mean less RISK_AVERSION / 2 times the variance."""
    safe, bold = np.linalg.solve(covariance, np.column_stack([np.ones(len(mean)), mean])).T
    return bold / RISK_AVERSION + (1 - bold.sum() / RISK_AVERSION) * safe / safe.sum()


RULES = {"minimum_variance": minimum_variance, "mean_variance": mean_variance}


@dataclass(frozen=True)
class Investor:
    """A rule for the weights, and what kind of returns the modelled series are."""

    rule: Any  # A name in RULES, or the user's function.
    returns: str

    @classmethod
    def read(cls, rule: Any, returns: Any, timeline: Timeline) -> "Investor | None":
        if rule is None:
            if returns is not None:
                raise ValueError("returns= has no effect without portfolio=.")
            return None
        if not callable(rule):
            check_choice("portfolio, unless it is a function,", rule, RULES)
        if len(timeline.subject) > 1:
            raise ValueError("portfolio= does not work with replicates: it follows one market.")
        prices = set(timeline.transform.codes) == {NAMED_CODES["log_diff"]}
        if not (prices or timeline.transform.is_identity):
            raise ValueError(
                "portfolio= needs returns and no transform=, or prices and transform='log_diff'."
            )
        choices = ("log",) if prices else RETURNS
        investor = cls(rule, check_choice("returns", returns or choices[0], choices))
        if not prices:
            warn(investor._doubts(timeline))
        return investor

    def _doubts(self, timeline: Timeline) -> list[Warning]:
        """Of series that cannot be the returns that they are taken for."""
        lowest, highest = (extreme / self._unit for extreme in timeline.extent)
        if (lowest > 0).all():
            text = "no return is ever negative. If these are prices, pass transform='log_diff'."
        elif (wrong := (lowest < -1) & (highest > 1)).mean() > 0.5:
            names = listing([timeline.names[j] for j in np.flatnonzero(wrong)], 3)
            text = (
                f"{names} lose more than 100% in one step. If they are in percent, pass "
                "returns='simple_percent' or 'log_percent'."
            )
        else:
            return []
        return [
            DataWarning(f"portfolio= takes the series for returns={self.returns!r}, but {text}")
        ]

    @property
    def _unit(self) -> int:
        return 100 if self.returns.endswith("percent") else 1

    def simple(self, values: Floats) -> Floats:
        """Modelled values as simple returns."""
        values = values / self._unit
        return np.expm1(values) if self.returns.startswith("log") else values

    def moments(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Those of the simple returns. Log returns are taken to be normal."""
        mean, covariance = mean / self._unit, covariance / self._unit**2
        if not self.returns.startswith("log"):
            return mean, covariance
        mean = np.expm1(mean + covariance.diagonal() / 2)
        return mean, np.outer(1 + mean, 1 + mean) * np.expm1(covariance)

    def weights(self, mean: Floats, covariance: Floats, assets: pd.Index, where: str) -> Floats:
        if not callable(self.rule):
            return RULES[self.rule](mean, covariance)
        labelled = (
            pd.Series(mean, assets, copy=True),
            pd.DataFrame(covariance, assets, assets, copy=True),
        )
        needed = np.ones((1, len(assets)), bool)
        return ask(f"The portfolio function, for {where},", self.rule, labelled, assets, needed)[0]
