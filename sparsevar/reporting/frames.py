"""A table that prints with a note."""

from html import escape
from textwrap import fill

import pandas as pd


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows its ``attrs["note"]`` below itself, as do the slices of it."""

    @classmethod
    def of(cls, frame: pd.DataFrame, note: str) -> "NotedFrame":
        noted = cls(frame)
        noted.attrs["note"] = note
        return noted

    @property
    def _constructor(self) -> "type[NotedFrame]":
        return NotedFrame

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{fill(self.attrs.get('note', ''), 96)}".rstrip("\n")

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"{table}<p>{escape(self.attrs.get('note', ''))}</p>"
