"""The small frozen objects that ``fit``'s string options are short for."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from sparsevar.checks import check_choice, check_flag, check_integer, check_jobs, check_number


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """What all coefficient penalties share."""

    own_weight: float | None = None
    lag_decay: float | None = None
    random_walk: bool | Literal["persistent"] | None = None

    def __post_init__(self) -> None:
        if self.own_weight is not None:
            check_number("own_weight", self.own_weight)
        if self.lag_decay is not None:
            check_number("lag_decay", self.lag_decay, 0, 10)
        check_choice("random_walk", self.random_walk, (None, True, False, "persistent"))


@dataclass(frozen=True, kw_only=True)
class GroupLasso(Penalty):
    """``penalty="group"``: all lags of a source enter or leave an equation together.

    The first three options apply to a VAR. Each one left at None is chosen from the data when
    ``lambda_coef`` is tuned, and is neutral (1, 0, False) when ``lambda_coef`` is a number.

    Parameters
    ----------
    own_weight : float, optional
        Multiplies the penalty on each series' own lags.
    lag_decay : float, optional
        A coefficient at lag ``l`` is multiplied by ``l ** lag_decay`` inside the penalty.
    random_walk : bool or "persistent", optional
        Shrink own first lags toward one instead of zero: for all series, or for those that
        their last value predicts better than their mean does.
    size_power : float
        A group of ``m`` coefficients has the factor ``m ** size_power``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> model.fit(penalty=sv.GroupLasso(own_weight=0.2)).own_weight
    0.2
    """

    size_power: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("size_power", self.size_power, 0, 10)


@dataclass(frozen=True, kw_only=True)
class Lasso(Penalty):
    """``penalty="lasso"``: each coefficient enters or leaves alone.

    Parameters
    ----------
    own_weight, lag_decay, random_walk : optional
        As in :class:`GroupLasso`.
    per_response : bool
        Tune one penalty for each equation. Needs ``method="separate"`` or ``"pwgl"``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> model.fit(penalty=sv.Lasso(lag_decay=1)).lag_decay
    1.0
    """

    per_response: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("per_response", self.per_response)


@dataclass(frozen=True, kw_only=True)
class SparseGroupLasso(Penalty):
    """``penalty="sparse_group"``: ``(1 - mix) sqrt(m) ||b||_2 + mix ||b||_1`` for each group.

    Parameters
    ----------
    own_weight, lag_decay, random_walk : optional
        As in :class:`GroupLasso`.
    mix : float
        The lasso's share, from 0 (group lasso) to 1 (lasso).

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> model.fit(penalty=sv.SparseGroupLasso(mix=0.3)).converged
    True
    """

    mix: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("mix", self.mix, 0, 1)


@dataclass(frozen=True, kw_only=True)
class HierarchicalLasso(Penalty):
    """``penalty="hierarchical"``: higher lags leave first.

    A group lasso on the nested groups "lag ``l`` and above", each with its ``sqrt(m)``.

    Parameters
    ----------
    own_weight, lag_decay, random_walk : optional
        As in :class:`GroupLasso`.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> first, second = model.fit(penalty=sv.HierarchicalLasso()).coefs != 0
    >>> bool((second & ~first).any())  # No second lag without the first.
    False
    """


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """What the information criteria share."""

    corrected: bool = True

    def __post_init__(self) -> None:
        check_flag("corrected", self.corrected)


@dataclass(frozen=True, kw_only=True)
class BIC(Criterion):
    """``select="bic"``: the Bayesian information criterion.

    Parameters
    ----------
    corrected : bool
        Allow for shrinkage within groups, for short samples, and for having more predictors
        than rows. False gives the textbook ``-2 llf + log(n) * nonzeros``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> textbook = model.fit(select=sv.BIC(corrected=False))
    """


@dataclass(frozen=True, kw_only=True)
class AIC(Criterion):
    """``select="aic"``: Akaike's criterion, which keeps more coefficients than BIC.

    Parameters
    ----------
    corrected : bool
        As in :class:`BIC`.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> len(model.fit(select=sv.AIC()).edges()) >= len(model.fit().edges())
    True
    """


@dataclass(frozen=True, kw_only=True)
class EBIC(Criterion):
    """``select="ebic"``: BIC plus ``2 gamma log C(candidates, selected)``, which keeps fewer.

    Parameters
    ----------
    corrected : bool
        As in :class:`BIC`.
    gamma : float
        From 0 (BIC) to 1.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> len(model.fit(select=sv.EBIC(gamma=1)).edges()) <= len(model.fit().edges())
    True
    """

    gamma: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gamma", self.gamma, 0, 1)


@dataclass(frozen=True)
class CV:
    """``select="cv"``: rolling-origin validation for a VAR, K-fold for a regression.

    Parameters
    ----------
    folds : int
        A VAR forecasts the later half of its sample in this many stretches, each from the rows
        before it. A regression holds out this many runs of rows in turn.
    shuffle : bool
        Regression only: shuffle the rows before they are split.
    seed : int
        Seed of the shuffle.
    sequential : bool
        Regression only: choose ``lambda_coef`` by prediction error and ``lambda_precision`` by
        predictive likelihood, one after the other, instead of searching all pairs.
    n_jobs : int
        Workers that share the candidates, through joblib.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> model.fit(select=sv.CV(folds=3)).forecast(2).shape
    (2, 4)
    """

    folds: int = 5
    shuffle: bool = False
    seed: int = 0
    sequential: bool = False
    n_jobs: int | None = 1

    def __post_init__(self) -> None:
        check_integer("folds", self.folds, 2)
        check_integer("seed", self.seed, 0)
        check_flag("shuffle", self.shuffle)
        check_flag("sequential", self.sequential)
        check_jobs(self.n_jobs)
        if self.seed and not self.shuffle:
            raise ValueError("CV(seed=...) has no effect without shuffle=True.")


@dataclass(frozen=True, eq=False)
class ValidationSet:
    """Tune a regression on separate rows, which the final fit does not use.

    Parameters
    ----------
    endog, exog : array_like
        Responses and predictors, with the model's columns.
    sequential, n_jobs : optional
        As in :class:`CV`.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(5, 100, seed=0).data
    >>> y, x = data[["y1", "y2"]], data[["y3", "y4", "y5"]]
    >>> sv.MRCE(y[:70], x[:70]).fit(select=sv.ValidationSet(y[70:], x[70:])).nobs
    70
    """

    endog: Any
    exog: Any
    sequential: bool = False
    n_jobs: int | None = 1

    def __post_init__(self) -> None:
        check_flag("sequential", self.sequential)
        check_jobs(self.n_jobs)


@dataclass(frozen=True, kw_only=True)
class Joint:
    """``method="joint"``: alternate between the coefficients and the precision.

    Parameters
    ----------
    use_precision : bool, optional
        Whether the precision weights the coefficient step. A tuned VAR decides from the data;
        other fits use it. The precision is estimated either way.
    start : {"zero", "separate"}, optional
        Begin from no coefficients, or from tuned separate fits. By default "zero" when
        ``lambda_coef`` is a number, or a grid validated in a regression, and else "separate".

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> model.fit(sv.Joint(use_precision=True)).use_precision
    True
    """

    use_precision: bool | None = None
    start: Literal["zero", "separate"] | None = None

    def __post_init__(self) -> None:
        check_choice("use_precision", self.use_precision, (None, True, False))
        check_choice("start", self.start, (None, "zero", "separate"))
        if self.use_precision is False and self.start is not None:
            raise ValueError("Joint(use_precision=False) does not alternate, so it has no start.")


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """``adaptive=True``: weight each group by ``1 / ||pilot estimate|| ** gamma``.

    Parameters
    ----------
    gamma : float
        The exponent. The papers use 1, which leaves strong false edges almost unshrunk.
    pilot : {"auto", "lasso", "ols"}
        The same penalty tuned liberally (by AIC, or by validation if ``select`` validates),
        separate lassos tuned by ``select``, or least squares.
    precision : bool
        Also weight the precision's entries by ``1 / |pilot precision| ** gamma``. That pilot is
        a tuned graphical lasso, or the inverse residual covariance when ``pilot="ols"``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> res = model.fit(adaptive=sv.Adaptive(gamma=1, pilot="ols"))
    """

    gamma: float = 0.75
    pilot: Literal["auto", "lasso", "ols"] = "auto"
    precision: bool = True

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, 0, 10, strict=True)
        check_choice("pilot", self.pilot, ("auto", "lasso", "ols"))
        check_flag("precision", self.precision)


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What is known about the directed network, by name.

    Parameters
    ----------
    regulators : sequence of names, optional
        Only these may drive others. Every series keeps its own lags.
    forbidden : sequence of (source, target)
        Edges held at zero.
    unpenalized : sequence of (source, target)
        Edges that are always estimated, without shrinkage.
    evidence : DataFrame, optional
        Outside evidence, such as binding motifs, with sources in rows and targets in columns.
        Larger is stronger, and only the order matters. Zero, NaN and absent pairs have none.
        It lowers its pairs' penalties and raises their ``edge_scores``, as far as it agrees with
        the data. P-values do not use it.

    Examples
    --------
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> res = model.fit(prior=sv.Prior(regulators=["y1"], unpenalized=[("y1", "y2")]))
    >>> {source for source, target in res.directed_graph(self_loops=False).edges}
    {'y1'}
    """

    regulators: Sequence[Hashable] | None = None
    forbidden: Sequence[tuple[Hashable, Hashable]] = ()
    unpenalized: Sequence[tuple[Hashable, Hashable]] = ()
    evidence: pd.DataFrame | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.evidence is not None:
            object.__setattr__(self, "evidence", _read_evidence(self.evidence))
        if isinstance(self.regulators, str):
            raise TypeError(f"regulators must be a list of names, such as [{self.regulators!r}].")
        if self.regulators is not None:
            object.__setattr__(self, "regulators", tuple(self.regulators))
        for name in ("forbidden", "unpenalized"):
            edges = tuple(getattr(self, name))
            if not all(isinstance(edge, tuple | list) and len(edge) == 2 for edge in edges):
                raise TypeError(f"{name} must be a list of (source, target) pairs; got {edges!r}.")
            object.__setattr__(self, name, tuple(map(tuple, edges)))


