"""Files written by release 0.2.0, with what they gave then. They are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

FOLDER = Path(__file__).parent / "format_2"
NAMES = ("ensemble", "diary", "mrce")


def behaviour(name, results):
    parts = ("params", "precision", "loadings", "partial_corr", "row_weights", "outliers")
    found = {part: getattr(results, part) for part in parts}
    found |= {"edges": results.edges()["weight"], "scores": results.selection["score"]}
    if name == "ensemble":
        found |= {"imputed": results.imputed, "intervals": results.get_forecast(3).conf_int()}
    elif name == "diary":
        future = pd.DataFrame({"place": ["work", "home"], "dose": [0.5, -1.0]})
        found["forecast"] = results.forecast(2, exog=future, replicate=("y", 1))
    return {part: np.asarray(values, float).tolist() for part, values in found.items()}


@pytest.mark.parametrize("name", NAMES)
def test_a_file_opens_whole(name):
    expected = json.loads((FOLDER / "expected.json").read_text("utf-8"))[name]
    results = sv.load(FOLDER / f"{name}.sparsevar")
    for part, values in behaviour(name, results).items():
        np.testing.assert_allclose(values, expected[part], rtol=1e-8, atol=1e-12, err_msg=part)
    assert ("Minnesota ridge" in str(results.summary())) == (name == "ensemble")
