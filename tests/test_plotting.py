import io
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import sparsevar as sv
from sparsevar.plotting.backtest import plot_backtest
from sparsevar.plotting.canvas import NEGATIVE, POSITIVE
from sparsevar.plotting.coefficients import plot_lags, plot_matrix
from sparsevar.plotting.networks import plot_network
from sparsevar.plotting.selection import plot_selection
from sparsevar.plotting.structural import ResponseCurves, plot_responses

mpl = pytest.importorskip("matplotlib")
plt = pytest.importorskip("matplotlib.pyplot")

COEFS = [[0.5, 0, 0, 0], [0.7, 0, 0, 0], [-0.7, 0, 0, 0], [0, 0, 0, 0]]
SIGMA = [[1, 0, 0, 0], [0, 1, -0.6, 0], [0, -0.6, 1, 0], [0, 0, 0, 1]]
DATA = sv.simulate_var(COEFS, 200, sigma_u=SIGMA, seed=1).set_axis(list("abcd"), axis=1)
FIXED = {"lambda_coef": 0.25, "lambda_precision": 0.25}


@pytest.fixture(autouse=True)
def no_side_effects(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("A plot called show."))
    plt.get_backend()  # Settles the one setting that pyplot itself fills in.
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


@pytest.fixture(scope="module")
def res():
    return sv.SparseVAR(DATA).fit(**FIXED)


