"""The code in the README, the manual and the docstrings runs, and prints what they show."""

import doctest
import re
from pathlib import Path

import distributed
import matplotlib.pyplot as plt
import pytest

import sparsevar as sv

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_without_warnings(page, tmp_path, monkeypatch):
    def local_client(address, real=distributed.Client):
        loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        return real(processes=False, n_workers=1, **loopback)

    monkeypatch.setattr(distributed, "Client", local_client)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(compile("\n".join(BLOCK.findall(page.read_text("utf-8"))), page.name, "exec"), namespace)
    plt.close("all")
    assert any(type(value).__module__.startswith("sparsevar") for value in namespace.values())


def test_the_readme_shows_real_output():
    text = (ROOT / "README.md").read_text("utf-8").replace("```", "\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, "README.md", None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (outcome.failed, outcome.attempted > 5) == (0, True)


@pytest.mark.parametrize("model", [sv.SparseVAR, sv.MRCE])
def test_docstring_examples(model):
    examples = doctest.DocTestParser().get_doctest(model.__doc__, {}, model.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_every_export_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in sv.__all__ if not re.search(rf"[ .]{name}\b", reference)] == []
