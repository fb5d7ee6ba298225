"""Files written by release 0.3.0, with what they gave then. They are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest

import sparsevar as sv

FOLDER = Path(__file__).parent / "format_3"
NAMES = ("ensemble", "local", "minnesota", "genes", "mrce")


def behaviour(name, results):
    parts = ("params", "sigma_u", "loadings", "resid", "row_weights", "outliers")
    found = {part: getattr(results, part) for part in parts}
    found |= {"edges": results.edges()["weight"], "scores": results.selection["score"]}
    if name != "mrce":
        found["forecast"] = results.forecast(3)
    if name == "local":
        found["level"] = results.level
    if name == "minnesota":
        found["bands"] = tuple(results.irf(2).bands(n_resamples=20))
    return {part: np.asarray(values, float).tolist() for part, values in found.items()}


@pytest.mark.parametrize("name", NAMES)
def test_a_file_opens_whole_with_its_tuning(name):
    expected = json.loads((FOLDER / "expected.json").read_text("utf-8"))[name]
    results = sv.load(FOLDER / f"{name}.sparsevar")
    for part, values in behaviour(name, results).items():
        np.testing.assert_allclose(values, expected[part], rtol=1e-7, atol=1e-10, err_msg=part)
    assert results.model.fit(tuning=results.tuning).lambda_coef == pytest.approx(
        results.lambda_coef, nan_ok=True
    )
