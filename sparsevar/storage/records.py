"""What a file holds. These field names are part of the format, whatever the classes call them."""

from typing import Any

import numpy as np

from sparsevar.core.covariance import Covariance
from sparsevar.core.estimate import (
    Candidate,
    Estimate,
    Member,
    Parameters,
    Penalties,
    Report,
    Shape,
    Tightness,
    Tuning,
)
from sparsevar.core.level import Level
from sparsevar.core.outliers import Outliers
from sparsevar.estimation.minnesota import ConjugatePosterior
from sparsevar.inputs.coding import Coding
from sparsevar.inputs.panel import Layout, Panel
from sparsevar.inputs.table import Table
from sparsevar.options import CENTRE_NAMES

_LEVELS = ("lambda_coef", "lambda_precision", "use_precision")
_PENALTIES = (*_LEVELS, "lambda_pilot", "weights", "precision_weights", "start")
_TUNING = ("tuned", "factors", "gain", "complete")
_REPORT = ("violation", "converged", "held", "alternated", "em_rounds", "em_converged")
_ESTIMATE = ("varying", "df", "sparse_coef")
_SHAPE = ("own_weight", "lag_decay", "centre")
_BEFORE_SHAPE, _AFTER_SHAPE = (
    ("stage", "lambda_coef", "lambda_precision"),
    ("use_precision", "df", "score", "selected"),
)

_PANEL = (
    "values", "columns", "named", "times", "timed", "position", "clock", "replicate", "replicates",
    "exog", "time", "step", "paired",
)  # fmt: skip
_LAYOUT = ("index", "rows", "columns", "keys")
_TABLE = ("y", "x", "index", "columns", "named")
_CODING = ("columns", "named", "levels")


def _known(record: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Fields that an earlier format lacks take their defaults."""
    return {name: record[name] for name in names if name in record}


def _coef_record(coef: Any) -> dict[str, Any]:
    """A sparse matrix is held column by column."""
    if isinstance(coef, np.ndarray):
        return {"coef": coef}
    columns = coef.tocsc()
    counts = np.diff(columns.indptr)
    return {"entries": {"counts": counts, "equations": columns.indices, "values": columns.data}}


def _read_coef(record: dict[str, Any]) -> Any:
    if "entries" not in record:
        return record["coef"]
    from scipy import sparse

    counts, equations, values = (record["entries"][n] for n in ("counts", "equations", "values"))
    shape = len(record["intercept"]), len(counts)
    columns = sparse.csc_array((values, equations, np.append(0, np.cumsum(counts))), shape)
    columns.check_format()
    return columns.tocsr()


def _parameters_record(parameters: Parameters) -> dict[str, Any]:
    sparse = parameters.covariance.sparse
    return {
        **_fields(parameters, ("free_coef", "intercept")),
        **_coef_record(parameters.coef),
        "precision" if sparse.ndim == 2 else "diagonal": sparse,
        "loadings": parameters.covariance.loadings,
        "level": parameters.level and dict(vars(parameters.level)),
    }


def _read_parameters(record: dict[str, Any]) -> dict[str, Any]:
    sparse = record["precision" if "precision" in record else "diagonal"]
    covariance = Covariance(sparse, record.get("loadings"))
    level = Level(**record["level"]) if record.get("level") else None
    return {
        **{name: record[name] for name in ("free_coef", "intercept")},
        "coef": _read_coef(record),
        "covariance": covariance,
        "level": level,
    }


def _penalties_record(penalties: Penalties) -> dict[str, Any]:
    return {
        **_fields(penalties, _PENALTIES),
        "shape": dict(zip(_SHAPE, penalties.shape, strict=True)),
    }


def _read_penalties(record: dict[str, Any]) -> Penalties:
    shape = Shape(*(record["shape"][name] for name in _SHAPE))
    return Penalties(shape=shape, **_known(record, _PENALTIES))


def tuning_record(tuning: Tuning) -> dict[str, Any]:
    return {
        **_fields(tuning, _TUNING),
        "penalties": _penalties_record(tuning.penalties),
        "remainder": tuning.remainder and _penalties_record(tuning.remainder),
        "members": [tuple(member) for member in tuning.members],
        "tightness": tuning.tightness and tuple(tuning.tightness),
        "guide": tuning.guide and _parameters_record(tuning.guide),
    }


def _read_tuning(record: dict[str, Any]) -> Tuning:
    remainder, guide = record.get("remainder"), record.get("guide")
    return Tuning(
        **_known(record, _TUNING),
        penalties=_read_penalties(record["penalties"]),
        remainder=remainder and _read_penalties(remainder),
        members=tuple(Member(*member) for member in record["members"]),
        tightness=Tightness(*record["tightness"]) if record.get("tightness") else None,
        guide=guide and Parameters(**_read_parameters(guide)),
    )


def estimate_record(estimate: Estimate) -> dict[str, Any]:
    rows = [{**row._asdict(), **row.shape._asdict()} for row in estimate.report.candidates]
    names = (*_BEFORE_SHAPE, *_SHAPE, *_AFTER_SHAPE)
    return {
        **_parameters_record(estimate),
        **_fields(estimate, _ESTIMATE),
        **_fields(estimate.report, _REPORT),
        "tuning": tuning_record(estimate.tuning),
        "outliers": estimate.outliers and dict(vars(estimate.outliers)),
        "posterior": estimate.posterior and dict(vars(estimate.posterior)),
        "candidates": {name: [row[name] for row in rows] for name in names},
    }


def read_estimate(record: dict[str, Any]) -> Estimate:
    if "selected" in record:
        record = _from_format_1(record)
    if "tuning" not in record:
        record = _from_format_2(record)
    table = record["candidates"]
    shapes = [Shape(*row) for row in zip(*(table[name] for name in _SHAPE), strict=True)]
    columns = [*(table[n] for n in _BEFORE_SHAPE), shapes, *(table[n] for n in _AFTER_SHAPE)]
    candidates = tuple(Candidate(*row) for row in zip(*columns, strict=True))
    return Estimate(
        **_read_parameters(record),
        **_known(record, _ESTIMATE),
        tuning=_read_tuning(record["tuning"]),
        report=Report(**_known(record, _REPORT), candidates=candidates),
        outliers=record["outliers"] and Outliers(**record["outliers"]),
        posterior=ConjugatePosterior(**record["posterior"]) if record.get("posterior") else None,
    )


def _from_format_2(record: dict[str, Any]) -> dict[str, Any]:
    """It held no weights, and with factors it held the whole precision beside the sparse one."""
    sparse = record.get("sparse_precision")
    tuning = {**_known(record, ("tuned", "members")), "penalties": record, "complete": False}
    return {
        **record,
        "precision": record["precision"] if sparse is None else sparse,
        "tuning": tuning,
    }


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
