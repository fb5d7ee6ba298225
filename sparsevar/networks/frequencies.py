"""Forecast error variance within a band of frequencies (Barunik and Krehlik, 2018)."""

import math
from typing import Any

import numpy as np

from sparsevar.arrays import Floats
from sparsevar.checks import check_number, check_size
from sparsevar.dynamics.process import Process

Band = tuple[float, float]  # The shortest and the longest cycle, in rows.
SHORTEST_CYCLE = 2  # Up in one row and down in the next.
HELD_VALUES = 2**22  # Responses are transformed a few shocks at a time, to bound the memory.


def check_band(band: Any, horizon: int) -> Band | None:
    if band is None:
        return None
    if isinstance(band, str) or np.shape(band) != (2,):
        raise TypeError(f"band must be the shortest and the longest cycle in rows, not {band!r}.")
    shortest, longest = check_number("band's shortest cycle", band[0]), math.inf
    if band[1] is not None and band[1] != math.inf:
        longest = check_number("band's longest cycle", band[1])
    if shortest < 1 or longest <= max(shortest, SHORTEST_CYCLE):
        raise ValueError(
            f"band={band!r} must rise, in rows per cycle, as (2, 8) and (8, None) do. The shortest "
            "cycle has 2 rows, and a frequency of w radians is a cycle of 2 pi / w rows."
        )
    needed = math.ceil(2 * (shortest if longest == math.inf else longest))
    if horizon < needed or not _weights(horizon, (shortest, longest)).any():
        raise ValueError(
            f"horizon={horizon} is too short to tell band={band!r} from its neighbours. Use a "
            f"horizon well above {max(needed, horizon)}, or a wider band."
        )
    return shortest, longest


def _weights(horizon: int, band: Band) -> Floats:
    """Each Fourier frequency's weight in Parseval's sum, or zero outside the band."""
    (shortest, longest), turns = band, np.arange(horizon // 2 + 1)
    cycle = np.append(math.inf, horizon / turns[1:])
    inside = ((cycle > shortest) | (shortest <= SHORTEST_CYCLE)) & (cycle <= longest)
    mirrored = (turns > 0) & (2 * turns < horizon)
    return inside * (1 + mirrored) / horizon


def band_shares(process: Process, horizon: int, kind: str, band: Band) -> Floats:
    """[series, shock], as shares of the variance at all frequencies, so that bands add up."""
    impact, weights = process.impact(kind), _weights(horizon, band)
    k = len(impact)
    check_size(horizon * k, f"horizon={horizon} with a band")
    within, whole, width = np.empty((k, k)), np.zeros(k), max(HELD_VALUES // (horizon * k), 1)
    for shocks in (slice(first, first + width) for first in range(0, k, width)):
        responses = np.array(list(process.responses(impact[:, shocks], horizon)))
        within[:, shocks] = np.tensordot(weights, np.abs(np.fft.rfft(responses, axis=0)) ** 2, 1)
        whole += (responses**2).sum(axis=(0, 2))
    return within / whole[:, None]


def describe(band: Band | None) -> str:
    """For a title."""
    if band is None:
        return ""
    shortest, longest = band
    span = f"over {shortest:g}" if longest == math.inf else f"{shortest:g} to {longest:g}"
    return f", cycles of {span} rows"