def render(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return figure


def words(artist):
    return [text.get_text() for text in artist.findobj(mpl.text.Text) if text.get_text()]


def arrows(ax):
    return [p for p in ax.patches if isinstance(p, mpl.patches.FancyArrowPatch)]


def places(ax):
    return {t.get_text(): t.xy for t in ax.texts if isinstance(t, mpl.text.Annotation)}


def drawn_edges(ax):
    """(name nearest the tail, name nearest the head) -> colour."""
    names, points = zip(*places(ax).items(), strict=True)
    edges = {}
    for arrow in arrows(ax):
        ends = arrow.get_path().vertices[[0, 2]]
        nearest = np.linalg.norm(ends[:, None] - np.array(points), axis=2).argmin(axis=1)
        edges[tuple(names[i] for i in nearest)] = mpl.colors.to_hex(arrow.get_edgecolor()).upper()
    return edges


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def titles(figure):
    return [ax.get_title() for ax in figure.axes]


def test_arrows_run_from_source_to_target_in_the_colour_of_their_sign(res):
    (ax,) = render(res.plot_network()).axes
    assert drawn_edges(ax) == {("a", "b"): POSITIVE, ("a", "c"): NEGATIVE}
    assert all(
        isinstance(a.get_arrowstyle(), mpl.patches.ArrowStyle.CurveFilledB) for a in arrows(ax)
    )
    assert words(ax.get_legend()) == ["positive", "negative"]
    assert "1 without edges" in words(ax)
    assert min(places(ax), key=lambda name: places(ax)[name][1]) == "d"


def test_contemporaneous_edges_have_no_heads(res):
    (ax,) = res.plot_network("contemporaneous").axes
    assert drawn_edges(ax) == {("b", "c"): NEGATIVE}
    assert type(arrows(ax)[0].get_arrowstyle()) is mpl.patches.ArrowStyle.Curve


def test_stable_edges(res):
    (ax,) = res.edge_stability(4).plot().axes
    assert drawn_edges(ax)["a", "c"] == NEGATIVE
    assert "frequency above 0.5" in ax.get_title()


def test_only_the_strongest_unsigned_edges_are_drawn():
    graph = nx.complete_graph(6, nx.DiGraph)
    for source, target, data in graph.edges(data=True):
        data["weight"] = 1 + 6 * source + target
    (ax,) = plot_network(graph, "").axes
    kept = sorted(graph.edges, key=lambda edge: graph.edges[edge]["weight"])[-18:]
    assert list(drawn_edges(ax)) == [(str(source), str(target)) for source, target in kept]
    assert np.all(np.diff([arrow.get_linewidth() for arrow in arrows(ax)]) > 0)
    assert "The strongest 18 of 30 edges are drawn." in words(ax)
    assert "positive" not in words(ax)


def test_a_crowded_network_names_its_hubs_and_keeps_its_nodes_apart():
    graph = nx.disjoint_union_all(
        [nx.barabasi_albert_graph(80, 1, seed=0), *[nx.path_graph(2)] * 4]
    )
    graph.add_nodes_from(range(100, 300))
    first, second = (plot_network(graph, "").axes[0] for _ in range(2))
    assert len(places(first)) == 25
    assert str(max(graph, key=graph.degree)) in places(first)
    assert places(first) == places(second)
    points = np.vstack([dots.get_offsets() for dots in first.collections])
    assert len(points) == len(graph)
    assert pdist(points).min() > 0.01
    assert ((points > 0) & (points < 1)).all()


def test_heat_maps_have_equations_in_rows(res):
    ax = res.plot_coefficients().axes[0]
    (image,) = ax.images
    cells = image.get_array()
    np.testing.assert_array_equal(np.sign(cells.filled(0)), np.sign(res.coefs[0]))
    assert (ax.get_ylabel(), ticks(ax.yaxis)) == ("Equation", list("abcd"))
    assert ax.yaxis_inverted()
    red, _, blue, _ = np.moveaxis(image.to_rgba(cells), 2, 0)
    np.testing.assert_array_equal(np.sign(blue - red), np.sign(res.coefs[0]))


def test_lags_share_one_symmetric_scale():
    figure = sv.SparseVAR(DATA, 4).fit(**FIXED).plot_coefficients()
    assert titles(figure)[:4] == ["Lag 1", "Lag 2", "Lag 3", "Lag 4"]
    ((low, high),) = {ax.images[0].get_clim() for ax in figure.axes[:4]}
    assert low == -high


def test_a_crowded_heat_map_names_its_most_active_cells():
    matrix, names = np.zeros((140, 140)), [f"s{i}" for i in range(140)]
    matrix[101, 37] = 1
    ax = plot_matrix(pd.DataFrame(matrix, names, names), False).axes[0]
    assert "s37" in ticks(ax.xaxis)
    assert "s101" in ticks(ax.yaxis)
    assert ticks(ax.xaxis) == [f"s{i}" for i in ax.get_xticks()]
    assert len(ax.get_xticks()) < 70


def test_a_wide_panel_is_cut_to_its_most_connected_series():
    matrix, names = np.diag(np.linspace(1, 0, 300)), [f"s{i}" for i in range(300)]
    matrix[290, 207] = 0.1
    figure = plot_lags({1: matrix}, pd.DataFrame(index=names), None, False, False)
    ax = figure.axes[0]
    row, column = ticks(ax.yaxis).index("s290"), ticks(ax.xaxis).index("s207")
    assert ax.images[0].get_array()[row, column] == 0.1
    assert "60 most connected of 300" in figure.texts[0].get_text()


def test_many_lags_make_one_map_and_a_profile():
    coefs = np.zeros((12, 2, 2))
    coefs[0, 1, 0], coefs[11, 1, 0], coefs[2, 0, 0] = 0.2, -0.5, 0.3
    by_lag, no_exog = dict(enumerate(coefs, 1)), pd.DataFrame(index=["a", "b"])
    pairs, profile, _ = plot_lags(by_lag, no_exog, None, False, False).axes
    assert pairs.images[0].get_array().filled(0).tolist() == [[0.3, 0], [-0.5, 0]]
    own, others = ([bar.get_height() * np.sqrt(2) for bar in bars] for bars in profile.containers)
    np.testing.assert_allclose([own, others], np.abs([coefs[:, 0, 0], coefs[:, 1, 0]]))


def test_lags_and_series_can_be_chosen_and_exog_has_a_map():
    fit = sv.SparseVAR(DATA[["a", "b", "c"]], [1, 2, 12], exog=DATA[["d"]]).fit(**FIXED)
    figure = fit.plot_coefficients(lags=[12, 1], series=["b", "a"])
    assert titles(figure)[:3] == ["Lag 12", "Lag 1", "Exog"]
    signs = [np.sign(ax.images[0].get_array().filled(0)) for ax in figure.axes[1:3]]
    expected = fit.params.loc[["L1.b", "L1.a", "d"], ["b", "a"]].T
    np.testing.assert_array_equal(np.hstack(signs), np.sign(expected))
    with pytest.raises(ValueError, match="no lag 3"):
        fit.plot_coefficients(lags=3)
    with pytest.raises(ValueError, match="at least one"):
        fit.plot_coefficients(series=[])


def test_a_fan_continues_the_series_with_nested_intervals(res):
    forecast = res.get_forecast(5)
    (ax,) = forecast.plot("b").axes
    history, mean = ax.lines
    np.testing.assert_array_equal(history.get_ydata(), DATA["b"][-30:])
    np.testing.assert_array_equal(mean.get_xdata(), range(199, 205))
    np.testing.assert_array_equal(mean.get_ydata()[1:], forecast.predicted_mean["b"])
    for band, alpha in zip(ax.collections, (0.05, 0.2, 0.5), strict=True):
        x, y = band.get_paths()[0].vertices.T
        bounds = forecast.conf_int(alpha).iloc[-1].xs("b", level=1)
        np.testing.assert_allclose([y[x == 204].min(), y[x == 204].max()], bounds)
    assert words(ax.get_legend()) == ["observed", "forecast", "50%", "80%", "95%"]


def test_fans_show_the_first_twelve_series():
    figure = sv.SparseVAR(sv.simulate_network(13, seed=0).data).fit(**FIXED).get_forecast().plot()
    assert titles(figure) == [f"y{i}" for i in range(1, 13)]
    assert "The first 12 of 13 series" in [text.get_text() for text in figure.texts]


@pytest.mark.parametrize(
    ("index", "fan_tick", "backtest_tick"),
    [
        (pd.period_range("1970Q1", periods=200, freq="Q"), "2016", "2016"),
        (pd.date_range("2020-01-01", periods=200, freq="h", tz="Asia/Tokyo"), "12:00", "Jan-09"),
        (pd.Index(range(1801, 2001)), "1990", "1990"),
        (
            pd.Index([f"row {chr(97 + i // 26)}{chr(97 + i % 26)}" for i in range(200)]),
            "0",
            "row gy",
        ),
        (pd.timedelta_range(0, periods=200, freq="D"), "170 days 00:00:00", "180 days 00:00:00"),
    ],
    ids=["periods", "time zone", "integers", "text", "durations"],
)
def test_time_labels(index, fan_tick, backtest_tick):
    model = sv.SparseVAR(DATA.set_axis(index))
    (ax,) = model.fit(**FIXED).get_forecast(3).plot("a").axes
    history, mean = (line.get_xdata() for line in ax.lines)
    assert history[-1] == mean[0]
    assert (np.diff(mean) > 0).all()
    assert fan_tick in ticks(ax.xaxis)
    (ax,) = model.backtest(180, refit_every=20, fits={"fit": FIXED}).plot().axes
    assert backtest_tick in ticks(ax.xaxis)


@pytest.mark.parametrize(
    ("options", "stage", "level", "score"),
    [
        ({}, "coefficients", "lambda_coef", "BIC"),
        ({"select": "cv"}, "coefficients", "lambda_coef", "Cross-validated"),
        ({"lambda_coef": 0.1}, "precision", "lambda_precision", "BIC"),
    ],
)
def test_the_curve_is_the_path_that_gave_the_penalty(options, stage, level, score):
    fit = sv.SparseVAR(DATA).fit(**options)
    (ax,) = fit.plot_selection().axes
    curve, ring = ax.lines[:2]
    (chosen,) = fit.selection.query("selected and stage == @stage")["score"]
    assert ring.get_xydata().tolist() == [[getattr(fit, level), chosen]]
    assert curve.get_ydata().min() == chosen
    assert len(curve.get_xdata()) > 3
    assert (np.diff(curve.get_xdata()) < 0).all()
    assert (ax.get_xlabel(), ax.get_xscale()) == (level, "log")
    assert ax.get_ylabel().startswith(score)


def candidates(stage, lambda_coef, lambda_precision, score):
    table = pd.DataFrame({"lambda_coef": lambda_coef, "lambda_precision": lambda_precision})
    return table.assign(stage=stage, df=1.0, score=score, selected=table.index == np.argmin(score))


def test_a_curve_shows_a_zero_penalty_and_an_infinite_score():
    table = candidates("coefficients", [1, 0.1, 0], np.nan, [3, 2, np.inf])
    (ax,) = render(plot_selection(table, "BIC")).axes
    assert ax.lines[0].get_ydata().tolist() == [3, 2]
    assert ax.lines[2].get_xdata().tolist() == [0]
    assert ax.get_xlim()[0] < 0
    assert "no finite score" in words(ax)


def test_pairs_make_a_surface():
    fit = sv.MRCE(DATA[["b", "c"]], DATA[["a", "d"]].shift().fillna(0)).fit(select="cv")
    ax = fit.plot_selection().axes[0]
    cells = np.concatenate([mesh.get_array().filled(np.inf).ravel() for mesh in ax.collections])
    assert sorted(cells) == sorted(fit.selection.query("stage == 'both'")["score"])
    assert ax.lines[0].get_xydata().tolist() == [[fit.lambda_coef, fit.lambda_precision]]


@pytest.mark.parametrize(
    "table",
    [
        candidates("both", [1, 0, 1, 0], [0.1, 0.1, 0, 0], [2, 1, 3, np.inf]),
        candidates("both", [0.5], 0.0, [np.inf]),
    ],
)
def test_a_surface_with_zero_penalties_and_infinite_scores(table):
    figure = render(plot_selection(table, "CV"))
    assert sum(mesh.get_array().mask.sum() for mesh in figure.axes[0].collections) == 1
    assert "grey is not finite" in figure.axes[1].get_ylabel()


def test_responses_lie_in_rows_and_impulses_in_columns(res):
    irf = res.irf(4)
    figure = irf.plot(["a", "d"], ["b", "c"], bands=(irf.values - 1, irf.values + 1))
    assert titles(figure) == ["a → b", "d → b", "a → c", "d → c"]
    ax = figure.axes[2]
    assert ax.get_subplotspec().get_geometry() == (2, 2, 2, 2)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), irf.values[:, 2, 0])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == irf.values[:, 2, 0].min() - 1


