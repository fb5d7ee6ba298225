"""Labels survive into results, and stay text in every format."""

import csv
import io
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest
from input_samples import FIXED, close, monthly

import sparsevar as sv

NAMES = {
    "two levels": pd.MultiIndex.from_tuples(
        [("Close", "A"), ("Close", "B"), ("Volume", "A")], names=["Price", "Ticker"]
    ),
    "integers": pd.Index([2, 0, 1]),
    "mixed": pd.Index([7, "b", 2.5]),
    "non-Latin": pd.Index(["物価", "ВВП", "α"]),  # noqa: RUF001
    "markup": pd.Index(["<b>R&D", "=1+1", "a_b, 5% $"]),
}


@pytest.mark.parametrize("kind", NAMES)
def test_labels_reach_every_result(kind, tmp_path):
    columns = NAMES[kind]
    data = monthly(100).set_axis(columns, axis=1)
    model = sv.SparseVAR(data.reset_index())
    res, (a, b, c) = model.fit(**FIXED), columns
    assert res.forecast().columns.tolist() == res.precision.index.tolist() == [a, b, c]
    close(res.forecast(history=data.iloc[:, ::-1]), res.forecast())
    assert res.edges().iloc[0, :2].tolist() == [a, b]
    assert res.hubs().index[0] == a
    assert res.edge_scores(n_resamples=2).to_numpy()[0].argmax() == 1
    assert res.get_forecast().summary_frame().index.get_level_values(1).tolist() == [a, b, c]
    assert (a, a) not in res.directed_graph(self_loops=False).edges
    assert res.params.index[1] in res.summary().as_text()
    for write, read in ((nx.write_graphml, nx.read_graphml), (nx.write_gexf, nx.read_gexf)):
        for graph in (res.contemporaneous_graph(), res.directed_graph()):
            write(graph, tmp_path / "graph")
        assert read(tmp_path / "graph")[str(a)][str(b)]["weight"] == graph[a][b]["weight"]
    test = model.backtest(90, refit_every=99, fits={"f": FIXED})
    assert test.scores("series").loc["f"].index.tolist() == [a, b, c]
    errors = test.forecasts.query("model == 'f'")["error"].to_numpy()[1::3]
    close(test.losses("squared", series=b)["f"], errors**2)


@pytest.mark.parametrize("kind", NAMES)
def test_labels_of_predictors(kind):
    exog = monthly(100).set_axis(NAMES[kind], axis=1)
    endog = (monthly(100, 1)["a"] + 3 * exog.iloc[:, 1]).rename("y")
    res = sv.MRCE(endog, exog).fit()
    assert list(res.directed_graph().edges) == [(NAMES[kind][1], "y")]
    close(res.predict(exog.iloc[:, ::-1]), res.fittedvalues)


def test_names_stay_text_in_every_format():
    data = monthly(100).set_axis(NAMES["markup"], axis=1)
    summary = sv.SparseVAR(data).fit(**FIXED).summary()
    assert "&lt;b&gt;R&amp;D" in summary.as_html() and "<b>" not in summary.as_html()
    assert r"a\_b, 5\% \$" in summary.as_latex() and r"R\&D" in summary.as_latex()
    cells = {cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row}
    assert {"'=1+1", "a_b, 5% $"} <= cells and "=1+1" not in cells


def test_importing_the_package_stays_light():
    heavy = "{'statsmodels', 'networkx', 'scipy.stats'}"
    code = f"import sys, sparsevar; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
