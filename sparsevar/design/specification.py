"""``SparseVAR``'s options: checked against its data, and turned into a timeline."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsevar.arrays import Floats, Ints
from sparsevar.checks import check_flag, check_integer, check_size
from sparsevar.core.problem import MIN_ROWS
from sparsevar.design.centring import Centring
from sparsevar.design.seasons import natural_period, seasons_of
from sparsevar.design.timeline import TRENDS, Terms, Timeline, places
from sparsevar.design.transforms import Transform, choose_transform, read_transform
from sparsevar.exceptions import listing
from sparsevar.inputs.cells import filled_rows, inner_rows, require_complete
from sparsevar.inputs.frames import row_text, text
from sparsevar.inputs.keys import joined, key_names
from sparsevar.inputs.names import measured, positions_of
from sparsevar.inputs.panel import Panel

MOST_SEASONS = 2016  # A week of five-minute steps. Each season has a column in every row.


@dataclass(frozen=True)
class Specification:
    """What a model is besides its data. Saved files of format 1 lack the fields with defaults."""

    lags: int | tuple[int, ...]
    trend: str
    center_replicates: bool | tuple[Hashable, ...]
    penalize_exog: bool
    missing: str = "drop"
    center_times: bool | tuple[Hashable, ...] = False
    period: int | None = None
    exog_lags: int | tuple[int, ...] = 0
    transform: tuple[int, ...] | None = None
    center_inputs: bool = False
    auto_transform: bool = False  # Whether the data chose ``transform``.
    regulators: tuple[int, ...] | None = None

    def timeline(self, panel: Panel) -> Timeline:
        transform = Transform(self.transform or (1,) * len(panel.columns))
        check_transform(transform, panel.values, panel.times, panel.columns, "endog")
        terms = self._terms(panel, transform.depth)
        place = places(panel.replicate, panel.position, max(terms.exog_lags))
        if panel.elapsed is not None or (panel.step and terms.lag_orders != (1,)):
            self._check_step(panel, terms, transform)
        return Timeline(
            values=transform.apply(panel.values, np.diff(place) == 1),
            original=panel.values,
            exog=terms.lagged_exog(panel.exog, place),
            replicate=panel.replicate,
            position=panel.position,
            clock=panel.clock,
            season=seasons_of(panel, self.period),
            subject=numbered_by(panel, (0,)),
            names=tuple(map(text, panel.columns.tolist())),
            terms=terms,
            centring=self._centring(panel),
            transform=transform,
            auto_transform=self.auto_transform,
            missing=self.missing,
            elapsed=panel.elapsed,
        )

    def _centring(self, panel: Panel) -> Centring:
        names, centred, times = (
            key_names(panel.replicates),
            self.center_replicates,
            self.center_times,
        )
        keys = tuple(map(names.index, names if centred is True else centred or ()))
        conditions = tuple(map(names.index, () if isinstance(times, bool) else times))
        return Centring(
            group=numbered_by(panel, keys) if keys else None,
            keys=keys,
            condition=numbered_by(panel, conditions) if times else None,
            condition_keys=conditions,
            inputs=self.center_inputs,
        )

    def _check_step(self, panel: Panel, terms: Terms, transform: Transform) -> None:
        if terms.lag_orders != (1,):
            raise ValueError(f"step= works with one lag, not lags={self.lags}. Pass lags=1.")
        holes = not (np.isfinite(panel.values).all() and np.isfinite(panel.exog).all())
        refused = {
            f"trend={self.trend!r}": (
                self.trend not in ("n", "c"),
                "Pass trend='c', and any trend in exog=",
            ),
            "seasonal=True": (self.period, "Put the seasons in exog="),
            "exog_lags": (terms.exog_lags != (0,), "Lag exog's columns yourself"),
            "a transform that takes differences": (transform.depth, "Model levels or logs"),
            "missing='em'": (self.missing == "em" and holes, "Pass missing='drop'"),
        }
        for option, (used, way_out) in refused.items():
            if used:
                raise ValueError(f"{option} needs equal gaps, which step= did not find. {way_out}.")

    def _terms(self, panel: Panel, start: int) -> Terms:
        rows = len(panel.values)
        if (self.period or 0) > rows:
            raise ValueError(f"period={self.period} is longer than endog's {rows} rows.")
        lags, exog_lags = (
            _orders("lags", self.lags, 1, rows),
            _orders("exog_lags", self.exog_lags, 0, rows),
        )
        groups = (
            tuple(panel.coding.origin.tolist()) * len(exog_lags) if self.penalize_exog else None
        )
        return Terms(lags, self.trend, self.period, exog_lags, groups, start, self.regulators)


def _orders(name: str, lags: int | tuple[int, ...], lowest: int, rows: int) -> tuple[int, ...]:
    longest = lags if isinstance(lags, int) else max(lags, default=0)
    if longest > 100 * rows:  # Lesser excesses get the count of rows that they need.
        raise ValueError(f"{name} reaches {longest:,} steps back, but endog has {rows} rows.")
    return tuple(range(lowest, lags + 1)) if isinstance(lags, int) else lags


def numbered_by(panel: Panel, keys: tuple[int, ...]) -> Ints:
    """Number each replicate by its values of these keys."""
    if panel.replicates is None or not keys:
        return np.zeros(panel.replicate[-1] + 1, int)
    return pd.factorize(joined([panel.replicates.get_level_values(key) for key in keys]))[0]


def subject_means(panel: Panel, timeline: Timeline) -> pd.DataFrame:
    """One row for each subject that has a mean of every series."""
    subject = timeline.centring.group
    if subject is None:
        conditions, keys = set(timeline.centring.condition_keys), key_names(panel.replicates)
        first = next((key for key in range(len(keys)) if key not in conditions), 0)
        subject = numbered_by(panel, (*conditions, first))
    means = replace(timeline, centring=replace(timeline.centring, group=subject)).means
    means = means[np.unique(subject, return_index=True)[1]]
    means = means[np.isfinite(means).all(axis=1)]
    if len(means) < MIN_ROWS:
        raise ValueError(
            f"between_graph needs replicates= with at least {MIN_ROWS} subjects, as does "
            f"kind='between', and the model has {len(means)}."
        )
    return pd.DataFrame(means, columns=panel.columns)


def chosen_lags(lags: int | list[int] | None, orders: Sequence[int]) -> list[int]:
    """Those of a model's lags that the user names, or all of them."""
    if lags is None:
        return list(orders)
    positions = positions_of(np.ravel(lags).tolist(), list(orders), "The model has no lag")
    if not len(positions):
        raise ValueError("lags must name at least one.")
    return [orders[i] for i in positions]


