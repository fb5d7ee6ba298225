"""The examples read users' files. tests/test_docs.py runs the tutorials on their own data."""

import runpy
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = ["alpha", "beta", "gamma", "delta"]
MONTHS = pd.date_range("2020-01-01", periods=60, freq="MS", name="date")
QUICK = {"gene_network": ["--resamples", "2"], "macro_forecast": ["--refits", "1"]}


def series(seed=0, rows=60):
    """Alpha raises beta and lowers gamma."""
    coefs = [[0, 0, 0, 0], [0.8, 0, 0, 0], [-0.8, 0, 0, 0], [0, 0, 0, 0.4]]
    return sv.simulate_var(coefs, rows, seed=seed).set_axis(NAMES, axis=1)


def prices():
    return 100 * np.exp(series().set_axis(MONTHS).cumsum() / 100)


def time_courses():
    return pd.concat({r: series(r, 20) for r in (1, 2, 3, 4)}, names=["replicate", "time"])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run an example without matplotlib, on a file of this text. Gives its variables and output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # The programs set their own.

    def run(name, text=None, *options):
        if text is not None:
            Path("mine.csv").write_text(text)
        file = [] if text is None else ["mine.csv"]
        monkeypatch.setattr(sys, "argv", [name, *file, *options, *QUICK.get(name, [])])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return variables, capsys.readouterr().out

    return run


def test_quickstart_needs_no_extra_and_writes_nothing(run, tmp_path):
    _, out = run("quickstart", None, "--plot")
    for part in ("Sparse VAR", "2009Q4", "consumption -> ", "GDP -- investment", "Skipped"):
        assert part in out
    assert list(tmp_path.iterdir()) == []


def test_quickstart_on_a_csv(run):
    _, out = run("quickstart", series().set_axis(MONTHS).to_csv())
    assert "2025-01-01" in out
    assert "alpha -> " in out


def download(levels):
    fields = pd.concat({"Close": prices(), "Open": 1 / prices()}, axis=1, names=["Price", "Ticker"])
    return fields.reorder_levels(levels, axis=1).to_csv()


ASSET_FILES = {
    "plain": lambda: prices().to_csv(),
    "yfinance": lambda: download(["Price", "Ticker"]),
    "yfinance by ticker": lambda: download(["Ticker", "Price"]),
    "long": lambda: prices().rename_axis(columns="Ticker").stack().to_csv(header=["Close"]),
}


@pytest.mark.parametrize("layout", ASSET_FILES)
def test_every_layout_of_assets_gives_the_same_returns(run, layout):
    variables, out = run("asset_returns", ASSET_FILES[layout](), "--output", "new/folder")
    np.testing.assert_allclose(variables["returns"][NAMES], series()[1:], atol=1e-8)
    forecast = pd.read_csv("new/folder/returns_forecast.csv")
    assert sorted(forecast["series"]) == sorted(NAMES)
    assert forecast["date"].str.startswith("2025-01").all()
    assert "pip install 'sparsevar[plot]'" in out


def genes_in_rows(name):
    table = time_courses()
    return table.set_axis([name.format(*key) for key in table.index]).T.to_csv(sep="\t")


GENE_FILES = {
    "columns": (lambda: time_courses().to_csv(),),
    "named column": (
        lambda: time_courses().rename_axis(["mouse", "time"]).to_csv(),
        "--replicates=mouse",
    ),
    "time starts again": (lambda: time_courses().droplevel("replicate").to_csv(),),
    "replicate first": (lambda: genes_in_rows("S{0}_V_{1}_5"),),
    "pattern": (lambda: genes_in_rows("{1}/{0}"), r"--pattern=(?P<time>\d+)/(?P<replicate>\d)"),
}


@pytest.mark.parametrize("layout", GENE_FILES)
def test_every_layout_of_genes_gives_the_true_edges(run, layout):
    text, *options = GENE_FILES[layout]
    variables, _ = run("gene_network", text(), "--fdr=0.01", *options)
    assert variables["genes"].index.levshape == (1, 4, 20)
    graph = nx.read_graphml("genes_directed.graphml")
    signs = {(one, other): sign for one, other, sign in graph.edges(data="sign") if one != other}
    assert signs == {("alpha", "beta"): 1, ("alpha", "gamma"): -1}
    ranking = pd.read_csv("genes_edge_scores.csv")
    assert ranking["passes"].tolist() == 2 * [True] + 10 * [False]


@pytest.mark.filterwarnings("ignore::sparsevar.StabilityWarning")
def test_three_replicates_rank_alike_under_any_labels(run, data_dir):
    table = pd.read_csv(data_dir / "raw" / "cpm_V.txt", sep="\t", index_col=0)
    late = {"A": "B", "B": "A", "C": "C"}
    relabelled = table.rename(columns=lambda n: late[n[0]] + n[1:] if n[-1] in "248" else n)
    first, second = (
        run("gene_network", each.to_csv())[0]["ranking"] for each in (table, relabelled)
    )
    assert len(first) == 37 * 36
    pd.testing.assert_frame_equal(first, second)


