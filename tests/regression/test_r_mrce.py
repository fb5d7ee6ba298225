"""Against stored runs of R's MRCE 2.4, and the stock returns of Rothman, Levina and Zhu (2010)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv
from tests import judges

STORED = json.loads((Path(__file__).parents[1] / "reference" / "mrce_r.json").read_text())
CASES = {case["name"]: case for case in STORED["cases"]}


def fit(case):
    given = case["arguments"]
    options = {
        "penalty": "lasso",
        "standardize": "predictors" if given.get("standardize") else False,
        "lambda_coef": given.get("lam2", given.get("lam2.vec")),
        "lambda_precision": given.get("lam1", given.get("lam1.vec")),
        "precision": given.get("omega"),
    }
    if np.ndim(options["lambda_coef"]) == 2:
        options.update(weights=options["lambda_coef"], lambda_coef=1)
    if given["method"] == "cv":
        options["select"] = sv.CV(given["kfold"])
    return sv.MRCE(case["Y"], case["X"]).fit(**options)


@pytest.mark.filterwarnings("ignore::sparsevar.SelectionWarning")
@pytest.mark.parametrize("name", sorted(set(CASES) - {"more_predictors_than_rows"}))
def test_estimates_match(name):
    results, theirs = fit(CASES[name]), CASES[name]["result"]
    np.testing.assert_allclose(judges.slopes(results), theirs["Bhat"], atol=1e-4)
    np.testing.assert_allclose(results.intercept, theirs["muhat"], atol=1e-4)
    np.testing.assert_allclose(results.precision, theirs["omega"], atol=1e-3)


def test_the_objective_is_no_higher_with_more_predictors_than_rows():
    case = CASES["more_predictors_than_rows"]
    results, theirs = fit(case), case["result"]

    def objective(coef, precision):
        scatter = judges.scatter(case["Y"], case["X"], coef)
        smooth = judges.precision_objective(scatter, precision, np.full(scatter.shape, 0.2))
        return smooth / 2 + 0.25 * np.abs(coef).sum()

    ours = objective(judges.slopes(results), results.precision.to_numpy())
    assert ours <= objective(np.array(theirs["Bhat"]), np.array(theirs["omega"]))


def test_cross_validation_gives_rs_penalties_and_error_matrix():
    with pytest.warns(sv.SelectionWarning, match="smallest on its grid"):
        results = fit(CASES["cross_validation"])
    theirs = CASES["cross_validation"]["result"]
    assert (results.lambda_precision, results.lambda_coef) == (
        theirs["best.lam1"],
        theirs["best.lam2"],
    )
    matrix = results.selection.pivot(
        index="lambda_precision", columns="lambda_coef", values="score"
    )
    np.testing.assert_allclose(matrix.to_numpy()[::-1, ::-1], theirs["cv.err"], rtol=1e-3)


def test_stock04_gives_table_6(data_dir):
    returns = pd.read_csv(data_dir / "stock04.csv")
    model = sv.SparseVAR(returns[:26], lags=1)

    def errors(results):
        forecasts = [results.forecast(history=returns[:t]).iloc[0] for t in range(26, 52)]
        return (1e3 * (returns[26:].to_numpy() - forecasts) ** 2).mean(axis=0).round(2).tolist()

    ols = model.fit(lambda_coef=0, lambda_precision=0)
    assert errors(ols) == [0.98, 0.39, 1.68, 2.15, 0.58, 0.98, 0.65, 0.62, 1.93]
    mrce = model.fit(
        penalty="lasso", lambda_coef=10**-0.3, lambda_precision=10**-3.9, standardize=False
    )
    assert errors(mrce) == [0.41, 0.31, 0.71, 0.77, 0.45, 0.79, 0.62, 0.49, 1.88]
    assert np.count_nonzero(mrce.coefs) == 4
    table_8 = [1810.0, 4409.2, 2741.3, 1247.4, 2599.1, 2908.2, 4181.7, 3353.5, 1714.2]
    np.testing.assert_allclose(np.diag(mrce.precision), table_8, rtol=0.014)
