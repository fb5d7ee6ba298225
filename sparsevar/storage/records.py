"""What a file holds. These field names are part of the format, whatever the classes call them."""

from typing import Any

import numpy as np

from sparsevar.core.estimate import Candidate, Estimate, Member, Shape
from sparsevar.core.outliers import Outliers
from sparsevar.inputs.coding import Coding
from sparsevar.inputs.panel import Layout, Panel
from sparsevar.inputs.table import Table
from sparsevar.options import CENTRE_NAMES

_PLAIN = (
    "coef", "free_coef", "intercept", "precision", "varying", "df", "lambda_coef",
    "lambda_precision", "use_precision", "alternated", "violation", "converged", "loadings",
    "sparse_precision", "tuned", "em_rounds", "em_converged", "sparse_coef",
)  # fmt: skip
_SHAPE = ("own_weight", "lag_decay", "centre")
_BEFORE_SHAPE, _AFTER_SHAPE = (
    ("stage", "lambda_coef", "lambda_precision"),
    ("use_precision", "df", "score", "selected"),
)

_PANEL = (
    "values", "columns", "named", "times", "timed", "position", "clock", "replicate", "replicates",
    "exog", "time",
)  # fmt: skip
_LAYOUT = ("index", "rows", "columns", "keys")
_TABLE = ("y", "x", "index", "columns", "named")
_CODING = ("columns", "named", "levels")


def estimate_record(estimate: Estimate) -> dict[str, Any]:
    rows = [{**row._asdict(), **row.shape._asdict()} for row in estimate.candidates]
    names = (*_BEFORE_SHAPE, *_SHAPE, *_AFTER_SHAPE)
    return {
        **{name: getattr(estimate, name) for name in _PLAIN},
        "members": [tuple(member) for member in estimate.members],
        "outliers": estimate.outliers and dict(vars(estimate.outliers)),
        "shape": dict(zip(_SHAPE, estimate.shape, strict=True)),
        "candidates": {name: [row[name] for row in rows] for name in names},
    }


def read_estimate(record: dict[str, Any]) -> Estimate:
    if "selected" in record:
        record = _from_format_1(record)
    table = record["candidates"]
    shapes = [Shape(*row) for row in zip(*(table[name] for name in _SHAPE), strict=True)]
    columns = [*(table[n] for n in _BEFORE_SHAPE), shapes, *(table[n] for n in _AFTER_SHAPE)]
    return Estimate(
        **{name: record[name] for name in _PLAIN if name in record},
        members=tuple(Member(*member) for member in record["members"]),
        outliers=record["outliers"] and Outliers(**record["outliers"]),
        shape=Shape(*(record["shape"][name] for name in _SHAPE)),
        candidates=tuple(Candidate(*row) for row in zip(*columns, strict=True)),
    )


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """It named the centre by the option ``random_walk``, and listed the selected rows."""
    table, shape = record["candidates"], record["shape"]
    return {
        **record,
        "members": [],
        "outliers": None,
        "df": np.count_nonzero(record["coef"], axis=1).astype(float),
        "shape": {**shape, "centre": CENTRE_NAMES[shape["random_walk"]]},
        "candidates": {
            **table,
            "centre": [CENTRE_NAMES[option] for option in table["random_walk"]],
            "selected": [row in record["selected"] for row in range(len(table["stage"]))],
        },
    }


def _fields(value: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def content(
    model: str,
    data: dict[str, Any],
    specification: dict[str, Any],
    options: dict[str, Any],
    estimate: Estimate,
) -> dict[str, Any]:
    return {
        "model": model,
        "data": data,
        "specification": specification,
        "options": options,
        "estimate": estimate_record(estimate),
    }


def panel_record(panel: Panel) -> dict[str, Any]:
    layout = panel.layout and _fields(panel.layout, _LAYOUT)
    return {**_fields(panel, _PANEL), "coding": _fields(panel.coding, _CODING), "layout": layout}


def read_panel_record(record: dict[str, Any]) -> Panel:
    fields = {"clock": record["position"], **record}
    if "coding" not in fields:  # Format 1 had numeric exog only.
        columns, named = fields.pop("exog_columns"), fields.pop("exog_named")
        fields["coding"] = {"columns": columns, "named": named, "levels": (None,) * len(columns)}
    layout = fields.pop("layout", None)
    panel = Panel(
        **{**fields, "coding": Coding(**fields["coding"])}, layout=layout and Layout(**layout)
    )
    if len(panel.clock) != len(panel.values) or len(panel.coding.origin) != panel.exog.shape[1]:
        raise ValueError("The data's parts disagree in size.")
    return panel


def table_record(table: Table) -> dict[str, Any]:
    return {**_fields(table, _TABLE), "coding": _fields(table.coding, _CODING)}


def read_table_record(record: dict[str, Any]) -> Table:
    return Table(**{**record, "coding": Coding(**record["coding"])})
