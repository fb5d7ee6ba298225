"""Other packages' VARs as forecasters. Each tunes itself, on standardised training rows.

Where a prior mean must be named for the own first lag, it is whichever of zero and one is nearer
to the first autocorrelation.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import NOT_INSTALLED, PEERS, environment


def in_r(rival, samples, lags):
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / str(number) for number in range(len(samples))]
        for file, sample in zip(files, samples, strict=True):
            np.savetxt(file, sample)
        command = ["Rscript", PEERS / "rivals.R", rival, str(lags), *files]
        process = subprocess.run(command, env=environment(1), capture_output=True, text=True)
        if process.returncode == NOT_INSTALLED:
            return None
        if process.returncode:
            raise RuntimeError(f"{rival} failed:\n{process.stderr[-2000:]}")
        return [np.loadtxt(file.with_suffix(".coef")) for file in files]


def bayesian(samples, lags):
    """The posterior mean under a Minnesota prior whose tightness maximises the evidence."""
    try:
        import bvar
    except ImportError:
        return None

    def fit(sample):
        stationary = bool(np.median((sample[1:] * sample[:-1]).mean(axis=0)) <= 0.5)
        frame = pd.DataFrame(sample, pd.period_range("1900", periods=len(sample), freq="M"))
        frame = frame.add_prefix("y")
        model = bvar.BVAR(lags, bvar.NaturalConjugate(), stationary, random_state=0)
        model.optimise_hyperparameters(frame)
        model.sample(frame, point_only=True, progressbar=False)
        return model.beta_point.reshape(sample.shape[1], -1)

    return [fit(sample) for sample in samples]


class Rival(NamedTuple):
    """``fit(samples, lags)`` gives each sample's coefficients, or None if it is not installed.

    They have the equations in rows: the intercept, then lag 1, lag 2 and so on.
    """

    fit: Callable
    largest_task: float  # In coefficients times training rows. Set by running time alone.


RIVALS = {
    "bvar": Rival(bayesian, np.inf),
    "bigtime": Rival(partial(in_r, "bigtime"), np.inf),
    "BigVAR Basic": Rival(partial(in_r, "Basic"), 1e6),
    "BigVAR Minnesota": Rival(partial(in_r, "Minnesota"), 1e6),
    "BigVAR OwnOther": Rival(partial(in_r, "OwnOther"), 1.2e5),
}
