"""Under a true model, the residual tests' p-values do not pile up at either end."""

import numpy as np
import pytest

import sparsevar as sv

EXACT = {"method": "separate", "lambda_coef": 0.0}


def runs(count, rows, own, seed):
    values = np.random.default_rng(seed).standard_normal((count, rows + 20, 3))
    for t in range(1, rows + 20):
        values[:, t] += own * values[:, t - 1]
    return values[:, 20:] @ [[1, 0.5, 0], [0, 1, 0.3], [0, 0, 1]]


@pytest.mark.parametrize(
    ("shape", "options", "fit"),
    [
        ((40, 5, 0.6), {"lags": 2}, EXACT),
        ((60, 16, 0.2), {"center_replicates": True}, EXACT),
        ((2, 80, 0.5), {"center_times": True}, EXACT),
        ((1, 300, 0.0), {"lags": 2}, {"method": "separate", "lambda_coef": 0.04}),
    ],
    ids=["short runs", "centred runs", "centred times", "shrunk lags"],
)
def test_whiteness_keeps_its_level(shape, options, fit):
    nlags = 2 if shape[1] == 5 else 3
    fits = [sv.SparseVAR(runs(*shape, seed), **options).fit(**fit) for seed in range(25)]
    joint = [res.test_whiteness(nlags, adjusted=True).pvalue for res in fits]
    alone = [res.residual_checks(nlags)["ljung_box_pvalue"] for res in fits]
    assert 0.35 < np.mean(joint) < 0.8 and 0.35 < np.mean(alone) < 0.8


def test_a_missing_lag_is_still_found_in_centred_runs():
    res = sv.SparseVAR(runs(30, 16, 0.4, 0), 0, center_replicates=True).fit(**EXACT)
    assert res.test_whiteness(3, adjusted=True).pvalue < 1e-6
