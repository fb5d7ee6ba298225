"""What the accuracy benchmarks share: their options, replications and printed tables."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import sparsevar as sv


def arguments(description, runs=None, parts=()):
    parser = argparse.ArgumentParser(description=description)
    if runs:
        parser.add_argument("--runs", type=int, default=runs, help="replications of each cell")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def quietly(function, *args):
    """Warnings about the data are expected here. Convergence warnings are not, and still show."""
    with warnings.catch_warnings():
        for category in (sv.DataWarning, sv.StabilityWarning):
            warnings.simplefilter("ignore", category)
        return function(*args)


def replicate(function, runs, jobs, *args):
    """``function(*args, seed)`` for each seed, stacked."""
    return np.array(Parallel(jobs)(delayed(quietly)(function, *args, s) for s in range(runs)))


def print_row(*cells, header=False):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))
