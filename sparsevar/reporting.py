"""statsmodels' tables, with every cell kept as text in each format.

statsmodels writes cells into HTML, LaTeX and CSV as they are, so a series named ``<b>`` or
``=A1`` would become markup or a formula.
"""

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf|nan)?")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ud800-\udfff]")
# Many spreadsheets also start a cell at a semicolon, and accept the full-width signs.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
FOLDED_ROWS = 15  # A notebook folds longer tables away, so that the summary fits on a screen.


def _printable(text: str) -> str:
    """Spell out control characters, which would break a line or a cell in every format."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def _html(text: str) -> str:
    # Notebooks would read two dollar signs as mathematics.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in cell)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return buffer.getvalue()


class Table(SimpleTable):
    """``align`` has an "l" or "r" for each column."""

    def __init__(
        self, title: str, headers: Sequence[str] | None, rows: Sequence[Sequence[str]], align: str
    ) -> None:
        self.cells = [list(map(_printable, row)) for row in rows]
        self.column_names, self.align = list(map(_printable, headers or ())), align
        layout = {"data_aligns": align, "header_align": align, "colsep": "  ", "data_fmts": ["%s"]}
        super().__init__(self.cells, headers=headers, title=_printable(title), txt_fmt=layout)

    def as_text(self, **_: Any) -> str:
        rows = [self.column_names, *self.cells] if self.column_names else self.cells
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if side == "l" else cell.rjust(width)
                for cell, width, side in zip(row, widths, self.align, strict=True)
            ).rstrip()
            for row in rows
        ]
        width = max(len(self.title), *map(len, lines))
        if self.column_names:
            lines.insert(1, "-" * width)
        return "\n".join([self.title, "=" * width, *lines])

    def as_html(self, **_: Any) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ({"l": "left", "r": "right"}[side] for side in self.align)
            cells = (
                f'<{tag} style="text-align: {side}">{_html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = [line(self.column_names, "th")] if self.column_names else []
        body = [line(row, "td") for row in self.cells]
        caption = f"<caption>{_html(self.title)}</caption>"
        return "\n".join(['<table class="simpletable">', caption, *head, *body, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        def line(row: Sequence[str]) -> str:
            return " & ".join(map(_latex, row)) + r" \\"

        title = rf"\multicolumn{{{len(self.align)}}}{{c}}{{\textbf{{{_latex(self.title)}}}}} \\"
        head = [line(self.column_names), r"\hline"] if self.column_names else []
        lines = [rf"\begin{{tabular}}{{{self.align}}}", title, r"\hline", *head]
        lines += [*map(line, self.cells), r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return _csv(
            [[self.title], *([self.column_names] if self.column_names else []), *self.cells]
        )


class Report(Summary):
    """A summary: tables, and notes below them. It prints as text, and a notebook shows it as HTML.

    Parameters
    ----------
    tables : sequence of Table
        Kept in the attribute ``tables``.
    notes : sequence of str
        One sentence or paragraph each.

    Examples
    --------
    >>> import sparsevar as sv
    >>> report = sv.SparseVAR(sv.simulate_network(3, 60, seed=0).data).fit().summary()
    >>> report.add_extra_txt(["Seasonally adjusted."])
    >>> report.as_text().splitlines()[-1]
    'Seasonally adjusted.'
    """

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.notes = list(tables), list(notes)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        def shown(table: Table) -> str:
            if len(table) <= FOLDED_ROWS or table is self.tables[0]:
                return f"<div>{table.as_html()}</div>"
            label = f"{_html(table.title)}: {len(table.cells):,} rows"
            return f"<details><summary>{label}</summary>{table.as_html()}</details>"

        style = "display: flex; flex-wrap: wrap; gap: 1em 3em; align-items: flex-start"
        tables = "\n".join(map(shown, self.tables))
        return "\n".join([f'<div style="{style}">', tables, "</div>", *self._paragraphs()])

    def _lines(self) -> list[str]:
        extra = self.extra_txt.split("\n") if self.extra_txt else []
        return [_printable(line) for line in (*self.notes, *extra)]

    def _paragraphs(self) -> list[str]:
        return [f"<p>{_html(line)}</p>" for line in self._lines()]

    def add_extra_txt(self, etext: str | Sequence[str]) -> None:
        """Put text of your own below the notes, in every format.

        Parameters
        ----------
        etext : str or sequence of str
            The lines. As in statsmodels, they replace those of an earlier call.
        """
        super().add_extra_txt([etext] if isinstance(etext, str) else etext)

    def as_text(self) -> str:
        """The summary as plain text, in aligned columns.

        Returns
        -------
        str
        """
        return "\n\n".join([*(table.as_text() for table in self.tables), "\n".join(self._lines())])

    def as_html(self) -> str:
        """The summary as HTML tables and paragraphs, with every name escaped.

        Returns
        -------
        str
        """
        return "\n".join([*(table.as_html() for table in self.tables), *self._paragraphs()])

    def as_latex(self) -> str:
        """The summary as LaTeX tables that need no package, with every name escaped.

        Returns
        -------
        str
        """
        tables = (table.as_latex_tabular() for table in self.tables)
        return "\n\n".join([*tables, *map(_latex, self._lines())])

    def as_csv(self) -> str:
        """The summary as comma-separated values. Text that looks like a formula gets a ``'``.

        Returns
        -------
        str
        """
        notes = _csv([line] for line in self._lines())
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals where they say enough, and an exponent elsewhere."""
    plain = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6
    decimals = digits if abs(value) < 1000 else min(digits, 1)
    return f"{value:.{decimals}f}" if plain else f"{value:.{max(digits - 2, 1)}e}"
