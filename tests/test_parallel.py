import os
import sys
import threading
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

import sparsevar as sv
from sparsevar.parallel import parallel_map
from tests import judges

MODEL = sv.SparseVAR(judges.chain(100), 2)


def all_work(n_jobs):
    results = MODEL.fit(select=sv.CV(3, n_jobs=n_jobs))
    regression = sv.MRCE(*judges.regression(40, 5, 4)).fit(select=sv.CV(3, n_jobs=n_jobs))
    return [
        results.selection["score"],
        regression.selection["score"],
        MODEL.backtest(70, refit_every=5, n_jobs=n_jobs).forecasts["forecast"],
        MODEL.fit().edge_stability(6, n_jobs=n_jobs).directed,
        results.edge_scores(n_resamples=4, n_jobs=n_jobs),
        MODEL.fit().irf(2).bands(n_resamples=4, n_jobs=n_jobs),
    ]


def assert_same_as_serial(n_jobs):
    for serial, parallel in zip(all_work(1), all_work(n_jobs), strict=True):
        np.testing.assert_allclose(parallel, serial, rtol=1e-7, atol=1e-10)


def test_worker_processes_give_the_serial_results():
    assert_same_as_serial(2)


def test_a_workers_own_error_reaches_the_caller():
    with joblib.parallel_config("threading"), pytest.raises(ZeroDivisionError):
        list(parallel_map(divmod, (6,), [1, 0, 2], 2))


class Picky(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail_deep_down(kind, task):
    raise kind("left", "right")


@pytest.mark.parametrize(("kind", "arrives"), [(KeyError, KeyError), (Picky, RuntimeError)])
def test_an_error_from_another_process_says_where_it_was_raised(kind, arrives):
    with pytest.raises(arrives, match="left") as caught:
        list(parallel_map(fail_deep_down, (kind,), [1, 2], 2))
    assert "in fail_deep_down" in "".join(traceback.format_exception(caught.value))


def test_no_n_jobs_follows_joblibs_configuration():
    def threads():
        return set(parallel_map(lambda _: threading.get_ident(), (), range(4), None))

    assert threads() == {threading.get_ident()}
    with joblib.parallel_config("threading", n_jobs=2):
        assert threading.get_ident() not in threads()


def test_a_backend_that_cannot_stream_its_results():
    with joblib.parallel_config("multiprocessing"):
        assert list(parallel_map(pow, (2,), range(5), 2)) == [1, 2, 4, 8, 16]


def test_large_arrays_reach_workers_writable():
    def writable(array, _):
        return array.flags.writeable

    assert all(parallel_map(writable, (np.zeros(2**18),), range(2), 2))


def test_fits_from_several_threads_give_the_serial_results():
    model = sv.SparseVAR(sv.simulate_network(15, 80, seed=0).data, 2)
    options = [{"select": select} for select in ("bic", "cv", "aic", "ebic")] * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda chosen: model.fit(**chosen), options))
    for chosen, results in zip(options, together, strict=True):
        np.testing.assert_array_equal(results.params, model.fit(**chosen).params)


@pytest.fixture(scope="module")
def cluster():
    workers = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    local = LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers)
    with local, Client(local) as client:
        yield client


def test_dask_gives_the_serial_results(cluster):
    with joblib.parallel_config("dask"):
        assert_same_as_serial(-1)


LONG_WORK = {
    "backtest": lambda n_jobs: MODEL.backtest(76, n_jobs=n_jobs).forecasts["forecast"],
    "rolling": lambda n_jobs: (
        MODEL.fit(lambda_coef=0.05, lambda_precision=0.1)
        .rolling_connectedness(60, n_jobs=n_jobs)
        .total
    ),
    "stability": lambda n_jobs: MODEL.fit().edge_stability(24, n_jobs=n_jobs).directed,
}


@pytest.mark.parametrize("name", LONG_WORK)
def test_dask_ships_the_data_once_to_each_worker(cluster, name, tmp_path, monkeypatch):
    log = str(tmp_path / "arrivals")

    def arrive(arguments):
        with open(log, "a") as file:
            print(os.getpid(), file=file)
        return sv.parallel._Shared(arguments)

    class Counted(sv.parallel._Shared):
        def __reduce__(self):
            return arrive, (self.arguments,)

    monkeypatch.setattr(sv.parallel, "_Shared", Counted)
    with joblib.parallel_config("dask"):
        LONG_WORK[name](-1)
    arrivals = Counter(map(int, Path(log).read_text().split()))
    assert max(arrivals[worker] for worker in cluster.run(os.getpid).values()) == 1


@pytest.mark.parametrize("name", LONG_WORK)
def test_dask_gives_the_serial_result_when_a_worker_is_killed_midway(cluster, name, monkeypatch):
    cluster.wait_for_workers(2)
    processes, on_workers, killed = cluster.run(os.getpid), sv.parallel._on_workers, []

    def killing_a_holder_of_the_data(*arguments):
        results = on_workers(*arguments)
        yield next(results)
        holders = [who[0] for key, who in cluster.who_has().items() if "Shared" in str(key) and who]
        killed.append(processes[holders[-1]])
        os.kill(killed[-1], 9)
        yield from results

    monkeypatch.setattr(sv.parallel, "_on_workers", killing_a_holder_of_the_data)
    with joblib.parallel_config("dask"):
        result = LONG_WORK[name](-1)
    assert killed
    np.testing.assert_allclose(result, LONG_WORK[name](1), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch, capsys):
    monkeypatch.setattr("sparsevar.parallel.PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert list(parallel_map(abs, (), [-1, -2], 1, "Refits")) == [1, 2]
    assert ("Refits" in capsys.readouterr().err) == terminal
