import csv
import io

import pytest

from sparsevar.reporting import FOLDED_ROWS, Report, Table


def report(name, rows=1):
    facts = Table("Facts", None, [["Series", name]], "ll")
    return Report([facts, Table(name, [name, "coef"], [[name, "-0.5"]] * rows, "lr")], [name])


@pytest.mark.parametrize("name", ["=A1", " @A1", "\r=A1", "a\n+A1", "\t-A1", "a;=A1", "\uff1dA1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_name_becomes_a_formula(name, delimiter):
    rows = csv.reader(io.StringIO(report(name).as_csv(), newline=""), delimiter=delimiter)
    cells = {cell.strip() for row in rows for cell in row} - {"-0.5"}
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@\uff1d"))]


def test_negative_numbers_stay_numbers():
    assert "a,-0.5\n" in report("a").as_csv()


def test_a_line_break_in_a_name_is_spelt_out():
    assert r"a\nb  -0.5" in report("a\nb").as_text()


@pytest.mark.parametrize("text", ["In 5% <steps>", ["In 5% <steps>"]])
def test_added_text_is_escaped_in_every_format(text):
    summary = report("a")
    summary.add_extra_txt(text)
    assert summary.as_text().endswith("a\nIn 5% <steps>")
    assert summary.as_csv().endswith("a\nIn 5% <steps>\n")
    assert summary.as_html().endswith("<p>In 5% &lt;steps&gt;</p>")
    assert summary.as_latex().endswith(r"In 5\% \textless{}steps\textgreater{}")


def test_a_notebook_folds_long_tables_and_escapes_names():
    assert "<details>" not in report("<b>")._repr_html_()
    shown = report("<b>", FOLDED_ROWS + 1)._repr_html_()
    assert f"<summary>&lt;b&gt;: {FOLDED_ROWS + 1} rows</summary>" in shown
    assert "<b>" not in shown
    assert repr(report("a")) == report("a").as_text()
