"""Freshly tuned fits give what they gave. After a change that is meant to move them, check it
against the benchmarks and run ``python -m tests.test_snapshots``."""

import json
from pathlib import Path

import numpy as np
import pytest

import sparsevar as sv

STORED = Path(__file__).parent / "reference" / "snapshots.json"


def network(series=6, rows=150):
    return sv.simulate_network(series, rows, seed=3).data


def with_holes():
    data = network()
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.08)


def with_a_factor_and_outliers():
    rng = np.random.default_rng(1)
    data = network(16, 90) + rng.standard_normal((90, 1)) * rng.uniform(1, 2, 16)
    data.iloc[[20, 55, 88], [0, 3]] += 25
    return data


def described(res):
    return {
        "params": res.params,
        "sigma_u": res.sigma_u,
        "penalties": [res.lambda_coef, res.lambda_precision],
        "counts": [res.loadings.shape[1], res.outliers.to_numpy().sum()],
        "intervals": res.get_forecast(3).conf_int(),
    }


FITS = {
    "default": lambda: described(sv.SparseVAR(network(), 2).fit()),
    "cv": lambda: described(sv.SparseVAR(network(), 2).fit(select="cv")),
    "ensemble": lambda: described(sv.SparseVAR(network(), 2).fit("ensemble")),
    "em": lambda: described(sv.SparseVAR(with_holes(), 2, missing="em").fit()),
    "robust with factors": lambda: described(
        sv.SparseVAR(with_a_factor_and_outliers()).fit(factors=1)
    ),
    "rolling connectedness": lambda: {
        "net": sv.SparseVAR(network(), 2).fit().rolling_connectedness(90, step=20).net
    },
}


@pytest.mark.parametrize("name", FITS)
def test_a_tuned_fit_has_not_moved(name):
    stored = json.loads(STORED.read_text("utf-8"))[name]
    for part, values in FITS[name]().items():
        np.testing.assert_allclose(values, stored[part], rtol=1e-4, atol=1e-4, err_msg=part)


def test_the_robust_snapshot_has_factors_and_outliers():
    assert min(json.loads(STORED.read_text("utf-8"))["robust with factors"]["counts"]) > 0


if __name__ == "__main__":
    found = {
        name: {part: np.asarray(values, float).round(7).tolist() for part, values in fit().items()}
        for name, fit in FITS.items()
    }
    STORED.write_text(json.dumps(found) + "\n", "utf-8")
