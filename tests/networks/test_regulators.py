"""Few regulators and many targets."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sparsevar as sv
from sparsevar.core import covariance, subsystems

REGULATORS = ["g2", "g0", "g1"]


def genome(genes, rows=80, seed=0):
    """Gene j is driven by gene j % 3, and g0 drives g1."""
    rng = np.random.default_rng(seed)
    values, driver = rng.standard_normal((rows, genes)), np.arange(genes) % 3
    effect = np.append([0, 0.5, 0], np.full(genes - 3, 0.9))
    driver[1] = 0
    for t in range(1, rows):
        values[t] += 0.3 * values[t - 1] + effect * values[t - 1, driver]
    truth = {(f"g{driver[j]}", f"g{j}") for j in np.flatnonzero(effect)}
    return pd.DataFrame(values).add_prefix("g"), truth


DATA, TRUTH = genome(24)


@pytest.fixture(autouse=True)
def several_subsystems(monkeypatch):
    monkeypatch.setattr(subsystems, "TARGETS", 8)


def cross(edges):
    return {(a, b) for a, b in zip(edges["source"], edges["target"], strict=True) if a != b}


def test_no_penalty_is_least_squares_on_the_regulators_and_own_lags():
    exog = pd.DataFrame({"dose": np.cos(np.arange(80))})
    res = sv.SparseVAR(DATA, 2, exog=exog, regulators=REGULATORS).fit(lambda_coef=0)
    lagged = pd.concat([exog, *(DATA.shift(lag).add_prefix(f"L{lag}.") for lag in (1, 2))], axis=1)
    for target in ("g1", "g17"):
        used = ["dose", *(f"L{n}.{name}" for n in (1, 2) for name in {*REGULATORS, target})]
        judge = sm.OLS(DATA[target][2:], sm.add_constant(lagged[used][2:])).fit()
        found = res.params[target]
        np.testing.assert_allclose(found[judge.params.index], judge.params, atol=1e-7)
        assert not found.drop(judge.params.index).any()


def test_a_given_penalty_is_that_of_the_same_prior():
    prior = {"forbidden": [("g0", "g3")], "unpenalized": [("g2", "g4")]}
    ours = sv.SparseVAR(DATA, 2, regulators=REGULATORS).fit(
        lambda_coef=0.1, prior=sv.Prior(**prior)
    )
    whole = sv.SparseVAR(DATA, 2).fit(
        "separate", lambda_coef=0.1, prior=sv.Prior(regulators=REGULATORS, **prior)
    )
    np.testing.assert_allclose(ours.forecast(3), whole.forecast(3), atol=1e-4)
    assert ours.bic == pytest.approx(whole.bic) and ours.is_stable()
    pd.testing.assert_frame_equal(ours.edges(), whole.edges(), atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"select": "cv"}], ids=str)
def test_a_tuned_fit_finds_the_edges_in_any_order_and_keeps_its_tuning(options, tmp_path):
    model = sv.SparseVAR(DATA, regulators=REGULATORS)
    res = model.fit(**options)
    assert cross(res.edges()) >= TRUTH and {a for a, _ in cross(res.edges())} == {*REGULATORS}
    other = sv.SparseVAR(DATA.iloc[:, ::-1], regulators=REGULATORS[::-1]).fit(**options)
    np.testing.assert_allclose(other.forecast()[DATA.columns], res.forecast(), atol=1e-4)
    res.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    assert loaded.params.equals(res.params)
    np.testing.assert_allclose(model.fit(tuning=loaded.tuning).params, res.params, atol=1e-8)


@pytest.mark.parametrize("explosive", ["g0", "g9"])
def test_an_explosive_regulator_or_target_is_unstable(explosive):
    data = DATA.assign(**{explosive: DATA[explosive] + 1.1 ** np.arange(80)})
    with pytest.warns(sv.StabilityWarning):
        assert not sv.SparseVAR(data, regulators=REGULATORS).fit(lambda_coef=0).is_stable()


def test_a_regulator_that_was_not_measured_is_named():
    with pytest.warns(sv.DataWarning, match="'lexA': in regulators but not measured"):
        sv.SparseVAR(DATA, regulators=["g0", "lexA"])
    with pytest.warns(sv.DataWarning, match="'lexA'"):
        sv.SparseVAR(DATA).fit(prior=sv.Prior(regulators=["g0", "lexA"]))
    with pytest.raises(ValueError, match="None of regulators"):
        sv.SparseVAR(DATA, regulators=["G0"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ensemble", {"method": "ensemble"}),
        ("lambda_precision", {"lambda_precision": 0.1}),
        ("factors", {"factors": 1}),
    ],
)
def test_options_that_join_the_equations_are_refused(name, options):
    with pytest.raises(ValueError, match=f"{name}.* does not work with regulators=") as refusal:
        sv.SparseVAR(DATA, regulators=REGULATORS).fit(**options)
    assert ("Prior" in str(refusal.value)) == (name != "ensemble")


def test_nothing_is_of_size_genes_by_genes(monkeypatch, tmp_path):
    def use(data):
        res = sv.SparseVAR(data, regulators=REGULATORS).fit()
        res.save(tmp_path / "fit")
        loaded = sv.load(tmp_path / "fit")
        assert "Regulators" in str(loaded.summary()) and loaded.hubs().index[0] in REGULATORS
        return loaded

    monkeypatch.setattr(subsystems, "TARGETS", 150)
    monkeypatch.setattr(covariance, "MOST_PAIRED_SERIES", 100)
    use(DATA)  # Imports and compiles what is needed.
    data = genome(1500, 30)[0]
    tracemalloc.start()
    res = use(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1500**2 / 2
    for name in ("params", "sigma_u", "precision", "coefs"):
        with pytest.raises(ValueError, match="all pairs of the 1,500 series"):
            getattr(res, name)
    with pytest.raises(ValueError, match="no contemporaneous network"):
        res.edges("contemporaneous")


def test_tested_edges_run_from_the_regulators_and_match_least_squares():
    data, truth = genome(24, 400)
    res = sv.SparseVAR(data, regulators=REGULATORS).fit()
    pvalues, found = res.edge_pvalues(), res.edges(fdr=0.01).set_index(["source", "target"])
    assert pvalues.index.tolist() == REGULATORS and pvalues.shape == (3, 24)
    assert cross(found.reset_index()) == truth
    judge = sm.OLS(data["g17"][1:], sm.add_constant(data[[*REGULATORS, "g17"]].shift()[1:])).fit()
    assert found.loc[("g2", "g17"), "coefficient"] == pytest.approx(judge.params["g2"], abs=0.01)
    assert pvalues.loc["g0", "g17"] == pytest.approx(judge.pvalues["g0"], abs=0.03)
    assert res.test_causality("g17", "g0").pvalue == pytest.approx(pvalues.loc["g0", "g17"])
    with pytest.raises(ValueError, match="'g5', which regulators= does not list"):
        res.test_causality("g17", "g5")


def test_stability_has_a_row_for_each_regulator():
    stability = sv.SparseVAR(DATA, regulators=REGULATORS).fit().edge_stability(4)
    assert stability.directed.index.tolist() == REGULATORS
    assert stability.directed.loc["g2", "g17"] == 1 and len(stability.plot().axes) == 1
    with pytest.raises(ValueError, match="no contemporaneous network"):
        stability.edges("contemporaneous")


def test_workers_share_the_targets_and_change_nothing():
    model = sv.SparseVAR(DATA, regulators=REGULATORS)
    with joblib.parallel_config(backend="threading"):
        np.testing.assert_allclose(model.fit(n_jobs=2).params, model.fit().params, atol=1e-10)
    with pytest.raises(ValueError, match="n_jobs shares out the targets"):
        sv.SparseVAR(DATA).fit(n_jobs=2)
