"""Everything in the API reference has a valid numpydoc docstring, whose examples run."""

import doctest
import inspect
import re
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import pytest
from numpydoc.validate import validate

import sparsevar as sv

REFERENCE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
# A class that users never construct is listed with empty brackets.
LISTED = dict(re.findall(r"^\.\. auto\w+:: ([\w.]+)(\(\))?$", REFERENCE, re.MULTILINE))
if not find_spec("sktime"):  # It needs a newer Python than the package does.
    LISTED = {name: made for name, made in LISTED.items() if ".sktime." not in name}
WAIVED = {
    "GL01",  # The summary starts on the line of the quotes, as in PEP 257.
    "GL02",  # So a docstring of one line also ends there.
    "ES01",  # An extended summary is optional.
    "SA01",  # So is See Also.
    "RT03",  # A returned type may speak for itself.
    "SS05",  # A summary may name what is returned, which can end in an s.
}
NO_CONSTRUCTOR = {"PR01"}
SUMMARY_ONLY = {"PR01", "RT01", "EX01"}


def is_ours(member):
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return (getattr(function, "__module__", None) or "").startswith("sparsevar")


def public_objects():
    """Each listed name and each of its members, once, with the checks that it is spared."""
    found = {}
    for name, made_for_you in LISTED.items():
        target = resolve_name(name)
        found[id(target)] = name, target, NO_CONSTRUCTOR if made_for_you else set()
        for label, member in inspect.getmembers(target) if inspect.isclass(target) else ():
            is_method = inspect.isfunction(member)
            if label[0] != "_" and is_ours(member) and (is_method or hasattr(member, "__get__")):
                spared = set() if is_method else SUMMARY_ONLY
                found.setdefault(id(member), (f"{name}.{label}", member, spared))
    return list(found.values())


PUBLIC = public_objects()


def test_every_export_is_listed():
    exports = [f"sparsevar.{name}" for name in sv.__all__ if name != "datasets"]
    exports += [f"sparsevar.datasets.{name}" for name in sv.datasets.__all__]
    assert [name for name in exports if name not in LISTED] == []


def test_every_class_that_a_method_returns_is_listed():
    annotations = [getattr(member, "__annotations__", {}) for _, member, _ in PUBLIC]
    returned = {notes.get("return") for notes in annotations}
    ours = {kind for kind in returned if inspect.isclass(kind) and is_ours(kind)}
    assert sv.SparseVARResults in {resolve_name(name) for name in LISTED} >= ours != set()


@pytest.mark.parametrize(("name", "target", "spared"), PUBLIC, ids=[row[0] for row in PUBLIC])
def test_a_docstring_is_complete(name, target, spared):
    errors = validate(name)["errors"]
    assert [error for error in errors if error[0] not in WAIVED | spared] == []


WITH_EXAMPLES = {name: target for name, target, _ in PUBLIC if ">>>" in (target.__doc__ or "")}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.DocTestRunner(optionflags=flags).run(examples)
    plt.close("all")
    assert outcome.failed == 0
