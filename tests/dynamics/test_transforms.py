"""Logs and differences, against pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sparsevar.design.transforms import Transform, difference, read_transform
from sparsevar.process import Process

ALL_CODES = Transform((1, 2, 3, 4, 5, 6, 7))
VALUES = np.exp(np.random.default_rng(0).normal(0.01, 0.05, (30, 7)).cumsum(axis=0))


def by_pandas(values):
    x = pd.DataFrame(values)
    logs, growth = np.log(x.iloc[:, :6]), x[6] / x[6].shift() - 1
    columns = [x[0], x[1].diff(), x[2].diff().diff(), logs[3], logs[4].diff()]
    return np.column_stack([*columns, logs[5].diff().diff(), growth.diff()])


def test_codes_follow_their_definitions_around_holes_and_breaks():
    values = VALUES.copy()
    values[7], values[24:, 6] = np.nan, -values[24:, 6]
    expected = np.vstack([by_pandas(values[:15]), by_pandas(values[15:])])
    assert_allclose(ALL_CODES.apply(values, np.arange(29) != 14), expected, atol=1e-12)


def test_the_way_back_recovers_the_first_and_last_rows():
    known = VALUES.copy()
    known[:3] = known[-5:] = np.nan
    levels = ALL_CODES.to_levels(VALUES)
    assert_allclose(ALL_CODES.from_levels(np.stack([levels] * 2), known), [VALUES] * 2)


def test_the_var_of_the_levels_has_the_same_paths():
    rng = np.random.default_rng(1)
    process = Process(rng.normal(0, 0.1, (2, 7, 7)), np.zeros(7), np.empty((7, 0)), np.eye(7))
    pushes, levels = rng.normal(size=(6, 7)), ALL_CODES.to_levels(VALUES)
    path = np.vstack([levels, ALL_CODES.integrate(process).run(levels[-4:], pushes)])
    expected = process.run(by_pandas(VALUES)[-2:], pushes)
    assert_allclose(difference(path, ALL_CODES.differences)[-6:], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("option", "codes"),
    [
        (None, (1, 1)),
        ("log_diff", (5, 5)),
        (np.int64(6), (6, 6)),
        ({"b": "log"}, (1, 4)),
        (["diff", None], (2, 1)),
        (pd.Series({"c": 1.0, "b": 7.0, "a": 2.0}), (2, 7)),
        (pd.DataFrame({"a": ["5"], "b": [2]}), (5, 2)),
    ],
)
def test_ways_to_give_the_option(option, codes):
    assert read_transform(option, ["a", "b"]).codes == codes


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("logs", "'log_diff'.*got 'logs'"),
        (True, "got True"),
        (np.log, "FRED-MD code"),
        ({"a": 8}, "transform of 'a'"),
        ({"a": np.nan}, "transform of 'a'"),
        ({"A": "log"}, "names 'A'"),
        ([1, 2, 3], "3 entries for 2 series"),
    ],
)
def test_bad_options_are_named(option, message):
    with pytest.raises(ValueError, match=message):
        read_transform(option, ["a", "b"])


@pytest.mark.parametrize(("code", "message"), [(5, "1,1 is -2, .*no log"), (7, "2,1 is 0, .*div")])
def test_a_value_that_cannot_be_transformed_is_named(code, message):
    values = np.array([[-1.0, np.nan], [0.0, -2.0], [1.0, 0.0]])
    with pytest.raises(ValueError, match=message):
        Transform((2, code)).check(values, "{},{}".format)
