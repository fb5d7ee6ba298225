"""The default fit: forecasts of real panels, recovery of simulated models, and portfolio risk."""

from dataclasses import replace
from functools import cache

import numpy as np

import sparsevar as sv
from benchmarks import data, designs, panels, risk
from benchmarks.ablation.driver import Around

MOST_SERIES, LONG_ROWS, SEEDS = 20, 300, 3
# Series, rows, the errors' structure, and each series' own first lag.
DESIGNS = (
    (5, 50, "sparse", 0.0), (20, 50, "sparse", 0.0), (20, 50, "dense", 0.0),
    (20, 50, "diagonal", 0.3), (20, 200, "sparse", 0.3), (40, 20, "dense", 0.3),
    (10, 12, "sparse", 0.0),
)  # fmt: skip


def _settings(**changes):
    return {"models.base.resolve": Around(lambda f, *a, **k: replace(f(*a, **k), **changes))}


def _returning(value):
    return lambda *_: value


SWITCHES = {
    "outlier cleaning": _settings(robust=False),
    "adaptive weights": _settings(adaptive=None),
    "adaptive weights of the precision": _settings(adaptive=sv.Adaptive(precision=False)),
    "penalties in units of each equation's noise": _settings(equalize=False),
    "weighting by the precision": _settings(use_precision="never"),
    "weighting only if it scores better": _settings(use_precision="always"),
    "refit of the covariance": _settings(factors=False),
    "factors": _settings(factors=0),
    "shrinking the seasons": {"estimation.pipeline.shrink_seasons": lambda _, fit, __: fit},
    "lag decay": {"core.sample.Sample.decay_factors": Around(lambda f, sample, _: f(sample, 0.0))},
    "prior mean": {"estimation.tuner.centred": Around(lambda f, s, *_: f(s, "zero"))},
    "prior mean: series without own lags": {
        "estimation.prior_means._have_own_lags": lambda odds: np.ones(len(odds), bool)
    },
    "prior mean: Nickell's correction": {"estimation.prior_means._mean_bias": _returning(0.0)},
    "prior mean: other predictors as controls": {"estimation.prior_means.MAX_CONTROLS": 0},
    "prior mean: a control's next lag": {
        "estimation.prior_means._next_lags": lambda _, c: c[:, :0]
    },
    "prior mean: controls take the first turn": {"estimation.prior_means.EVIDENCE_SHARE": np.inf},
    "prior mean: decay over lags": {"estimation.prior_means.DECAY": 0.0},
    "BIC: AIC for the pilot": {"selection.scorers.CriterionScorer.lenient": lambda self: self},
    "BIC: short-sample corrections": _settings(select=sv.BIC(corrected=False)),
    "BIC: a second round of tuning": {"selection.scorers.CriterionScorer.retunings": 0},
    "BIC: stop near interpolation": {"selection.scorers.WIDE": np.inf},
    "BIC: cap on the precision's edges": {
        "selection.scorers.CriterionScorer.is_too_dense": _returning(False)
    },
    "path: end when nearly full": {"selection.paths.NEARLY_FULL": np.inf},
    "path: early turn of large models": {"selection.grid.LARGE": np.inf},
    "path: resume near the last winner": {"selection.grid.LEAD_IN": 1000},
    "alternation: guard against growth": {"estimation.schedules.DRIFT_ROWS": np.inf},
    "alternation: guard against collapse": {"estimation.schedules.COLLAPSED": 0.0},
    "precision: penalised diagonal when wide": {
        "core.regression.Regression.can_interpolate": _returning(False)
    },
    "covariance: penalty set by the common variance": {"estimation.covariance.LEAST": 1.4},
    "covariance: no factors for local links": {
        "estimation.covariance.Errors.edge_under": _returning(0.0)
    },
}


@cache
def _tasks():
    return list(panels.read_tasks())


def forecasts():
    """One-step squared errors, as a geometric mean over series, on each task's last windows."""
    losses = {}
    for task in _tasks():
        values = task.values[:, :: -(-task.values.shape[1] // MOST_SERIES)]
        errors, lags = [], task.lags
        for train, test in task.windows[-2 if "short" in task.name else -1 :]:
            fit = sv.SparseVAR(values[train[-LONG_ROWS:]], lags).fit()
            past = [values[np.array(test) - lag] for lag in range(1, lags + 1)]
            predicted = np.hstack(past) @ np.hstack(fit.coefs).T + np.asarray(fit.intercept)
            errors.append(values[test] - predicted)
        losses[task.name] = panels.geometric_mean(np.mean(np.vstack(errors) ** 2, axis=0) + 1e-12)
    return losses


def _stein_loss(fit, covariance):
    ratio = np.asarray(fit.precision) @ np.asarray(covariance)
    return ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio)


def _recovery(series, rows, structure, own, seed):
    truth = sv.simulate_network(series, rows, structure=structure, seed=seed)
    coefs = truth.coefs * (1 - own)
    coefs[0] += own * np.eye(series)
    fit = sv.SparseVAR(sv.simulate_var(coefs, rows, sigma_u=truth.sigma_u, seed=seed), 2).fit()
    return np.abs(fit.coefs - coefs).sum(), _stein_loss(fit, truth.sigma_u)


def recovery():
    """The coefficients' absolute error, and Stein's loss of the covariance."""
    losses = {}
    for design in DESIGNS:
        means = np.mean([_recovery(*design, seed) for seed in range(SEEDS)], axis=0)
        for kind, mean in zip(("coefficients", "covariance"), means, strict=True):
            losses["{} x {}, {}, own lag {}, ".format(*design) + kind] = mean
    return losses


def chain():
    """Stein's loss when the errors form a long chain, which must not be taken for a factor."""
    truth = 0.6 ** designs.distances(200)
    fit = sv.SparseVAR(sv.simulate_var(0 * truth, 200, sigma_u=truth, seed=0), 0).fit()
    return {"200 series": _stein_loss(fit, truth)}


def seasons():
    """The error of a small monthly wave, estimated from five years."""
    wave = 0.5 * np.sin(np.arange(60)[:, None] * np.pi / 6 + np.arange(8))
    noise = np.random.default_rng(0).standard_normal(wave.shape)
    fit = sv.SparseVAR(wave + noise, 1, seasonal=True, period=12).fit()
    return {"monthly wave": np.mean((np.asarray(fit.forecast(12)) - wave[:12]) ** 2)}


@cache
def _returns(name):
    return data.panel(name).to_numpy() if data.available(f"{name}.csv") else None


def portfolios():
    """The variance of the minimum-variance portfolio after each of three windows."""
    losses = {}
    for name, stride, count, rows in risk.PORTFOLIOS:
        if (values := _returns(name)) is None or count > 50:
            continue
        values, variances = values[:, ::stride][:, :count], []
        for end in np.linspace(rows, len(values) - risk.TEST_ROWS, 3).astype(int):
            weights = sv.SparseVAR(values[end - rows : end], 1).fit().precision.sum().to_numpy()
            variances.append(np.var(values[end : end + risk.TEST_ROWS] @ weights / weights.sum()))
        losses[f"{name}, {rows} rows"] = panels.geometric_mean(variances)
    return losses


SCORES = {score.__name__: score for score in (forecasts, recovery, chain, seasons, portfolios)}
