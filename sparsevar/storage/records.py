"""What a file holds. The field names here are part of format 1, whatever the classes call them."""

from typing import Any

from sparsevar.core.estimate import Estimate
from sparsevar.inputs.panel import Panel
from sparsevar.inputs.table import Coding, Table
from sparsevar.storage.estimates import estimate_record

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
        "estimate": estimate_record(estimate),
    }


def panel_record(panel: Panel) -> dict[str, Any]:
    return _fields(panel, _PANEL)


def read_panel_record(record: dict[str, Any]) -> Panel:
    return Panel(**record)


def table_record(table: Table) -> dict[str, Any]:
    return {**_fields(table, _TABLE), "coding": _fields(table.coding, _CODING)}


def read_table_record(record: dict[str, Any]) -> Table:
    return Table(**{**record, "coding": Coding(**record["coding"])})
