"""The package's warnings, and how they reach the user's line of code."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence


class SparseVARWarning(UserWarning):
    """Base class of every warning that sparsevar gives."""


class ConvergenceWarning(SparseVARWarning):
    """A fit stopped before it met its optimality conditions."""


class DataWarning(SparseVARWarning):
    """The data were usable, but something about them affects how to read the result."""


class SelectionWarning(SparseVARWarning):
    """The best penalty lies on the edge of a given grid."""


class StabilityWarning(SparseVARWarning):
    """The fitted VAR has a root on or outside the unit circle."""


def warn(notes: Iterable[Warning]) -> None:
    """Give each warning once, attributed to the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in {str(note): note for note in notes}.values():
        warnings.warn(note, stacklevel=level)


def warn_of_failed_refits(failures: int, total: int) -> None:
    if failures:
        warn(
            [ConvergenceWarning(f"{failures} of {total} refits did not converge. Raise max_iter.")]
        )


def listing(items: Sequence[object], limit: int = 8) -> str:
    """The first few items, quoted, for a message."""
    shown = ", ".join(repr(item) if isinstance(item, str) else str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"