def test_many_series_show_the_largest_responses_whatever_the_units():
    values, spread = np.zeros((2, 9, 9)), np.ones(9)
    values[1, [4, 5, 6, 7], 8] = 0.5
    values[1, 0, 8], spread[0] = 10, 1000
    names, unreached = range(9), np.zeros((9, 9), bool)
    curves = ResponseCurves(
        values, None, None, unreached, names, names, np.arange(9), spread[:, None], "", False
    )
    everything = plot_responses(curves, None, None, None)
    assert titles(everything)[:5] == [f"{j} → 4" for j in range(4, 9)]
    assert "5 of 9 series" in everything.texts[0].get_text()
    one = plot_responses(curves, np.array([8]), None, None)
    assert titles(one) == [f"8 → {i}" for i in range(4, 9)]


def test_backtest_lines_accumulate_the_loss_beyond_the_autoregression():
    losses = pd.DataFrame({"fit": [1, 1, 3], "mean": 3, "random_walk": 90, "ar": [2, 2, 2]})
    (ax,) = plot_backtest(losses, 2).axes
    assert ax.lines[0].get_ydata().tolist() == [-1, -2, -1]
    assert words(ax.get_legend()) == ["fit", "mean", "random_walk (off the scale)", "ar"]
    assert ax.get_ylim()[0] < -2 < 3 < ax.get_ylim()[1] < 10
    assert "horizon 2" in ax.get_title()