def _read_evidence(evidence: Any) -> pd.DataFrame:
    if not isinstance(evidence, pd.DataFrame) or not all(
        map(pd.api.types.is_numeric_dtype, evidence.dtypes)
    ):
        raise TypeError(
            "evidence must be a DataFrame of numbers, with sources in its index and targets in its "
            "columns. pd.crosstab(edges['source'], edges['target']) makes one of a list of edges."
        )
    for names in evidence.axes:
        for name in names[names.duplicated()][:1]:
            raise ValueError(f"evidence lists {name!r} twice. Merge the two, as by their maximum.")
    return evidence.astype(float)


class _Default(str):
    """Tells an option that was left alone from the same word passed on purpose."""


DEFAULT_SELECT: Any = _Default("bic")
Method = Literal["joint", "approximate", "pwl", "pwgl", "separate", "ensemble", "minnesota"] | Joint
PenaltyOption = Literal["group", "lasso", "sparse_group", "hierarchical"] | Penalty
Selector = Criterion | CV | ValidationSet
SelectOption = Literal["bic", "ebic", "aic", "cv"] | Selector

# The centre of the penalty that each value of ``random_walk`` asks for.
CENTRE_NAMES: dict[Any, str] = {False: "zero", True: "random_walk", "persistent": "persistent"}
PENALTIES: dict[str, type[Penalty]] = {
    "group": GroupLasso,
    "lasso": Lasso,
    "sparse_group": SparseGroupLasso,
    "hierarchical": HierarchicalLasso,
}
SELECTORS: dict[str, type[Criterion] | type[CV]] = {"bic": BIC, "ebic": EBIC, "aic": AIC, "cv": CV}