def read_lags(name: str, lags: Any, lowest: int) -> int | tuple[int, ...]:
    """An order, or those lags that are listed."""
    if isinstance(lags, str) or not np.iterable(lags):
        return check_integer(name, lags, 0)
    listed = [check_integer(f"Each of {name}", lag, lowest) for lag in lags]
    if len(set(listed)) < len(listed) or not listed:
        raise ValueError(f"{name} must list at least one lag, and each only once; got {listed}.")
    return tuple(sorted(listed))


def read_period(panel: Panel, seasonal: Any, period: Any) -> int | None:
    if not check_flag("seasonal", seasonal):
        if period is not None:
            raise ValueError("period= has no effect without seasonal=True.")
        return None
    if period is None and (period := natural_period(panel)) is None:
        raise ValueError(
            "seasonal=True needs period=, the number of rows in a cycle, because endog has no "
            "dates that show one."
        )
    period = check_integer("period", period, 2, MOST_SEASONS)
    check_size(period * len(panel.values), f"period={period} with {len(panel.values):,} rows")
    return period


def read_centred_keys(panel: Panel, option: Any) -> bool | tuple[Hashable, ...]:
    if isinstance(option, bool | np.bool_) and not option:
        return False
    keys = option if isinstance(option, list) else [option]
    if not panel.paired and any(key not in key_names(panel.replicates) for key in keys):
        raise ValueError(
            "With paired=False a replicate has no mean of its own, so center_replicates can only "
            "name a key of replicates= that tells conditions apart."
        )
    return _read_keys("center_replicates", panel, option)


