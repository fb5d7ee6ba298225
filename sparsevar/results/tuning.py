"""A fit's tuning as the user holds it, with the names that it belongs to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsevar.core.estimate import Tuning
from sparsevar.exceptions import listing
from sparsevar.storage.codec import alike
from sparsevar.storage.records import tuning_record

RESOURCES = ("memory_limit", "n_jobs")  # Options of ``fit`` that change no result.


@dataclass(frozen=True, eq=False, repr=False)
class FitTuning:
    """All that a fit chose, with the options that it was given. Made by ``results.tuning``.

    It holds both penalties, their adaptive weights, the number of factors, an ensemble's members
    and the Minnesota prior's tightness. ``fit(tuning=)`` applies it to other rows of the same
    series, and searches for nothing.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_network(4, 120, seed=0).data
    >>> tuning = sv.SparseVAR(data[:100], lags=2).fit().tuning
    >>> sv.SparseVAR(data, lags=2).fit(tuning=tuning).tuning == tuning
    True
    """

    _choices: Tuning
    _options: dict[str, Any]
    _terms: dict[str, list[str]]  # The model's series, lags and so on, by what messages call them.

    def __repr__(self) -> str:
        choices = self._choices
        levels = {
            "lambda_coef": choices.penalties.lambda_coef,
            "lambda_precision": choices.lambda_precision,
        }
        facts = [f"{len(self._terms['series'])} series"]
        facts += [
            f"{name}={value:.4g}"
            for name, value in levels.items()
            if value is not None and not np.ndim(value)
        ]
        if choices.tightness:
            facts[1:] = [
                f"{name}={value:.3g}" for name, value in choices.tightness._asdict().items()
            ]
        facts += [f"factors={choices.factors}"] * bool(choices.factors)
        facts += [member.name for member in choices.members if member.weight]
        return f"<FitTuning: {', '.join(facts)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FitTuning) and alike(self._record(), other._record())

    def __hash__(self) -> int:
        return hash(tuple(self._terms["series"]))

    def _record(self) -> list[Any]:
        options = {name: value for name, value in self._options.items() if name not in RESOURCES}
        return [tuning_record(self._choices), options, self._terms]

    def _require_terms(self, terms: dict[str, list[str]]) -> None:
        for what, ours in terms.items():
            if (theirs := self._terms.get(what, [])) == ours:
                continue
            lacking, extra = (
                [name for name in a if name not in b] for a, b in ((ours, theirs), (theirs, ours))
            )
            faults = [
                f"it {verb} {listing(names)}"
                for verb, names in (("lacks", lacking), ("has", extra))
                if names
            ]
            raise ValueError(
                f"tuning comes from a model with other {what}: "
                f"{' and '.join(faults) or 'they are in another order'}. Build the model like that "
                "one, or fit without tuning=."
            )
