"""Independent tasks on shared data, through joblib, with a progress bar on long work."""

import pickle
import sys
import traceback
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


class WorkerTraceback(Exception):
    """Where an error was raised in another process, as text: a traceback cannot be pickled."""


class _Outcome:
    """Carries a task's own error back, so that any other error is known to be the backend's."""

    def __init__(self, function: Callable[..., Any], shared: _Shared, task: Any) -> None:
        self.value, self.trace = None, ""
        self.error: Exception | None = None
        try:
            self.value = function(*shared.arguments, task)
        except Exception as error:
            self.error, self.trace = _portable(error), traceback.format_exc()

    def raise_error(self) -> None:
        assert self.error is not None
        if self.error.__traceback__ is None:
            raise self.error from WorkerTraceback(f"\n{self.trace}")
        raise self.error


def _portable(error: Exception) -> Exception:
    """An error that cannot be unpickled would look like a broken worker."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def parallel_map(
    function: Callable[..., Result],
    shared: tuple,
    tasks: Sequence[Any],
    n_jobs: int | None,
    progress: str | None = None,
) -> Iterator[Result]:
    """``function(*shared, task)`` for each task, in order. ``progress`` labels the bar.

    As in joblib, ``n_jobs=None`` means one worker unless ``joblib.parallel_config`` says more.
    """
    if len(tasks) < 2 or _is_serial(n_jobs):
        results: Iterator[Result] = (function(*shared, task) for task in tasks)
    else:
        results = _on_workers(function, shared, tasks, n_jobs)
    return results if progress is None else with_progress(results, progress, len(tasks))


def with_progress(items: Iterator[Result], label: str, total: int) -> Iterator[Result]:
    if not _is_watched():
        return items
    from tqdm import tqdm

    return iter(tqdm(items, label, total=total, leave=False, delay=PROGRESS_DELAY))


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's. In a log, a bar is only clutter."""
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", lambda: False)()


def _is_serial(n_jobs: int | None) -> bool:
    if n_jobs is not None:
        return n_jobs == 1
    from joblib import Parallel

    return bool(Parallel().n_jobs == 1)


def _on_workers(
    function: Callable[..., Any], arguments: tuple, tasks: Sequence[Any], n_jobs: int | None
) -> Iterator[Any]:
    from joblib import Parallel, delayed, parallel

    streams = getattr(parallel.get_active_backend()[0], "supports_return_generator", False)
    done, resends = 0, 0
    failures: list[_Outcome] = []
    while done < len(tasks) and not failures:
        shared = _Shared(arguments)
        # joblib draws tasks lazily, so after a failure only those under way are finished.
        calls = (delayed(_Outcome)(function, shared, task) for task in tasks[done:] if not failures)
        # Large arrays are mapped copy-on-write: numba would compile anew for read-only ones.
        workers = Parallel(n_jobs, return_as="generator" if streams else "list", mmap_mode="c")
        try:
            for outcome in workers(calls):
                if outcome.error is not None:
                    failures.append(outcome)
                if not failures:
                    done += 1
                    yield outcome.value
        except Exception:
            # A worker that stops can take the only copy of the shared data with it.
            resends += 1
            if resends > MAX_RESENDS:
                raise
    if failures:
        failures[0].raise_error()