def _read_keys(argument: str, panel: Panel, option: Any) -> bool | tuple[Hashable, ...]:
    if panel.replicates is None:
        raise ValueError(f"{argument}={option!r} needs replicates=.")
    if isinstance(option, bool | np.bool_):
        return True
    keys, names = option if isinstance(option, list) else [option], key_names(panel.replicates)
    if not keys or any(key not in names for key in keys):
        raise ValueError(
            f"{argument} must be True, False or a key of replicates= ({listing(names)}); "
            f"got {option!r}."
        )
    return tuple(keys)


def check_center_times(
    panel: Panel, option: Any, trend: str, period: int | None
) -> bool | tuple[Hashable, ...]:
    if isinstance(option, bool | np.bool_) and not option:
        return False
    if not panel.paired:
        raise ValueError(
            "center_times does not work with paired=False: without pairs, the time points' means "
            "are all that links one time to the next. Leave one of them out."
        )
    keys = _read_keys("center_times", panel, option)
    levels = () if isinstance(keys, bool) else tuple(map(key_names(panel.replicates).index, keys))
    points = np.unique([numbered_by(panel, levels)[panel.replicate], panel.clock], axis=1).shape[1]
    if 2 * points > len(panel.clock) + np.ptp(np.bincount(panel.replicate)):
        within = f", several in each {listing(keys)}" if isinstance(keys, tuple) else ""
        raise ValueError(
            f"center_times={option!r} needs replicates= that were observed at the same times"
            f"{within}. If each has its own dates, count the time from its start, or pass "
            "time=False."
        )
    if period or len(TRENDS[trend]) > 1:
        raise ValueError(
            f"center_times={option!r} already removes every trend and season that the replicates "
            "share. Leave out trend= and seasonal=."
        )
    return keys


def read_regulators(panel: Panel, regulators: Any, missing: str) -> tuple[int, ...] | None:
    if regulators is None:
        return None
    if missing == "em":
        raise ValueError(
            "missing='em' fills holes from all the series together, so it does not work with "
            "regulators=. Use missing='drop', or fit(prior=Prior(regulators=...))."
        )
    return tuple(measured(regulators, panel.columns.tolist(), "regulators").tolist())


def read_codes(panel: Panel, option: Any) -> dict[str, Any]:
    """The specification's fields for ``transform=``."""
    if not (isinstance(option, str) and option == "auto"):
        return {"transform": read_transform(option, panel.columns.tolist()).codes}
    place, even = places(panel.replicate, panel.position), panel.elapsed is None
    chosen = choose_transform(panel.values, panel.replicate, place, differences=even)
    return {"transform": chosen.codes, "auto_transform": True}


def check_transform(
    transform: Transform, values: Floats, times: pd.Index, columns: pd.Index, role: str
) -> None:
    if not transform.is_identity:
        transform.check(values, lambda i, j: f"{role}'s {columns[j]!r} at {row_text(times[i])}")


def refuse_holes(panel: Panel, timeline: Timeline) -> None:
    """What ``missing="raise"`` does."""
    hint = (
        "Pass missing='em' to fit on every observed cell, or missing='drop' to skip the rows "
        "that need it."
    )
    if panel.elapsed is not None:
        hint = "Pass missing='drop' to skip the rows that need it."
    if np.isfinite(panel.values).all() and np.isfinite(panel.exog).all():
        return
    require_complete(panel.values, panel.index, panel.columns, "endog", hint)
    # Where exog's own ends are empty, as after shift(), endog's rows still serve as lags.
    rows = np.intersect1d(
        np.flatnonzero(inner_rows(filled_rows(panel.exog), panel.replicate)),
        timeline.run_ends(max(timeline.lags - max(timeline.terms.exog_lags), 0) + 1),
    )
    names, hint = panel.coding.columns[panel.coding.origin], "Fill it in, or pass missing='drop'."
    require_complete(panel.exog[rows], panel.index[rows], names, "exog", hint)
