import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sparsevar as sv
from sparsevar.linalg import passes, threads
from sparsevar.solvers import coefficients
from sparsevar.solvers.blocks import decompose
from sparsevar.solvers.gram import Gram
from tests import judges

pytestmark = pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def meet_another_thread():
    """Raises unless two pieces run at the same time."""
    barrier = threading.Barrier(2)
    with threadpool_limits(2), threads.threaded():
        threads.share(lambda _: barrier.wait(10), range(2), np.inf)


def threads_used():
    used = set()

    def note(_):
        used.add(threading.get_ident())
        threading.Event().wait(0.002)

    with threads.threaded():
        threads.share(note, range(10), np.inf)
    return len(used)


def test_a_fit_borrows_the_threads_of_blas_and_gives_them_back():
    meet_another_thread()
    with threadpool_limits(2):
        with threads.threaded(), threads.threaded():
            assert blas_threads() <= {1}
        assert max(blas_threads(), default=2) == 2


def test_a_limit_on_blas_limits_the_fit():
    with threadpool_limits(1):
        assert threads_used() == 1 or not blas_threads()


def test_a_fit_in_another_thread_leaves_the_users_limits_working():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threads_used).result()
        with threadpool_limits(1):
            assert blas_threads() <= {1}
            assert pool.submit(threads_used).result() == 1 or not blas_threads()


def test_the_last_fit_to_end_gives_blas_its_threads_back():
    before, second = blas_threads(), threads.threaded()
    with ThreadPoolExecutor(1) as pool:
        with threads.threaded():
            pool.submit(second.__enter__).result()
        assert pool.submit(blas_threads).result() <= {1}
        pool.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before


def test_a_limit_that_holds_for_one_thread_is_set_in_each(monkeypatch):
    class Library(threading.local):
        num_threads = 2

        def set_num_threads(self, count):
            self.num_threads = count

    library, barrier, seen = Library(), threading.Barrier(2), []
    found = [library], [], threads._blas()[2]
    monkeypatch.setattr(threads, "_blas", lambda: found)

    def piece(_):
        barrier.wait(10)
        seen.append(library.num_threads)

    with threads.threaded():
        threads.share(piece, range(2), np.inf)
    assert (seen, library.num_threads) == ([1, 1], 2)


def test_a_containers_quota_limits_the_fit(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)  # It reads the quota.
    monkeypatch.setattr(threads, "_cores", threads._cores.__wrapped__)
    with threadpool_limits(2):
        assert threads_used() == 1


def test_fits_that_run_side_by_side_take_no_more_threads():
    counts = []
    with threadpool_limits(2), threads.threaded():
        other = threading.Thread(target=lambda: counts.append(threads_used()))
        other.start()
        other.join()
    assert counts == [1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_work_after_a_fork():
    meet_another_thread()
    child = multiprocessing.get_context("fork").Process(target=meet_another_thread)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_an_interrupt_leaves_the_waiting_pieces_undone():
    done, main = [], threading.get_ident()

    def piece(number):
        if threading.get_ident() == main:
            raise KeyboardInterrupt
        threading.Event().wait(0.01)
        done.append(number)

    with threadpool_limits(2), threads.threaded(), pytest.raises(KeyboardInterrupt):
        threads.share(piece, range(1000), np.inf)
    assert len(done) < 500


def test_an_error_in_another_thread_reaches_the_caller_and_the_thread_lives_on():
    barrier, main = threading.Barrier(2), threading.get_ident()

    def piece(_):
        barrier.wait(10)
        if threading.get_ident() != main:
            raise MemoryError

    with threadpool_limits(2), threads.threaded(), pytest.raises(MemoryError):
        threads.share(piece, range(2), np.inf)
    meet_another_thread()


def test_work_is_done_by_a_thread_that_outlives_the_main_one():
    script = """
import threading
from sparsevar.linalg import threads

def late():
    threading.main_thread().join()
    done = []
    with threads.threaded():
        threads.share(done.append, range(4), float("inf"))
    print(sorted(done))

threading.Thread(target=late).start()
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert process.stdout.strip() == b"[0, 1, 2, 3]"


def test_the_workspace_grows_for_the_largest_working_set_whichever_came_last(monkeypatch):
    monkeypatch.setattr(coefficients, "FIRST_CAPACITY", 8)
    y, x = judges.regression(200, 100, 2)
    start, gram = np.ones((2, 100)), Gram(x)
    start[1, 10:] = 0.0
    blocks, weights = decompose(gram, np.arange(101)), np.ones((2, 100))
    solver = coefficients.BlockSolver(gram, y.T @ x / 200, blocks, weights, start)
    solver.set_precision(np.eye(2), np.ones(2))
    solver.solve(0.1, 1e-8, coefficients.FIRST_SWEEPS + 1)  # The first sweeps find no room.
    assert (solver.coef != start).any(axis=1).all()


@pytest.mark.parametrize("coupling", [0.0, 0.4])
def test_solutions_do_not_depend_on_the_number_of_threads(coupling, monkeypatch):
    y, x = judges.regression(80, 300, 120)
    precision = np.eye(120) - coupling * (np.eye(120, k=1) + np.eye(120, k=-1))

    def solution(count):
        with threadpool_limits(count), threads.threaded():
            gram = Gram(x - x.mean(axis=0))
            blocks, weights = decompose(gram, np.arange(0, 301, 2)), np.ones((120, 150))
            solver = coefficients.BlockSolver(gram, y.T @ gram.x / 80, blocks, weights)
            solver.set_precision(precision, np.ones(120))
            assert solver.solve(0.2 * solver.entry_lambda(10), 1e-8, 2000) <= 1e-8
        return solver.coef

    in_plain_order = solution(1)
    monkeypatch.setattr(threads, "WORTH_SHARING", 0)
    monkeypatch.setattr(coefficients, "WORTH_COLOURING", 0)
    np.testing.assert_array_equal(solution(1), solution(2))
    np.testing.assert_allclose(solution(2), in_plain_order, atol=1e-5)
    assert in_plain_order.any()


def test_a_large_default_fit_does_not_depend_on_the_number_of_threads():
    data = sv.simulate_network(420, 400, seed=0).data.to_numpy(copy=True)
    data[::37, ::5] += 30

    def fit(count):
        with threadpool_limits(count):
            return sv.SparseVAR(data, 2).fit()

    one, two = fit(1), fit(2)
    assert one.converged
    assert one.outliers.any(axis=None)
    assert one.contemporaneous_graph().number_of_edges() > 0
    for name in ("params", "precision", "sigma_u"):
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))


def test_cutting_the_passes_into_panels_changes_nothing_but_rounding(monkeypatch):
    data = sv.simulate_network(12, 90, seed=1).data.to_numpy(copy=True)
    data[::20, ::5] += 30
    exog = np.random.default_rng(0).standard_normal((90, 2))
    whole = sv.SparseVAR(data, 2, exog=exog, trend="ct").fit()
    monkeypatch.setattr(passes, "PANEL_ENTRIES", 50)
    cut = sv.SparseVAR(data, 2, exog=exog, trend="ct").fit()
    assert whole.outliers.any(axis=None)
    for name in ("params", "precision", "resid"):
        np.testing.assert_allclose(getattr(cut, name), getattr(whole, name), atol=1e-6)
