"""``memory_limit`` against the memory that fits really take."""

import re
import tracemalloc

import numpy as np
import pytest

import sparsevar as sv


@pytest.mark.filterwarnings("ignore::sparsevar.SparseVARWarning")
@pytest.mark.parametrize(
    ("rows", "series", "lags", "holes", "options"),
    [
        (40, 40, 1, 0, {"method": "ensemble"}),
        (1500, 8, 2, 0, {"method": "ensemble", "select": "bic"}),
        (100, 8, 20, 0, {"select": "cv"}),
        (100, 8, 20, 0, {"method": "pwl"}),
        (100, 6, 1, 0.1, {}),
    ],
)
def test_the_least_limit_that_is_accepted_holds(rows, series, lags, holes, options):
    values = sv.simulate_network(series, rows, seed=0).data.to_numpy(copy=True)
    values[np.random.default_rng(0).random(values.shape) < holes] = np.nan
    missing, limit = "em" if holes else "raise", 1e-9
    while True:  # The fit that is accepted also loads the kernels.
        try:
            sv.SparseVAR(values, lags, missing=missing).fit(memory_limit=limit, **options)
            break
        except ValueError as error:
            limit = 1.01 * float(re.search(r"needs about (\S+) GB", str(error))[1])
    tracemalloc.start()
    try:
        sv.SparseVAR(values, lags, missing=missing).fit(memory_limit=limit, **options)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
    finally:
        tracemalloc.stop()
    assert limit / 3 < peak < limit