def test_names_stay_text():
    names = [r"$\nonsense{$", "_a_<b>", "Ωμέγα Цена", ("pair", 1)]
    shown = [*names[:3], "pair_1"]
    model = sv.SparseVAR(DATA.set_axis(pd.Index(names, tupleize_cols=False), axis=1))
    fit = model.fit(**FIXED)
    for figure in (fit.plot_network(), fit.plot_coefficients(), fit.get_forecast().plot()):
        assert set(shown) <= set(words(render(figure)))
    assert titles(render(fit.irf(2).plot(names[0], names[1]))) == [f"{names[0]} → {names[1]}"]
    backtest = model.backtest(198, fits=dict.fromkeys(names[:3], FIXED))
    assert words(render(backtest.plot()).axes[0].get_legend())[:3] == names[:3]


@pytest.mark.parametrize("columns", [["a"], ["a", "d"]])
def test_a_fit_with_nothing_in_it(columns):
    fit = sv.SparseVAR(DATA[columns], lags=0).fit(**FIXED)
    for figure in (
        fit.plot_network(),
        fit.plot_network("contemporaneous"),
        fit.connectedness().plot(),
    ):
        assert {"No edges", *columns} <= set(words(figure))
    assert {"No lags", "All zero"} <= set(words(fit.plot_coefficients()))
    assert "No penalty was tuned" in words(fit.plot_selection())
    assert titles(fit.get_forecast().plot()) == columns
    assert len(fit.irf(0).plot().axes) == len(columns) ** 2


