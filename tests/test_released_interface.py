"""Every public name and signature of a release still works as it was written then."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import sparsevar as sv
from sparsevar.sklearn import MRCERegressor

RELEASES = sorted((Path(__file__).parent / "reference").glob("interface_*.json"))


def returned_objects():
    """Their members are public, but not their modules or constructors."""
    simulation = sv.simulate_network(3, 60, seed=0)
    model = sv.SparseVAR(simulation.data)
    results, backtest = model.fit(), model.backtest(50, refit_every=10)
    return {
        "simulate_network()": simulation,
        "SparseVAR.fit()": results,
        "MRCE.fit()": sv.MRCE(simulation.data[["y1"]], simulation.data[["y2"]]).fit(),
        "backtest()": backtest,
        "diebold_mariano()": backtest.diebold_mariano("mean"),
        "select_order()": sv.select_order(simulation.data, 1),
        "get_forecast()": results.get_forecast(),
        "refit()": results.refit(),
        "edge_stability()": results.edge_stability(2),
        "irf()": results.irf(),
        "fevd()": results.fevd(),
        "connectedness()": results.connectedness(),
    }


def arguments(function):
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(owner):
    found = {}
    for name in dir(owner):
        member = inspect.getattr_static(owner, name)
        if name.startswith("_"):
            continue
        if not inspect.isroutine(member) or not hasattr(member, "__name__"):
            found[name] = None
        elif getattr(member, "__module__", "").startswith("sparsevar"):
            found[name] = arguments(member)
    return found


def interface():
    """Each public name with its arguments; None for what is not called."""
    exported = {name: getattr(sv, name) for name in sv.__all__ if name != "datasets"}
    exported["sklearn.MRCERegressor"] = MRCERegressor
    exported |= {n: getattr(sv.datasets, n) for n in dir(sv.datasets) if n.startswith("fetch_")}
    found, owners = {}, returned_objects()
    for name, value in exported.items():
        constructed = not name.endswith(("Warning", "Results"))
        found[name] = arguments(value) if constructed else None
        if constructed and inspect.isclass(value):
            owners[name] = value
    for label, owner in owners.items():
        found |= {f"{label}.{name}": entry for name, entry in members(owner).items()}
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_keep_their_arguments(release):
    released, today = json.loads(release.read_text("utf-8")), interface()
    assert [name for name in released if name not in today] == []
    for name, before in released.items():
        if before is None:
            assert today[name] is None, name
            continue
        assert [entry for entry in today[name] if entry in before] == before, name
        added = [entry for entry in today[name] if entry not in before]
        assert all("KEYWORD_ONLY" in e and not e.endswith("required") for e in added), name


@pytest.mark.parametrize(
    "path",
    [
        "base.refit:RefitResults",
        "evaluation.comparison:DieboldMariano",
        "evaluation.results:BacktestResults",
        "networks.connectedness:Connectedness",
        "networks.history:HistoricalDecomposition",
        "networks.responses:ImpulseResponses",
        "networks.rolling:RollingConnectedness",
        "networks.stability:StabilityResults",
        "networks.variance_decomposition:VarianceDecomposition",
        "simulation:Simulation",
        "var.forecast:Forecast",
        "var.order:OrderSelection",
    ],
)
def test_a_documented_import_path_works(path):
    assert inspect.isclass(resolve_name(f"sparsevar.{path}"))


@pytest.mark.parametrize("names", [("y1", "y3"), ["y1", "y3"], [0, -1], np.array(["y1", "y3"])])
def test_every_method_reads_names_alike(names):
    res = sv.SparseVAR(sv.simulate_network(3, 60, seed=0).data).fit()
    assert res.irf(2, impulse=names).to_frame().index.levels[0].tolist() == ["y1", "y3"]
    assert res.test_causality("y2", names).causing == ["y1", "y3"]
    assert len(res.get_forecast(2).plot(names).axes) == 2