def test_an_empty_gene_network_is_explained(run):
    shuffled = time_courses().apply(np.random.default_rng(0).permutation)
    _, out = run("gene_network", shuffled.to_csv(), "--fdr=0.01")
    assert "no directed network to draw" in out
    assert "highest scores" in out


@pytest.mark.parametrize("has_codes", [True, False])
def test_a_ragged_file_is_nowcast_in_its_own_units(run, has_codes):
    ragged = prices()
    ragged.iloc[-1, 1] = np.nan
    if has_codes:
        header, rows = ragged.to_csv(date_format="%m/%d/%Y").split("\n", 1)
        arguments = [f"{header}\nfactors,1,1,1,1\ntransform,5,5,5,5\n{rows},,,,\n"]
    else:
        arguments = [ragged[::-1].to_csv(), "--transform=log_diff"]
    variables, _ = run("macro_forecast", *arguments)
    assert list(variables["nowcast"].index) == ["beta"]
    nowcast, se = variables["nowcast"].loc["beta"]
    assert abs(nowcast - prices()["beta"].iloc[-1]) < 3 * se < 5
    assert pd.read_csv("macro_forecast.csv")["date"].min() == "2025-01-01"


def test_quarterly_series_are_left_out_and_negative_ones_not_logged(run):
    table = prices().assign(gamma=lambda t: t["gamma"] - t["gamma"].mean())
    table["delta"] = table["delta"].iloc[::3]
    variables, out = run("macro_forecast", table.to_csv(), "--transform=log_diff")
    assert variables["transform"].to_dict() == {"alpha": 5, "beta": 5, "gamma": 2}
    assert "less frequent than the rows: delta" in out
    assert "not logs: gamma" in out


def test_one_ticker_is_refused(run):
    with pytest.raises(SystemExit, match="of one asset"):
        run("asset_returns", prices().set_axis(["Open", "High", "Low", "Close"], axis=1).to_csv())


def test_the_risk_free_rate_is_no_asset(run):
    factors = series().set_axis(MONTHS).set_axis(["Mkt-RF", "SMB", "HML", "RF"], axis=1)
    variables, out = run("asset_returns", factors.to_csv())
    assert list(variables["returns"]) == ["Mkt-RF", "SMB", "HML"]
    assert "Left out RF" in out


def test_a_zero_price_is_missing_and_a_constant_gets_no_weight(run):
    table = prices().assign(cash=1.0)
    table.iloc[20, 0] = 0
    variables, out = run("asset_returns", table.to_csv())
    assert "prices, as log returns" in out and "Left out cash, as constant" in out
    assert variables["returns"].isna().sum().tolist() == [2, 0, 0, 0]
    assert list(variables["weights"].index) == NAMES


@pytest.mark.parametrize("program", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_a_refusal_ends_with_its_message_and_can_be_answered(run, program):
    for options, message in (([], "decimal="), (['--read={"decimal": "x"}'], "decimal must be")):
        with pytest.raises(ValueError) as refusal:
            run(program.stem, "time;a\n1;1,234\n2;2,345", *options)
        with pytest.raises(SystemExit, match=f"(?s)^Stopped: .*{message}"):
            sys.excepthook(refusal.type, refusal.value, None)


def test_expanding_window_on_a_csv(run):
    _, out = run("expanding_window", series().set_axis(MONTHS).to_csv(), "--refit-every=20")
    table = pd.read_csv("backtest_forecasts.csv")
    fits = ["group joint", "group separate", "lasso joint", "lasso separate"]
    assert table["model"].unique().tolist() == [*fits, "mean", "random_walk", "ar"]
    assert table["target"].nunique() == 15
    assert out.split("Lowest mean absolute forecast error: ")[1].splitlines()[0] in fits


def test_expanding_window_on_replicates(run):
    options = "--replicates=replicate", "--refit-every=20"
    assert "expanding from 15 rows" in run("expanding_window", time_courses().to_csv(), *options)[1]


@pytest.mark.filterwarnings("ignore::sparsevar.SparseVARWarning")
@pytest.mark.parametrize(
    ("name", "file", "options", "n_series"),
    [
        ("asset_returns", "48_Industry_Portfolios.CSV", ["--rows=100"], 48),
        ("asset_returns", "crypto_data_raw.csv", ["--rows=100"], 5),
    ],
)
def test_files_as_they_were_published(run, data_dir, name, file, options, n_series):
    variables, _ = run(name, (data_dir / "raw" / file).read_text("utf-8"), *options)
    assert variables["res"].neqs == n_series
