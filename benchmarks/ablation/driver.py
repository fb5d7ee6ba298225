"""Switching rules off one at a time, and scoring the result.

Every other module of this package is one study, and defines two dicts:

``SWITCHES``
    For each rule, the patches that switch it off: ``{dotted name: replacement}``. Names start below
    ``sparsevar``, in the module that looks them up. ``Around`` makes a replacement of the original.
``SCORES``
    For each score, a function without arguments that gives ``{case: loss}``. Losses are positive,
    lower is better, and a case is one data set or the mean over one design's seeds.
"""

import importlib
import pkgutil
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.running import print_row

NEGLIGIBLE = 0.005  # A rule gains nothing if no case's loss rises by this share without it.


class Around(NamedTuple):
    """Replaces a function by ``call(original, *arguments)``."""

    call: Callable


def studies():
    names = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])}
    chosen = sorted(names - {"__main__", "driver"})
    return {name: importlib.import_module(f"{__package__}.{name}") for name in chosen}


def _replacement(original, value):
    if not isinstance(value, Around):
        return value
    return wraps(original)(lambda *args, **kwargs: value.call(original, *args, **kwargs))


@contextmanager
def switched_off(patches):
    """Raises if a name is gone, so that a switch cannot outlive its rule."""
    with ExitStack() as stack:
        for name, value in patches.items():
            original = pkgutil.resolve_name(f"sparsevar.{name}")
            stack.enter_context(mock.patch(f"sparsevar.{name}", _replacement(original, value)))
        yield


def measure(study, patches):
    """The losses by score and case, and the CPU seconds that they took."""
    start = time.process_time()
    with switched_off(patches), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = {name: score() for name, score in study.SCORES.items()}
    losses = {(name, case): loss for name, part in scores.items() for case, loss in part.items()}
    return pd.Series(losses, dtype=float), time.process_time() - start


def report(study, rules=()):
    """Print a row for each rule, and return those that gain nothing."""
    measure(study, {})  # Compiles, and reads the data.
    (base, seconds), idle = measure(study, {}), []
    scores = base.index.unique(0)
    print_row("switched off", *scores, "worst case", "time", header=True)
    for rule, patches in study.SWITCHES.items():
        if rules and not any(word in rule for word in rules):
            continue
        try:
            losses, spent = measure(study, patches)
        except (ArithmeticError, ValueError) as error:
            print_row(rule, *[""] * len(scores), f"fails: {str(error)[:60]}", "")
            continue
        change = np.log(losses / base).where(losses != base, 0.0).fillna(np.inf)
        means = (f"{np.expm1(change[name].mean()):+.1%}" for name in scores)
        worst = f"{np.expm1(change.max()):+.1%} ({': '.join(change.idxmax())})"
        print_row(rule, *means, worst if change.any() else "no change", f"{spent / seconds:.1f}x")
        if change.max() < NEGLIGIBLE:
            idle.append(rule)
    return idle
