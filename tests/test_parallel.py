import os
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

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


def test_dask_gets_the_data_once(cluster, tmp_path):
    log = str(tmp_path / "copies")

    def arrive(log):
        with open(log, "a") as file:
            file.write("x")
        return Data()

    class Data:
        def __reduce__(self):
            return arrive, (log,)

    def slowly(data, task):
        time.sleep(0.11)  # Long enough that joblib does not batch all tasks together.
        return task, os.getpid()

    with joblib.parallel_config("dask"):
        tasks, workers = zip(*parallel_map(slowly, (Data(),), range(30), -1), strict=True)
    assert tasks == tuple(range(30))
    assert len(set(workers)) == 2
    assert 1 <= len((tmp_path / "copies").read_text()) <= 3


def test_a_backtest_finishes_when_a_dask_worker_is_killed(cluster):
    model, killed = sv.SparseVAR(sv.simulate_network(20, 200, seed=0).data, 2), []
    processes = cluster.run(os.getpid)

    def kill_the_holder_of_the_data():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            holders = [
                who for key, who in cluster.who_has().items() if "Shared" in str(key) and who
            ]
            if holders:
                os.kill(processes[holders[0][0]], 9)
                killed.append(holders[0][0])

    killer = threading.Thread(target=kill_the_holder_of_the_data)
    killer.start()
    with joblib.parallel_config("dask"):
        backtest = model.backtest(120, refit_every=2, n_jobs=-1)
    killer.join()
    assert killed
    serial = model.backtest(120, refit_every=2)
    np.testing.assert_allclose(
        backtest.forecasts["forecast"], serial.forecasts["forecast"], atol=1e-8
    )
