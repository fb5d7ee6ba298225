import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import sparsevar as sv

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = ["alpha", "beta", "gamma", "delta"]
QUICK = {"gene_network": ["--resamples", "3"], "expanding_window": ["--refit-every", "20"]}
HAS_MATPLOTLIB = find_spec("matplotlib") is not None


def series(seed=0):
    coefs = [[0, 0, 0, 0], [0.8, 0, 0, 0], [-0.8, 0, 0, 0], [0, 0, 0, 0.4]]
    return sv.simulate_var(coefs, 60, seed=seed).set_axis(NAMES, axis=1)


def time_courses():
    return pd.concat({r: series(r) for r in (1, 2, 3)}, names=["replicate", "time"])


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def fail():
        raise OSError("No connection.")

    monkeypatch.setattr(sv.datasets, "fetch_stock04", fail)
    monkeypatch.setattr(sv.datasets, "fetch_mammary", fail)


@pytest.fixture
def without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    yield tmp_path / "here"
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def run(folder, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), *QUICK.get(name, [])])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture
def csv(tmp_path):
    dates = pd.date_range("2020-01-01", periods=60, freq="MS", name="date")
    series().set_axis(dates).to_csv(tmp_path / "mine.csv")
    return tmp_path / "mine.csv"


def assert_wrote(folder, tables, pictures):
    expected = {*tables, *(pictures if HAS_MATPLOTLIB else ())}
    assert {path.name for path in folder.iterdir()} == expected


def test_quickstart_needs_no_extra_and_writes_nothing(run, folder, without_matplotlib):
    out = run("quickstart", "--plot")
    for part in ("Sparse VAR", "2009Q4", "consumption -> ", "GDP -- investment", "Skipped"):
        assert part in out
    assert_wrote(folder, [], [])


def test_quickstart_on_a_csv(run, folder, csv):
    out = run("quickstart", csv, "--plot", "--output", "new/folder")
    assert "2025-01-01" in out
    assert "alpha -> " in out
    assert_wrote(folder, [], ["new"])
    if HAS_MATPLOTLIB:
        assert (folder / "new/folder/quickstart.png").read_bytes().startswith(b"\x89PNG")


def test_asset_returns_on_a_csv(run, folder, csv, tmp_path):
    out = run("asset_returns", csv, "--output", tmp_path / "out")
    assert "Diebold-Mariano p against the mean: 0.0" in out
    table = pd.read_csv(tmp_path / "out/returns_forecast.csv")
    assert table["series"].tolist() == NAMES
    assert set(table["date"]) == {"2025-01-01"}
    pictures = ["returns_forecast.png", "returns_network.png"]
    assert_wrote(tmp_path / "out", ["returns_forecast.csv"], pictures)
    assert_wrote(folder, [], [])


def test_gene_network_on_a_csv(run, folder, tmp_path):
    time_courses().rename_axis(["mouse", "time"]).to_csv(tmp_path / "genes.csv")
    out = run("gene_network", tmp_path / "genes.csv", "--replicates", "mouse")
    assert out.split("Hubs\n")[1].splitlines()[1].startswith("alpha")
    assert "Stable edges" in out
    ranking = pd.read_csv(folder / "genes_edge_scores.csv")
    assert len(ranking) == 12
    assert set(ranking["source"][:2] + ranking["target"][:2]) == {"alphabeta", "alphagamma"}
    graph = nx.read_graphml(folder / "genes_directed.graphml")
    assert graph.edges["alpha", "gamma"]["sign"] == -1
    assert_wrote(
        folder,
        ["genes_edge_scores.csv", "genes_directed.graphml", "genes_contemporaneous.graphml"],
        ["genes_first_directed.png", "genes_first_contemporaneous.png"],
    )


def test_gene_network_asks_for_the_replicates_column(run, csv):
    with pytest.raises(SystemExit, match="--replicates"):
        run("gene_network", csv)


def test_expanding_window_on_a_csv(run, folder, csv):
    out = run("expanding_window", csv)
    table = pd.read_csv(folder / "backtest_forecasts.csv")
    fits = ["group joint", "group separate", "lasso joint", "lasso separate"]
    assert table["model"].unique().tolist() == [*fits, "mean", "random_walk", "ar"]
    assert table["target"].nunique() == 15
    assert out.split("Lowest mean absolute forecast error: ")[1].splitlines()[0] in fits
    assert_wrote(folder, ["backtest_forecasts.csv"], ["backtest_losses.png"])


def test_expanding_window_on_replicates(run, tmp_path, without_matplotlib):
    time_courses().to_csv(tmp_path / "genes.csv")
    out = run("expanding_window", tmp_path / "genes.csv", "--replicates", "replicate")
    assert "expanding from 45 rows" in out


@pytest.mark.parametrize("name", ["asset_returns", "gene_network", "expanding_window"])
def test_simulated_data_stand_in_when_offline(name, run, folder, without_matplotlib):
    out = run(name)
    assert out.startswith("No connection.\nData: simulated")
    assert "pip install 'sparsevar[plot]'" in out
    assert list(folder.glob("*.csv"))
    assert not list(folder.glob("*.png"))


@pytest.mark.parametrize(
    ("name", "fetcher", "make"),
    [
        ("asset_returns", "fetch_stock04", series),
        ("gene_network", "fetch_mammary", time_courses),
        ("expanding_window", "fetch_mammary", time_courses),
    ],
)
def test_public_data_are_credited(
    name, fetcher, make, run, folder, monkeypatch, without_matplotlib
):
    frame = make()
    frame.attrs["source"] = "Someone (2004)"
    monkeypatch.setattr(sv.datasets, fetcher, lambda: frame)
    out = run(name)
    assert "Someone (2004)" in out
    assert "simulated" not in out
    assert "delta" in next(folder.glob("*.csv")).read_text()
