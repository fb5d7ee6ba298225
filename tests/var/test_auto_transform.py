"""``transform="auto"``."""

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

NOISE = np.random.default_rng(0).standard_normal((400, 8))
WALKS = NOISE.cumsum(axis=0)
KINDS = pd.DataFrame(
    {
        "noise": 50 + NOISE[:, 0],
        "persistent": sv.simulate_var([[0.8]], 400, seed=1).to_numpy()[:, 0],
        "walk": WALKS[:, 2],
        "drifting": 100 + WALKS[:, 3] + np.arange(400),
        "lognormal": np.exp(NOISE[:, 4]),
        "growing": np.exp(0.03 * WALKS[:, 5] + 0.01 * np.arange(400)),
    }
)
CODES = [1, 1, 2, 2, 4, 5]


def chosen(data, **options):
    return sv.SparseVAR(data, transform="auto", **options).fit(lambda_coef=0.1).transform.tolist()


def test_each_kind_of_series_gets_its_code_and_the_fit_of_that_code():
    auto = sv.SparseVAR(KINDS, 2, transform="auto").fit()
    assert auto.transform.to_dict() == dict(zip(KINDS, CODES, strict=True))
    by_hand = sv.SparseVAR(KINDS, 2, transform=auto.transform).fit()
    pd.testing.assert_frame_equal(auto.forecast(3), by_hand.forecast(3))
    assert "auto: " in str(auto.summary())
    assert "auto: " not in str(by_hand.summary())


@pytest.mark.filterwarnings("ignore::sparsevar.SparseVARWarning")
def test_units_holes_and_a_gross_value_do_not_change_the_choice():
    assert chosen(KINDS * [1e9, 1e-9, 1e9, 1e-9, 1e9, 1e-9]) == CODES
    holed = KINDS.mask(np.random.default_rng(1).random(KINDS.shape) < 0.05)
    assert chosen(holed, missing="drop") == CODES
    spiked = KINDS.copy()
    spiked.loc[200, "walk"] += 1e4
    assert chosen(spiked.assign(peg=3.0)) == [*CODES, 1]


def test_replicates_at_different_levels_are_no_unit_root():
    runs = np.stack([NOISE[:, 0].reshape(20, 20), NOISE[:, 1].reshape(20, 20).cumsum(axis=1)], 2)
    runs += 5 * NOISE[:20, None, 2:4]
    assert chosen(runs, center_replicates=True) == [1, 2]


def test_a_rate_that_rests_near_zero_gets_no_log():
    rate = np.maximum(np.abs(0.1 * WALKS[:, 6]) ** 2, 0.05) + 0.01 * np.abs(NOISE[:, 7])
    assert chosen(rate) == [2]


def test_a_rate_that_is_still_for_most_of_the_sample_gets_no_log():
    """Its usual step is tiny, yet a step of its active years would take it to zero."""
    rng = np.random.default_rng(0)
    floor, peak = (
        level + 0.01 * rng.integers(-2, 3, rows) for level, rows in ((0.1, 140), (5, 30))
    )
    climb = np.linspace(0.3, 4.8, 16)
    assert chosen(np.concatenate([peak, climb[::-1], floor, climb])) == [2]


def test_the_choice_is_kept_by_a_file_and_by_append(tmp_path):
    res = sv.SparseVAR(KINDS[:300], transform="auto").fit()
    res.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    assert "auto: " in str(loaded.summary())
    later = KINDS[300:].assign(noise=50 + WALKS[300:, 0] * 5)
    assert loaded.append(later, refit=True).transform.tolist() == res.transform.tolist() == CODES


@pytest.mark.parametrize("code", [2, 5, 7])
def test_a_differenced_series_that_one_replicate_lacks_starts_at_its_usual_level(code):
    runs = 100 * np.exp(NOISE[:90, :3].reshape(3, 30, 3).cumsum(axis=1) / 100)
    runs[1, :, 1] = np.nan
    imputed = sv.SparseVAR(runs, transform=code, missing="em").fit().imputed
    assert np.abs(np.asarray(imputed).reshape(3, 30, 3)[1, :, 1] - 100).max() < 25
