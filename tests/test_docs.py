"""The code in the README and the manual runs, and prints what they show."""

import doctest
import re
from decimal import Decimal
from pathlib import Path

import distributed
import matplotlib.pyplot as plt
import pytest

from docs.tutorials import refresh

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = sorted(ROOT.glob("docs/**/*.md"))
WITH_CODE = [p for p in PAGES if p not in refresh.PAGES and BLOCK.search(p.read_text("utf-8"))]
NUMBER = re.compile(r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")


def same_output(shown, printed):
    """Whether the words agree, and the numbers do too but for what a platform may change."""

    def words(text):
        return re.sub(r"[-=]{4,}", "", NUMBER.sub("0", text)).split()

    def close(*pair):
        one, other = (Decimal(number.replace(",", "")) for number in pair)
        last_digit = 10.0 ** one.as_tuple().exponent
        return float(one) == pytest.approx(float(other), rel=0.01, abs=max(1.5 * last_digit, 1e-5))

    numbers = NUMBER.findall(shown), NUMBER.findall(printed)
    return words(shown) == words(printed) and all(map(close, *numbers))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("GDP   0.73  12,990.4", True),
        ("GDP 0.78 12,991.3", False),
        ("CPI 0.72 12,991.3", False),
        ("GDP -0.72 12,991.3", False),
        ("GDP 0.72", False),
    ],
)
def test_only_last_digits_may_differ(printed, same):
    assert same_output("GDP 0.72 12,991.3", printed) == same


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_a_page_runs_without_warnings(page, monkeypatch):
    def local_client(address, real=distributed.Client):
        loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        return real(processes=False, n_workers=1, **loopback)

    monkeypatch.setattr(distributed, "Client", local_client)
    namespace = {}
    exec(compile("\n".join(BLOCK.findall(page.read_text("utf-8"))), page.name, "exec"), namespace)
    assert any(type(value).__module__.startswith("sparsevar") for value in namespace.values())


@pytest.mark.parametrize("page", refresh.PAGES, ids=lambda page: page.name)
def test_a_tutorial_shows_its_example_as_it_runs_today(page, tmp_path):
    shown, today = page.read_text("utf-8"), refresh.refreshed(page)
    advice = "Run python docs/tutorials/refresh.py, and check that the prose still holds."
    assert BLOCK.findall(shown) == BLOCK.findall(today), advice
    for old, new in zip(refresh.STEP.finditer(shown), refresh.STEP.finditer(today), strict=True):
        assert same_output(old[0], new[0]), f"{advice} It now prints\n{BLOCK.sub('', new[0])}"
    drawn = {picture.name for picture in tmp_path.glob("*.png")}
    assert set(re.findall(r"images/(\w+\.png)", shown)) == drawn


def test_the_readme_shows_real_output():
    class Checker(doctest.OutputChecker):
        def check_output(self, want, got, optionflags):
            return same_output(want, got)

    text = (ROOT / "README.md").read_text("utf-8").replace("```", "\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, "README.md", None, 0)
    outcome = doctest.DocTestRunner(Checker()).run(examples)
    assert (outcome.failed, outcome.attempted > 5) == (0, True)


def test_the_readme_links_every_page_and_nothing_else():
    targets = re.findall(r"\]\(([\w./]+)[#)]", (ROOT / "README.md").read_text("utf-8"))
    linked = {ROOT / target for target in targets}
    assert [path for path in linked if not path.exists()] == []
    assert [page.name for page in PAGES if not {page, page.parent} & linked] == ["index.md"]
