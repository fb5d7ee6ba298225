"""Small simulated tables, and least squares by hand to judge what was read from them."""

import io

import numpy as np
import pandas as pd

import sparsevar as sv

LEAST_SQUARES = {"method": "separate", "lambda_coef": 0.0, "tol": 1e-10}
FIXED = {"lambda_coef": 0.1, "lambda_precision": 0.1, "tol": 1e-9}


def series(n=60, seed=0, index=None):
    """a drives b, and c follows itself."""
    values = np.random.default_rng(seed).standard_normal((n, 3))
    for t in range(1, n):
        values[t] += [0.3 * values[t - 1, 0], 0.9 * values[t - 1, 0], 0.5 * values[t - 1, 2]]
    return pd.DataFrame(values, index, list("abc"))


def monthly(n=60, seed=0):
    return series(n, seed, pd.date_range("2001-01-01", periods=n, freq="MS", name="date"))


def shuffled(frame):
    return frame.sample(frac=1, random_state=1)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **options)


def fit(endog, lags=1, **options):
    return sv.SparseVAR(endog, lags, **options).fit(**LEAST_SQUARES)


def regress(y, x):
    x = np.asarray(x, float)
    return np.linalg.lstsq(np.column_stack([np.ones(len(x)), x]), np.asarray(y), rcond=None)[0]


def by_hand(*runs):
    """A VAR(1)'s parameters from unbroken runs of rows."""
    runs = [np.asarray(run, float) for run in runs]
    return regress(np.vstack([run[1:] for run in runs]), np.vstack([run[:-1] for run in runs]))


def close(actual, expected, tolerance=1e-7):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=tolerance, atol=tolerance)
