import socket
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

import sparsevar as sv
from sparsevar import datasets

pooch = pytest.importorskip("pooch")
pytest.importorskip("rdata")


@pytest.fixture(autouse=True)
def closed_port(monkeypatch):
    """Unless a test starts the server, downloads go to a local port that refuses them."""
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "*")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        host = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        monkeypatch.setattr(datasets, "_HOST", host)
        yield host


@pytest.fixture
def server(closed_port, monkeypatch):
    state = SimpleNamespace(files={}, requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            body = state.files.get(self.path.rsplit("/", 1)[-1])
            self.send_response(404 if body is None else 200)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{http.server_port}")
        yield state
        http.shutdown()
        thread.join()


@pytest.fixture
def originals(data_dir, server):
    server.files = {path.name: path.read_bytes() for path in (data_dir / "original").iterdir()}
    return server


def test_stock04_has_the_published_values(originals, data_dir, tmp_path):
    frame = datasets.fetch_stock04(tmp_path)
    expected = pd.read_csv(data_dir / "stock04.csv").set_axis(pd.RangeIndex(1, 53, name="week"))
    pd.testing.assert_frame_equal(frame, expected, rtol=1e-12, atol=1e-15)
    assert "Yuan" in frame.attrs["source"]
    assert "MRCE" in frame.attrs["source"]
    assert sv.SparseVAR(frame).fit().forecast(1).index.tolist() == [53]


def test_mammary_has_the_published_values(originals, data_dir, tmp_path):
    frame = datasets.fetch_mammary(str(tmp_path))
    expected = pd.read_csv(data_dir / "mammary.csv", index_col=["replicate", "time"])
    pd.testing.assert_frame_equal(frame, expected, rtol=1e-12, atol=1e-15)
    assert "Stein" in frame.attrs["source"]
    assert "SparseTSCGM" in frame.attrs["source"]
    assert repr(sv.SparseVAR(frame, replicates="replicate")).startswith("<SparseVAR: 30 series, 54")


def test_the_cache_spares_a_second_download(originals, closed_port, tmp_path, monkeypatch):
    first = datasets.fetch_stock04(tmp_path / "new" / "folder")
    monkeypatch.setattr(datasets, "_HOST", closed_port)
    pd.testing.assert_frame_equal(datasets.fetch_stock04(tmp_path / "new" / "folder"), first)
    assert originals.requests == [
        "/cran/MRCE/e4b25d7ef7d3ecd27af3b655592038c76b55f49f/data/stock04.rda"
    ]


def test_the_default_cache_is_the_users(originals, tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / project)
    datasets.fetch_mammary()
    assert (tmp_path / "sparsevar" / "mammary.RData").is_file()


def test_a_damaged_cache_is_replaced(originals, tmp_path):
    (tmp_path / "stock04.rda").write_bytes(b"half a file")
    assert datasets.fetch_stock04(tmp_path).shape == (52, 9)
    assert len(originals.requests) == 1


def test_a_file_with_another_hash_is_refused_and_not_kept(server, tmp_path):
    server.files["stock04.rda"] = b"something else"
    with pytest.raises(OSError, match="SHA-256 differs"):
        datasets.fetch_stock04(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_file_gone_from_the_server_is_reported(server, tmp_path):
    with pytest.raises(OSError, match="Could not download mammary"):
        datasets.fetch_mammary(tmp_path)


@pytest.mark.parametrize("fetch", [datasets.fetch_stock04, datasets.fetch_mammary])
def test_offline_fails_at_once_and_says_what_to_do(fetch, closed_port, tmp_path):
    began = time.monotonic()
    with pytest.raises(OSError, match="Check the connection") as caught:
        fetch(tmp_path)
    assert time.monotonic() - began < 4
    assert closed_port in str(caught.value)
    assert str(tmp_path) in str(caught.value)


def test_an_unwritable_cache_is_not_blamed_on_the_connection(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    monkeypatch.setattr("os.makedirs", refuse)
    with pytest.raises(PermissionError, match="Pass a cache_dir"):
        datasets.fetch_stock04(tmp_path / "locked")


@pytest.mark.parametrize("package", ["pooch", "rdata"])
def test_a_missing_package_names_the_extra(package, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r"sparsevar\[data\]"):
        datasets.fetch_stock04(tmp_path)