def test_one_panel_plots_draw_on_the_given_axes(res):
    figure = plt.figure()
    axes = figure.subfigures(1, 2)[0].subplots(6)
    regression = sv.MRCE(DATA[["b", "c"]], DATA[["a", "d"]]).fit(**FIXED)
    backtest = res.model.backtest(199, fits={"fit": FIXED})
    plots = [
        res.plot_network, res.connectedness().plot, regression.plot_coefficients, backtest.plot,
        res.plot_selection, lambda ax: res.get_forecast().plot("a", ax=ax),
    ]  # fmt: skip
    for plot, ax in zip(plots, axes, strict=True):
        assert plot(ax=ax) is figure
        assert ax.has_data() or ax.texts
    assert plt.get_fignums() == [figure.number]


def test_requests_that_cannot_be_drawn_leave_no_figure(res):
    figure, axes = plt.subplots(2)
    with pytest.raises(ValueError, match="single series"):
        res.get_forecast().plot(ax=axes[0])
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        res.plot_network(ax=axes)
    with pytest.raises(ValueError, match="at least one"):
        res.get_forecast().plot([])
    with pytest.raises(ValueError, match="at least one"):
        res.irf().plot([])
    assert plt.get_fignums() == [figure.number]


def test_without_matplotlib_the_error_names_the_extra(res):
    backtest = res.model.backtest(199, fits={"fit": FIXED})
    plots = [res.plot_network, res.plot_coefficients, res.plot_selection, backtest.plot]
    with pytest.MonkeyPatch.context() as patch:
        for name in list(sys.modules):
            if name.startswith("matplotlib"):
                patch.setitem(sys.modules, name, None)
            elif name.startswith("sparsevar.plotting."):
                patch.delitem(sys.modules, name)
        for plot in (*plots, res.get_forecast().plot, res.irf().plot):
            with pytest.raises(ImportError, match=r"pip install 'sparsevar\[plot\]'"):
                plot()
