"""Portfolio risk from the fitted covariance, beside two shrinkage estimators; and connectedness."""

import numpy as np

import sparsevar as sv
from benchmarks import data as public
from benchmarks.running import arguments, print_row, quietly

WINDOWS, TEST_ROWS = 10, 40
# The panel, the stride and number of its series, and the rows of a window.
PORTFOLIOS = (
    ("sp500_returns", 5, 50, 36),
    ("sp500_returns", 5, 50, 120),
    ("sp500_returns", 2, 100, 250),
    ("world_returns", 1, 19, 52),
    ("panels/euro_stocks", 1, 35, 52),
)


def linear_shrinkage(residuals):
    """Ledoit and Wolf (2004)."""
    from sklearn.covariance import ledoit_wolf

    return ledoit_wolf(residuals)[0]


def nonlinear_shrinkage(residuals):
    """Ledoit and Wolf's (2020) analytical formula, from a kernel estimate of the spectrum."""
    n, k = len(residuals) - 1, residuals.shape[1]
    values, vectors = np.linalg.eigh(np.cov(residuals.T))
    values, width, root5 = values[max(k - n, 0) :], n ** (-1 / 3), np.sqrt(5)

    def smoothed(points):
        """The Epanechnikov density of the nonzero eigenvalues, and its Hilbert transform."""
        x = (points[:, None] - values) / (width * values)
        parabola = 3 / (4 * root5) * (1 - x**2 / 5)
        hilbert = (parabola * np.log(np.abs((root5 - x) / (root5 + x))) - 0.3 * x) / np.pi
        return [(part / (width * values)).mean(axis=1) for part in (parabola.clip(0), hilbert)]

    density, hilbert = (np.pi * values * part for part in smoothed(values))
    if k <= n:
        ratio = k / n
        shrunk = values / ((ratio * density) ** 2 + (1 - ratio - ratio * hilbert) ** 2)
    else:
        null = n / (np.pi * (k - n) * smoothed(np.zeros(1))[1])
        shrunk = np.append(null.repeat(k - n), values / (density**2 + hilbert**2))
    return vectors * shrunk @ vectors.T


def score_window(train, test):
    """For each covariance, its minimum-variance portfolio's risk and the common variance kept."""
    model = sv.SparseVAR(train, lags=1)
    fit = model.fit()
    residuals = fit.resid.to_numpy()
    covariances = {
        "default": fit.sigma_u.to_numpy(),
        "`factors=False`": model.fit(factors=False).sigma_u.to_numpy(),
        "Ledoit-Wolf": linear_shrinkage(residuals),
        "nonlinear shrinkage": nonlinear_shrinkage(residuals),
    }
    scores = {}
    for name, covariance in covariances.items():
        weights = np.linalg.solve(covariance, np.ones(len(covariance)))
        risk = (test @ weights / weights.sum()).var() / test.mean(axis=1).var()
        scores[name] = (risk, covariance.mean() / residuals.mean(axis=1).var())
    return scores, not fit.loadings.empty


def portfolios():
    print(
        "Variance of the minimum-variance portfolio over that of equal weights (geometric mean), "
        "and the equal-weight variance that the covariance implies over that of the residuals.\n"
    )
    header = True
    for name, stride, count, rows in PORTFOLIOS:
        if not public.available(f"{name}.csv"):
            continue
        values = public.panel(name).to_numpy()[:, ::stride][:, :count]
        ends = np.linspace(rows, len(values) - TEST_ROWS, WINDOWS).astype(int)
        windows = [
            quietly(score_window, values[end - rows : end], values[end : end + TEST_ROWS])
            for end in ends
        ]
        names = list(windows[0][0])
        if header:
            print_row("panel", "series, rows", *names, "windows with factors", header=True)
            header = False
        risk, kept = np.array([list(scores.values()) for scores, _ in windows]).T
        cells = map("{:.3f}, {:.2f}".format, np.exp(np.log(risk).mean(axis=1)), kept.mean(axis=1))
        print_row(f"`{name}`", f"{count}, {rows}", *cells, sum(used for _, used in windows))


def network_recovery(structure, size, seed):
    truth = sv.simulate_network(size, 50, structure=structure, seed=seed)
    pairs = np.triu_indices(size, 1)
    present = np.abs(np.linalg.inv(truth.sigma_u)[pairs]) > 1e-8
    model, rates = sv.SparseVAR(truth.data, lags=2), []
    for factors in (None, False):
        found = model.fit(factors=factors).partial_corr.to_numpy()[pairs] != 0
        rates.append([found[present].mean() if present.any() else 1, 1 - found[~present].mean()])
    return rates


def networks(runs):
    print("\nThe contemporaneous network from 50 rows: true positive and true negative rates.\n")
    print_row("precision", "series", "default", "`factors=False`", header=True)
    for structure in ("sparse", "diagonal"):
        for size in (5, 20, 50):
            rates = [quietly(network_recovery, structure, size, seed) for seed in range(runs)]
            print_row(structure, size, *(f"{a:.3f}, {b:.3f}" for a, b in np.mean(rates, axis=0)))


def connectedness(runs):
    print("\nTotal connectedness of autoregressions whose errors all have one correlation.\n")
    print_row("series, rows", "correlation", "true", "default", "`factors=False`", header=True)
    for size, rows, rho in ((49, 36, 0.6), (30, 150, 0.3), (30, 150, 0.0)):
        truth = {"coefs": 0.3 * np.eye(size), "sigma_u": (1 - rho) * np.eye(size) + rho}
        models = [sv.SparseVAR(sv.simulate_var(nobs=rows, seed=s, **truth)) for s in range(runs)]
        totals = [quietly(mean_total, models, factors) for factors in (None, False)]
        true = 100 * (1 - 1 / (1 + (size - 1) * rho**2))
        print_row(f"{size}, {rows}", rho, *(f"{total:.1f}" for total in (true, *totals)))


def mean_total(models, factors):
    return np.mean([model.fit(factors=factors).connectedness().total for model in models])


def frequencies():
    if not public.available("frequency_example.csv"):
        return
    fit = sv.SparseVAR(public.panel("frequency_example"), 2).fit(lambda_coef=0, lambda_precision=0)
    print("\nBarunik and Krehlik's example, with the published figures in brackets.\n")
    print_row("band", "total", "within", header=True)
    for band, (total, within) in {(2, 8): (1.93, 15.19), (8, None): (58.24, 66.71)}.items():
        ours = fit.connectedness(101, band=band)
        print_row(band, f"{ours.total:.2f} ({total})", f"{ours.within:.2f} ({within})")


if __name__ == "__main__":
    options = arguments(__doc__, runs=30, parts=("portfolios", "networks", "connectedness"))
    if "portfolios" in options.only:
        portfolios()
    if "networks" in options.only:
        networks(options.runs)
    if "connectedness" in options.only:
        connectedness(options.runs)
        frequencies()
