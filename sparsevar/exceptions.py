"""The package's warnings, and how they reach the user's line of code."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence


class SparseVARWarning(UserWarning):
    """Base class of every warning that sparsevar gives.

    Examples
    --------
    >>> import warnings
    >>> import sparsevar as sv
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sv.SparseVARWarning)  # Stop at any doubt.
    ...     res = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data).fit()
    """


class ConvergenceWarning(SparseVARWarning):
    """A fit stopped before it met its optimality conditions.

    Raise ``max_iter``, or use larger penalties.

    Examples
    --------
    >>> import warnings
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sv.ConvergenceWarning)
    ...     res = model.fit(lambda_coef=0.01, lambda_precision=0.01, max_iter=1)
    >>> caught[0].category.__name__
    'ConvergenceWarning'
    """


class DataWarning(SparseVARWarning):
    """The data were usable, but something about them affects how to read the result.

    Examples
    --------
    >>> import warnings
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(4, 100, seed=0).data.assign(constant=1.0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sv.DataWarning)
    ...     res = sv.SparseVAR(data).fit()
    >>> caught[0].category.__name__
    'DataWarning'
    """


class SelectionWarning(SparseVARWarning):
    """The best penalty lies on the edge of a given grid.

    A better one may lie beyond it. Widen the grid, or let the fit make its own.

    Examples
    --------
    >>> import warnings
    >>> import sparsevar as sv
    >>> model = sv.SparseVAR(sv.simulate_network(4, 100, seed=0).data, lags=2)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sv.SelectionWarning)
    ...     res = model.fit(lambda_coef=[0.2, 0.3, 0.4])
    >>> caught[0].category.__name__
    'SelectionWarning'
    """


class StabilityWarning(SparseVARWarning):
    """The fitted VAR has a root on or outside the unit circle.

    Shocks then never die out. Tests give this warning near such a root too. Series in levels
    usually need a ``transform``.

    Examples
    --------
    >>> import warnings
    >>> import sparsevar as sv
    >>> explosive = sv.simulate_var([[1.1]], 60, burn_in=0, seed=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sv.StabilityWarning)
    ...     res = sv.SparseVAR(explosive).fit()
    >>> caught[0].category.__name__
    'StabilityWarning'
    """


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
