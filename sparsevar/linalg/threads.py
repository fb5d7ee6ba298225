"""Threads inside one fit.

A fit takes the threads that BLAS is allowed, and holds BLAS to one meanwhile, so whatever limits
BLAS limits the fit. Work is cut into the same pieces however many threads there are, and the
pieces do not affect each other, so results never depend on the number.
"""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import numba
import numpy as np

from sparsevar.arrays import Floats

Piece = TypeVar("Piece")

WORTH_SHARING = 2e6  # Multiply-adds. Waking a thread takes about as long as a tenth of them.
ENTRY_WORK = 20  # A few of numpy's passes over an entry take as long as this many.
PANEL = 256  # Rows of a matrix product in one piece: enough for BLAS to reach its full speed.


@cache
def _blas() -> tuple[list[Any], list[Any], Any]:
    """The BLAS libraries limited per thread, those limited per process, and an empty controller."""
    from threadpoolctl import ThreadpoolController

    found, own, shared = ThreadpoolController(), list[Any](), list[Any]()
    for library in found.select(user_api="blas").lib_controllers:
        openmp = getattr(library, "threading_layer", None) == "openmp"
        (own if openmp or library.internal_api == "mkl" else shared).append(library)
    return own, shared, found.select(user_api=[])


@cache
def _cores() -> int:
    """Those that the affinity mask, a container's CPU quota and NUMBA_NUM_THREADS allow."""
    try:
        from joblib import cpu_count
    except RuntimeError:  # It cannot be imported once the main thread has ended.
        return 1
    return int(min(cpu_count(), numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]


def _count(library: Any) -> int:
    return library.num_threads or 1


def _set_counts(counts: dict[Any, int]) -> None:
    # From threadpoolctl 3.8, the first thread to set a limit owns it until that thread leaves a
    # ``limit`` block. An empty block gives the ownership up, and restores nothing.
    if counts:
        with _blas()[2].limit():
            for library, count in counts.items():
                library.set_num_threads(count)


def _borrow(libraries: list[Any]) -> dict[Any, int]:
    """Hold the libraries to one thread, and return the counts that this changed."""
    counts = {library: count for library in libraries if (count := _count(library)) > 1}
    _set_counts(dict.fromkeys(counts, 1))
    return {library: count for library, count in counts.items() if _count(library) == 1}


def _give_back(borrowed: dict[Any, int]) -> None:
    """Restore the counts, except those that the user has changed in the meantime."""
    _set_counts({library: count for library, count in borrowed.items() if _count(library) == 1})


def _allowed_threads(borrowed: dict[Any, int]) -> int:
    own, shared, _ = _blas()
    # A pool of processes has a worker on each core. A BLAS whose limit another thread owns keeps
    # its threads, and ours would compete with them.
    if multiprocessing.current_process().daemon or any(_count(each) > 1 for each in shared):
        return 1
    if own or shared:
        return max(borrowed.values(), default=1)
    setting = os.environ.get("OMP_NUM_THREADS", "")  # Apple's BLAS does not tell its count.
    return int(setting) if setting.isdigit() else os.cpu_count() or 1


class _Offer:
    """A call for a free thread to make, unless the thread that offers it is finished first."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function, self._taken = function, threading.Lock()
        self.error: BaseException | None = None

    def accept(self) -> None:
        if self._taken.acquire(blocking=False):
            borrowed = _borrow(_blas()[0])
            try:
                self._function()
            except BaseException as error:
                self.error = error
            finally:
                _give_back(borrowed)
                self._taken.release()

    def close(self) -> None:
        """Wait for the call if it has begun, and otherwise withdraw it."""
        self._taken.acquire()


class _Team:
    """The threads that all the fits running in this process share.

    ``ThreadPoolExecutor`` would not do: Ctrl-C can leave one of its locks held for good, and it
    refuses work once the main thread has ended.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.fitting: dict[int, int] = {}  # Each calling thread, and the threads it may use.
        self.borrowed: dict[Any, int] = {}  # From the libraries that are limited per process.
        self.offers: SimpleQueue[_Offer] = SimpleQueue()
        self.started = 0

    def _serve(self) -> None:
        while True:
            self.offers.get().accept()

    def helpers(self) -> int:
        """The threads that a fit may use beside its own. They start when first asked for."""
        allowed = self.fitting.get(threading.get_ident(), 1)
        if allowed == 1:
            return 0
        wanted = min(allowed, _cores()) // len(self.fitting) - 1
        with suppress(RuntimeError):  # The process may start no more.
            while self.started < (wanted + 1) * len(self.fitting) - 1:
                threading.Thread(target=self._serve, name="sparsevar", daemon=True).start()
                self.started += 1
        return min(wanted, self.started)


_team = _Team()


def _after_fork() -> None:
    """A child inherits the team and its locks, but none of its threads."""
    global _team
    _give_back(_team.borrowed)
    _team = _Team()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def threaded() -> Iterator[None]:
    """Let the solvers use threads within this block, or this function if it decorates one."""
    team, caller = _team, threading.get_ident()
    if caller in team.fitting:
        yield
        return
    own: dict[Any, int] = {}
    try:
        with team.lock:
            own = _borrow(_blas()[0])
            team.borrowed |= _borrow(_blas()[1])
            team.fitting[caller] = _allowed_threads(own | team.borrowed)
        yield
    finally:
        with team.lock:
            team.fitting.pop(caller, None)
            _give_back(own)
            if not team.fitting:
                _give_back(team.borrowed)
                team.borrowed = {}


class Spares(list[Piece]):
    """Scratch space that no thread is using. Whoever takes some appends it again."""

    def __init__(self, make: Callable[[], Piece]) -> None:
        self._make = make

    def take(self) -> Piece:
        try:
            return self.pop()
        except IndexError:
            return self._make()


def together(function: Callable[[], Any], most: int, work: float) -> None:
    """Call ``function`` in this thread, and meanwhile in free ones, up to ``most`` in all.

    The calls divide the work among themselves. ``work`` estimates its multiply-adds.
    """
    helpers = min(_team.helpers(), most - 1) if most > 1 and work > WORTH_SHARING else 0
    if helpers <= 0:
        function()
        return
    offers = [_Offer(function) for _ in range(helpers)]
    try:
        for offer in offers:
            _team.offers.put(offer)
        function()
    finally:
        for offer in offers:
            offer.close()
    for offer in offers:
        if offer.error is not None:
            raise offer.error


def share(function: Callable[[Piece], Any], pieces: Sequence[Piece], work: float) -> None:
    """Call ``function`` on every piece, in any order."""
    if len(pieces) == 1:
        function(pieces[0])
        return
    waiting = deque(pieces)

    def take_pieces() -> None:
        try:
            while True:
                try:
                    piece = waiting.popleft()
                except IndexError:
                    return
                function(piece)
        finally:
            waiting.clear()  # After Ctrl-C the others finish only the pieces that they hold.

    together(take_pieces, len(pieces), work)


def panels(length: int, size: int = PANEL) -> list[slice]:
    if length <= size:
        return [slice(0, length)]
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right``."""
    if len(left) <= PANEL:
        return left @ right
    out = np.empty((len(left), right.shape[1]))
    work = len(left) * right.size
    share(lambda rows: np.matmul(left[rows], right, out=out[rows]), panels(len(left)), work)
    return out


def second_moments(x: Floats) -> Floats:
    """``x.T @ x / len(x)``."""
    n, p = x.shape
    if p <= PANEL:
        return x.T @ x / n
    out = np.empty((p, p))

    def fill(rows: slice) -> None:
        later = slice(rows.stop, None)
        out[rows, rows] = x[:, rows].T @ x[:, rows] / n
        out[rows, later] = x[:, rows].T @ x[:, later] / n
        out[later, rows] = out[rows, later].T

    share(fill, panels(p), n * p * p / 2)
    return out
