import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv
from tests import judges

VAR = sv.SparseVAR(judges.chain(200), 2)
MRCE = sv.MRCE(*judges.regression(30, 4, 3))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (VAR, {"method": "exact"}, "'joint', 'approximate', 'pwl', 'pwgl', 'separate'"),
        (VAR, {"method": "cv"}, "select='cv'"),
        (VAR, {"method": 2}, "For lags"),
        (VAR, {"penalty": "ridge"}, "'group', 'lasso', 'sparse_group', 'hierarchical'"),
        (VAR, {"select": "BIC"}, "'bic', 'ebic', 'aic', 'cv'"),
        (VAR, {"standardize": "yes"}, "True, False, 'predictors'"),
        (VAR, {"adaptive": 1}, "None, True, False"),
        (VAR, {"lambda_coef": -1}, "at least 0"),
        (VAR, {"lambda_coef": [0.1, np.nan]}, "finite"),
        (VAR, {"lambda_coef": []}, "non-empty"),
        (VAR, {"lambda_coef": np.ones((6, 3))}, "goes in weights"),
        (VAR, {"tol": 0}, "strictly between"),
        (VAR, {"max_iter": 0}, "at least 1"),
        (VAR, {"method": "separate", "lambda_precision": 0.1}, "no effect"),
        (VAR, {"precision": np.eye(3), "lambda_precision": 0.1}, "no effect"),
        (VAR, {"precision": np.eye(3), "method": "pwl"}, "leave method"),
        (VAR, {"precision": -np.eye(3)}, "positive definite"),
        (VAR, {"precision": np.triu(np.ones((3, 3)))}, "symmetric"),
        (VAR, {"lambda_coef": 0.1, "lambda_precision": 0.1, "select": "cv"}, "nothing to choose"),
        (VAR, {"select": sv.CV(shuffle=True)}, "time order"),
        (VAR, {"select": sv.ValidationSet([1], [1])}, "select='cv'"),
        (VAR, {"penalty": sv.Lasso(per_response=True)}, "method='separate'"),
        (VAR, {"weights": np.ones((2, 3))}, "must have shape"),
        (VAR, {"weights": -np.ones((3, 3))}, "negative"),
        (VAR, {"weights": np.arange(18).reshape(6, 3)}, "differ within the group"),
        (VAR, {"prior": sv.Prior(regulators=["z"])}, "'z'"),
        (VAR, {"prior": sv.Prior(regulators=["a"], unpenalized=[("b", "c")])}, "both rules out"),
        (MRCE, {"penalty": sv.GroupLasso(own_weight=0.5)}, "apply to SparseVAR"),
        (MRCE, {"select": sv.CV(31)}, "cannot be split"),
        (sv.MRCE(*judges.regression(8, 9, 2)), {"lambda_coef": 0}, "at least 11 rows"),
        (sv.MRCE(*judges.regression(8, 2, 9)), {"lambda_precision": 0}, "singular"),
    ],
)
def test_bad_options_are_refused_with_the_way_out(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sv.CV(1),
        lambda: sv.CV(seed=3),
        lambda: sv.CV(n_jobs=0),
        lambda: sv.EBIC(gamma=2),
        lambda: sv.SparseGroupLasso(mix=-0.1),
        lambda: sv.Adaptive(pilot="ridge"),
        lambda: sv.Joint(use_precision=False, start="zero"),
        lambda: sv.Prior(regulators="a"),
        lambda: sv.Prior(forbidden=("a", "b")),
    ],
)
def test_option_objects_check_themselves(make):
    with pytest.raises((ValueError, TypeError)):
        make()


def test_a_number_for_lambda_coef_gives_the_plain_objective():
    results = VAR.fit(lambda_coef=0.05)
    assert (results.own_weight, results.lag_decay, results.random_walk) == (1, 0, False)
    assert results.use_precision
    again = VAR.fit(lambda_coef=0.05, lambda_precision=results.lambda_precision)
    np.testing.assert_allclose(results.params, again.params, atol=1e-5)


def test_standardizing_is_fitting_z_scores():
    y, x = judges.regression(30, 4, 3)
    options = {"lambda_coef": 0.1, "lambda_precision": 0.1}
    scores = sv.MRCE(y / y.std(axis=0), x / x.std(axis=0)).fit(standardize=False, **options)
    expected = judges.slopes(scores) * y.std(axis=0) / x.std(axis=0)[:, None]
    np.testing.assert_allclose(judges.slopes(MRCE.fit(**options)), expected, atol=1e-5)


def test_weights_have_sources_in_rows_and_are_matched_by_name():
    weights = pd.DataFrame(1.0, list("cab"), list("bca"))
    weights.loc["a", "b"] = np.inf
    assert VAR.fit().directed_graph().has_edge("a", "b")
    assert not VAR.fit(weights=weights).directed_graph().has_edge("a", "b")


def test_the_size_limit_is_stated_and_can_be_changed():
    with pytest.raises(ValueError, match=r"needs about .* GB .*memory_limit"):
        VAR.fit(memory_limit=1e-6)
    assert VAR.fit(memory_limit=1e-3).converged


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_an_oversized_table_is_refused_under_a_memory_cap():
    program = """
import resource, numpy as np, sparsevar as sv
with open("/proc/self/statm") as file:
    in_use = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 500 * 2**20,) * 2)
sv.SparseVAR(np.random.default_rng(0).standard_normal((12, 20_000))).fit()
"""
    errors = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "MemoryLimitError: A fit of 20,000 series" in errors
    assert "transpose" in errors
