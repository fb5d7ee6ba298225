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
    "\n": " ",
}
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf|nan)?")


def _latex(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in cell)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        formula = cell.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(cell)
        return "'" + cell if formula else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return buffer.getvalue()


class Table(SimpleTable):
    """``align`` has an "l" or "r" for each column."""

    def __init__(
        self, title: str, headers: Sequence[str] | None, rows: Sequence[Sequence[str]], align: str
    ) -> None:
        self.cells = [list(row) for row in rows]
        self.column_names, self.align = list(headers or ()), align
        layout = {"data_aligns": align, "header_align": align, "colsep": "  ", "data_fmts": ["%s"]}
        super().__init__(self.cells, headers=headers, title=title, txt_fmt=layout)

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
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                # Notebooks would read two dollar signs as mathematics.
                .replace("$", "<span>$</span>")
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = [line(self.column_names, "th")] if self.column_names else []
        body = [line(row, "td") for row in self.cells]
        caption = f"<caption>{html.escape(self.title)}</caption>"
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
    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.notes = list(tables), list(notes)

    def as_text(self) -> str:
        return "\n\n".join([*(table.as_text() for table in self.tables), "\n".join(self.notes)])

    def as_html(self) -> str:
        notes = (f"<p>{html.escape(note)}</p>" for note in self.notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        tables = (table.as_latex_tabular() for table in self.tables)
        return "\n\n".join([*tables, *map(_latex, self.notes)])

    def as_csv(self) -> str:
        notes = _csv([note] for note in self.notes)
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals where they say enough, and an exponent elsewhere."""
    plain = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6
    return f"{value:.{digits}f}" if plain else f"{value:.{max(digits - 2, 1)}e}"
