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

# Those that this process may run on, unless NUMBA_NUM_THREADS says otherwise.
CORES: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
WORTH_SHARING = 2e6  # Multiply-adds. Waking a thread takes about as long as a tenth of them.
ENTRY_WORK = 20  # A few of numpy's passes over an entry take as long as this many.
PANEL = 256  # Rows of a matrix product in one piece: enough for BLAS to reach its full speed.


@cache
def _blas() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _allowed_threads(counts: list[int]) -> int:
    """``counts`` are those of the BLAS libraries."""
    if multiprocessing.current_process().daemon:  # One of a pool of processes.
        return 1
    setting = os.environ.get("OMP_NUM_THREADS", "")
    # Other packages may bring a BLAS without threads, and Apple's does not tell its number.
    return min(CORES, max(counts, default=int(setting) if setting.isdigit() else CORES))


class _Offer:
    """A call for a free thread to make, unless the thread that offers it is finished first."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function, self._taken = function, threading.Lock()
        self.error: BaseException | None = None

    def accept(self) -> None:
        if self._taken.acquire(blocking=False):
            try:
                self._function()
            except BaseException as error:
                self.error = error
            finally:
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
        self.fitting: list[int] = []  # The calling threads, once for each nested block.
        self.size = 1
        self.borrowed: list[tuple[Any, int]] = []  # Each BLAS library, and the threads it had.
        self.offers: SimpleQueue[_Offer] = SimpleQueue()
        self.started = 0

    def _serve(self) -> None:
        while True:
            self.offers.get().accept()

    def enter(self) -> None:
        with self.lock:
            if not self.fitting:
                self.borrowed = [(library, library.num_threads) for library in _blas()]
                self.size = _allowed_threads([count for _, count in self.borrowed])
                for library in _blas():
                    library.set_num_threads(1)
            self.fitting.append(threading.get_ident())

    def leave(self) -> None:
        with self.lock:
            self.fitting.remove(threading.get_ident())
            if not self.fitting:
                self.release_blas()

    def release_blas(self) -> None:
        for library, count in self.borrowed:
            library.set_num_threads(count)
        self.size, self.borrowed = 1, []

    def helpers(self) -> int:
        """The threads that a fit may use beside its own. They start when first asked for."""
        callers = set(self.fitting)
        if threading.get_ident() not in callers:
            return 0
        with suppress(RuntimeError):  # The process may start no more.
            while self.started < self.size - 1:
                threading.Thread(target=self._serve, name="sparsevar", daemon=True).start()
                self.started += 1
        return min(self.size // len(callers) - 1, self.started)


_team = _Team()


def _after_fork() -> None:
    """A child inherits the team and its locks, but none of its threads."""
    global _team
    _team.release_blas()
    _team = _Team()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def threaded() -> Iterator[None]:
    """Let the solvers use threads within this block, or this function if it decorates one."""
    team = _team
    team.enter()
    try:
        yield
    finally:
        team.leave()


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
