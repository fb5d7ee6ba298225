"""Independent tasks on shared data, through joblib, with a progress bar on long work."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")

PROGRESS_DELAY = 2.0  # Seconds of work before a progress bar appears.
MAX_RESENDS = 3


class _Shared:
    """The data of all tasks. Dask sends an argument only once if it reports itself as large."""

    def __init__(self, arguments: tuple) -> None:
        self.arguments = arguments

    def __sizeof__(self) -> int:
        return 2**20


class _Outcome:
    """Carries a task's own error back, so that any other error is known to be the backend's."""

    def __init__(self, function: Callable[..., Any], shared: _Shared, task: Any) -> None:
        self.value, self.error = None, None
        try:
            self.value = function(*shared.arguments, task)
        except Exception as error:
            self.error = error


def parallel_map(
    function: Callable[..., Result],
    shared: tuple,
    tasks: Sequence[Any],
    n_jobs: int,
    progress: str | None = None,
) -> Iterator[Result]:
    """``function(*shared, task)`` for each task, in order. ``progress`` labels the bar."""
    if n_jobs == 1 or len(tasks) < 2:
        results: Iterator[Result] = (function(*shared, task) for task in tasks)
    else:
        results = _on_workers(function, shared, tasks, n_jobs)
    if progress is None:
        return results
    from tqdm import tqdm

    return iter(tqdm(results, progress, total=len(tasks), leave=False, delay=PROGRESS_DELAY))


def _on_workers(
    function: Callable[..., Any], arguments: tuple, tasks: Sequence[Any], n_jobs: int
) -> Iterator[Any]:
    from joblib import Parallel, delayed

    done, resends = 0, 0
    failures: list[Exception] = []
    while done < len(tasks) and not failures:
        shared = _Shared(arguments)
        # joblib draws tasks lazily, so after a failure only those under way are finished.
        calls = (delayed(_Outcome)(function, shared, task) for task in tasks[done:] if not failures)
        try:
            for outcome in Parallel(n_jobs, return_as="generator")(calls):
                if outcome.error is not None:
                    failures.append(outcome.error)
                if not failures:
                    done += 1
                    yield outcome.value
        except Exception:
            # A worker that stops can take the only copy of the shared data with it.
            resends += 1
            if resends > MAX_RESENDS:
                raise
    if failures:
        raise failures[0]
