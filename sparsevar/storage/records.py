"""What a file holds. The field names here are part of format 1, whatever the classes call them."""

from typing import Any

from sparsevar.estimation.problem import Candidate, Estimate, Shape
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.table import Coding, Table

_ESTIMATE = (
    "coef", "free_coef", "intercept", "precision", "varying", "lambda_coef", "lambda_precision",
    "use_precision", "alternated", "violation", "converged", "selected",
)  # fmt: skip
_SHAPE = ("own_weight", "lag_decay", "random_walk")
_CANDIDATE = ("stage", "lambda_coef", "lambda_precision", *_SHAPE, "use_precision", "df", "score")
_PANEL = (
    "values", "columns", "named", "times", "timed", "position", "replicate", "replicates",
    "exog", "exog_columns", "exog_named",
)  # fmt: skip
_TABLE = ("y", "x", "index", "columns", "named")
_CODING = ("columns", "named", "levels")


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
        "estimate": _estimate_record(estimate),
    }


def _estimate_record(estimate: Estimate) -> dict[str, Any]:
    candidates = {name: [getattr(row, name) for row in estimate.candidates] for name in _CANDIDATE}
    shape = _fields(estimate.shape, _SHAPE)
    return {**_fields(estimate, _ESTIMATE), "shape": shape, "candidates": candidates}


def read_estimate(record: dict[str, Any]) -> Estimate:
    rows = zip(*(record["candidates"][name] for name in _CANDIDATE), strict=True)
    candidates = tuple(Candidate(**dict(zip(_CANDIDATE, row, strict=True))) for row in rows)
    return Estimate(**{**record, "shape": Shape(**record["shape"]), "candidates": candidates})


def panel_record(panel: Panel) -> dict[str, Any]:
    return _fields(panel, _PANEL)


def read_panel_record(record: dict[str, Any]) -> Panel:
    return Panel(**record)


def table_record(table: Table) -> dict[str, Any]:
    return {**_fields(table, _TABLE), "coding": _fields(table.coding, _CODING)}


def read_table_record(record: dict[str, Any]) -> Table:
    return Table(**{**record, "coding": Coding(**record["coding"])})
