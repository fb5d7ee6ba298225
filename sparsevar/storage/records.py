"""What a file holds. These field names are part of the format, whatever the classes call them."""

from typing import Any

from sparsevar.core.estimate import Estimate
from sparsevar.inputs.coding import Coding
from sparsevar.inputs.panel import Layout, Panel
from sparsevar.inputs.table import Table
from sparsevar.storage.estimates import estimate_record

_PANEL = (
    "values", "columns", "named", "times", "timed", "position", "clock", "replicate", "replicates",
    "exog", "time",
)  # fmt: skip
_LAYOUT = ("index", "rows", "columns", "keys")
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
