"""The arguments of one reading of a file, and the record of what it did."""

from dataclasses import dataclass, field
from typing import Any, Literal

from sparsevar.exceptions import DataWarning


@dataclass
class Reading:
    """An argument that is None is guessed."""

    encoding: str | None
    sep: str | None
    decimal: str | None
    header: list[int] | None  # Empty if the file has none.
    skip: list[int] | None
    na_values: list[Any] | None
    series_in: str | None
    time: list[str] | Literal[False] | None
    dayfirst: bool | None
    replicates: list[str] | None
    names: list[str] | None
    samples: str | None
    repeats: str | None
    notes: list[str] = field(default_factory=list)
    warnings: list[Warning] = field(default_factory=list)

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        """Record a step that loses numbers or may have misread them."""
        self.note(message)
        self.warnings.append(DataWarning(message))
