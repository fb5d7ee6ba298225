"""Files written by the first release, with what they gave then. They are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import sparsevar as sv

FOLDER = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


def assert_whole(results, expected):
    assert results.params.index.tolist() == expected["rows"]
    for name in ("params", "precision", "llf", "lambda_coef", "lambda_precision"):
        np.testing.assert_allclose(getattr(results, name), expected[name], rtol=1e-10)
    assert len(results.selection) == expected["candidates"]
    assert results.edges()[["source", "target"]].to_numpy().tolist() == expected["edges"]
    assert expected["tuned_by"] in str(results.summary())
    assert results.edge_scores(n_resamples=2).to_numpy().any()


def test_a_var_opens_whole():
    results = sv.load(FOLDER / "var.sparsevar")
    assert_whole(results, EXPECTED["var"])
    forecast = results.forecast(2, exog=[[0.0], [1.0]], replicate="first")
    np.testing.assert_allclose(forecast, EXPECTED["var"]["forecast"], rtol=1e-10)
    assert forecast.columns.tolist() == ["a", "β", "<c>"]
    assert forecast.index.tolist() == list(
        pd.date_range("2024-04-10", periods=2, tz="Europe/Paris")
    )


def test_a_regression_opens_whole():
    results = sv.load(FOLDER / "mrce.sparsevar")
    assert_whole(results, EXPECTED["mrce"])
    new = pd.DataFrame({"site": ["west"], "u": [1.0], "v": [-1.0]})
    np.testing.assert_allclose(results.predict(new), EXPECTED["mrce"]["prediction"], rtol=1e-10)
