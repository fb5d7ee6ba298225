"""No fit or test depends on the order of the table, or on its last digits."""

import numpy as np
import pytest

import sparsevar as sv
from benchmarks.negative_controls import autoregress

RNG = np.random.default_rng(0)
SHOCKS = RNG.standard_normal((7, 10, 8)) * RNG.uniform(0.5, 2, (7, 1, 1))
WHOLE = autoregress(
    SHOCKS + RNG.standard_normal((7, 10, 1)), 0.4 * np.eye(8) + 0.4 * np.eye(8, k=-1)
)
CHANGES = {
    "replicates": lambda values: values[::-1],
    "columns": lambda values: values[..., ::-1],
    "single precision": lambda values: values.astype(np.float32),
    "noise": lambda values: values + 1e-10 * SHOCKS[::-1],
}


@pytest.mark.parametrize("missing", [0.0, 0.08])
def test_the_default_fit_and_its_tests_stay_the_same(missing):
    def tables(values):
        results = sv.SparseVAR(values, missing="em").fit()
        pvalues = [results.edge_pvalues(kind) for kind in ("directed", "contemporaneous")]
        return np.array([results.coefs[0], results.partial_corr, *pvalues])

    values = np.where(np.random.default_rng(1).random(WHOLE.shape) < missing, np.nan, WHOLE)
    expected = tables(values)
    for name, change in CHANGES.items():
        found = tables(change(values))
        found = found[:, ::-1, ::-1] if name == "columns" else found
        np.testing.assert_allclose(found, expected, atol=1e-4, err_msg=name)
