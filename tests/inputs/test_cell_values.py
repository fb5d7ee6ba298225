"""Containers, types, missing cells and numbers held as text."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from input_samples import LEAST_SQUARES, by_hand, close, fit, monthly, regress, series

import sparsevar as sv

WHOLE = (10 * series()).round()


def read_only(frame):
    array = frame.to_numpy().copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    **{
        dtype: lambda frame, dtype=dtype: frame.astype(dtype)
        for dtype in ("Int64", "Float32", "float64[pyarrow]", "int16", "float32", "object")
    },
    "decimal": lambda frame: frame.apply(lambda column: column.map(Decimal)),
    "sparse": lambda frame: frame.astype(pd.SparseDtype(float, 0.0)),
    "read-only": read_only,
    "strided": lambda frame: np.repeat(frame.to_numpy(), 2, axis=1)[:, ::2],
    "big-endian": lambda frame: frame.to_numpy().astype(">f8"),
    "masked": lambda frame: np.ma.masked_invalid(frame.to_numpy()),
    "structured": lambda frame: frame.to_records(index=False),
    "lists": lambda frame: frame.to_numpy().tolist(),
    "dict": lambda frame: frame.to_dict("list"),
    "polars": lambda frame: pytest.importorskip("polars").DataFrame(frame.to_dict("list")),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_is_read_as_floats(kind):
    convert, x = CONTAINERS[kind], (10 * series(seed=1)).round()
    res = fit(convert(WHOLE))
    close(res.params, by_hand(WHOLE))
    close(res.forecast(history=convert(WHOLE)), res.forecast())
    expected = regress(WHOLE[1:], np.hstack([x[1:], WHOLE[:-1]]))
    close(fit(convert(WHOLE), exog=convert(x)).params, expected)
    res = sv.MRCE(convert(WHOLE), convert(x)).fit(**LEAST_SQUARES)
    close(res.params, regress(WHOLE, x))
    close(res.predict(convert(x)), res.fittedvalues)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_are_zero_and_one(dtype):
    close(fit((WHOLE > 0).astype(dtype)).params, by_hand(WHOLE > 0))


def test_the_callers_data_and_the_model_share_nothing():
    data = monthly()
    model = sv.SparseVAR(data)
    model.fit()
    pd.testing.assert_frame_equal(data, monthly())
    data.iloc[:] = 0.0
    data.index.name = "other"
    res = model.fit(**LEAST_SQUARES)
    close(res.params, by_hand(monthly()))
    assert res.forecast().index.name == "date"


@pytest.mark.parametrize("form", [pd.Series, np.array, list, pd.DataFrame])
def test_one_series_is_an_autoregression(form):
    data = series(200)["c"]
    res = fit(form(data))
    close(res.params, by_hand(data.to_frame()))
    close(res.forecast(history=form(data)), res.forecast())
    assert 0.3 < sv.SparseVAR(form(data), 3).fit().coefs[0, 0, 0] < 0.6


def entry_points():
    """Each takes a table with the columns a, b and c."""
    clean, other = monthly(), monthly(seed=1).add_prefix("y")
    earlier = other.shift(-60, freq="MS")
    return {
        "endog": sv.SparseVAR,
        "exog": lambda table: sv.SparseVAR(other, exog=table),
        "history": lambda table: fit(clean, 2).forecast(history=table.iloc[:11]),
        "future": lambda table: fit(earlier, exog=clean.set_axis(earlier.index)).forecast(
            20, exog=table
        ),
        "responses": lambda table: sv.MRCE(table, other),
        "predictors": lambda table: sv.MRCE(other, table),
        "predict": lambda table: sv.MRCE(other, clean).fit(**LEAST_SQUARES).predict(table),
    }


@pytest.mark.parametrize("entry", entry_points())
@pytest.mark.parametrize(
    ("cell", "dtype"), [(np.nan, float), (-np.inf, float), (pd.NA, "Float64"), (None, object)]
)
def test_a_bad_cell_is_located(entry, cell, dtype):
    data = monthly().astype(dtype)
    data.iloc[10, 1] = cell
    with pytest.raises(ValueError, match="value in column 'b' at row 2001-11-01"):
        entry_points()[entry](data)


@pytest.mark.parametrize("entry", entry_points())
@pytest.mark.parametrize(
    ("cell", "option"),
    [("7,501.24", "thousands=','"), ("0.77%", "converters="), ("1,08", "decimal=','"),
     (".", "na_values=['.']"), ("$5.10", "converters="), ("1.01-", "converters="),
     ("1 250,5", "thousands=' '")],
)  # fmt: skip
def test_text_names_the_option_that_mends_it(entry, cell, option):
    data = monthly()
    data["b"] = ["1.5" if i % 3 == 0 else cell for i in range(60)]
    with pytest.raises(ValueError, match=f"'b'.*{re.escape(cell)}.*{re.escape(option)}"):
        entry_points()[entry](data)


@pytest.mark.parametrize("entry", entry_points())
def test_duplicate_names_are_refused(entry):
    with pytest.raises(ValueError, match="duplicate column names: 'a'"):
        entry_points()[entry](monthly().set_axis(list("aba"), axis=1))


@pytest.mark.parametrize("cell", [np.nan, np.inf])
def test_dropping_never_joins_across_the_gap(cell):
    data, x = monthly(), monthly(seed=1)
    data.iloc[20, 1] = cell
    close(fit(data, missing="drop").params, by_hand(data[:20], data[21:]))
    assert fit(data, 3, missing="drop").nobs == 60 - 3 - 4
    kept = np.arange(60) != 20
    for y, z in ((data, x), (x, data)):
        res = sv.MRCE(y, z, missing="drop").fit(**LEAST_SQUARES)
        close(res.params, regress(y[kept], z[kept]))


def test_empty_ends_are_trimmed():
    data, x = monthly().diff(), monthly(seed=1).shift(-2)
    close(fit(data).params, by_hand(data[1:]))
    res = sv.MRCE(data, x).fit(**LEAST_SQUARES)
    close(res.params, regress(data[1:-2], x[1:-2]))
    assert res.predict(x).index.equals(x.index[:-2])
    x = monthly(seed=1).shift(3)
    close(fit(data, exog=x).params, regress(data[3:], np.hstack([x[3:], data[2:-1]])))


@pytest.mark.parametrize("options", [{}, {"index_col": 0}, {"index_col": 0, "parse_dates": True}])
def test_blank_spreadsheet_rows_are_dropped(options):
    data, x = monthly(), series(seed=1)
    lines = data.to_csv().splitlines()
    text = "\n".join([lines[0], ",,,", *lines[1:30], ",,,", *lines[30:], ",,,", ",,,"])
    text = text.replace("\n", ",\n")
    table = pd.read_csv(io.StringIO(text), **options)
    close(fit(table).params, by_hand(data))
    exog = np.insert(x.to_numpy(), [0, 29, 60, 60], np.nan, axis=0)
    close(fit(table, exog=exog).params, regress(data[1:], np.hstack([x[1:], data[:-1]])))


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ("data.csv", TypeError, "not a file name"),
        (None, TypeError, "not NoneType"),
        (np.ones((2, 2, 20, 3)), ValueError, "4 dimensions"),
        ({"x": series(), "y": series()[["a", "b"]]}, ValueError, "'y' and the first differ in 'c'"),
        (series()[:0], ValueError, "empty"),
        (series().assign(d=np.nan), ValueError, "only missing values in 'd'"),
        (series().assign(d=1j), TypeError, "'d' of endog is complex"),
        (series().assign(d="north"), ValueError, "'d' of endog holds labels such as 'north'"),
        (series() * 1e200, ValueError, "'a'.*Rescale"),
        (pd.read_csv(io.StringIO(monthly().to_csv(sep=";"))), ValueError, "sep=';'"),
        (pd.read_csv(io.StringIO("a,b\nkg,m\n1,2\n3,4\n5,6")), ValueError, "'kg'.*skiprows"),
    ],
)
def test_what_is_no_table_of_numbers_is_explained(data, error, message):
    with pytest.raises(error, match=message):
        sv.SparseVAR(data)
