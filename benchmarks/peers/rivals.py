"""Other packages' VARs as forecasters. Each tunes itself, on standardised training rows."""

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


def bayesian(stationary, samples, lags):
    """The posterior mean under a Minnesota prior whose tightness maximises the evidence."""
    try:
        import bvar
    except ImportError:
        return None

    def fit(sample):
        months = pd.period_range("1900", periods=len(sample), freq="M")
        frame = pd.DataFrame(sample, months).add_prefix("y")
        model = bvar.BVAR(lags, bvar.NaturalConjugate(), stationary, random_state=0)
        model.optimise_hyperparameters(frame)
        model.sample(frame, point_only=True, progressbar=False)
        return model.beta_point.reshape(sample.shape[1], -1)

    return [fit(sample) for sample in samples]


def is_persistent(task):
    """Whether the median first autocorrelation is nearer to one than to zero."""
    return pd.DataFrame(task.values).apply(pd.Series.autocorr).median() > 0.5


def up_to(size):
    """Each limit is set by running time alone."""
    return lambda task: task.size <= size


class Rival(NamedTuple):
    """``fit(samples, lags)`` gives each sample's coefficients, or None if it is not installed.

    They have the equations in rows: the intercept, then lag 1, lag 2 and so on.
    """

    fit: Callable
    runs_on: Callable


RIVALS = {
    "bvar, white noise": Rival(partial(bayesian, True), up_to(np.inf)),
    "bvar, random walk": Rival(partial(bayesian, False), is_persistent),
    "bigtime": Rival(partial(in_r, "bigtime"), up_to(1e6)),
    "BigVAR Basic": Rival(partial(in_r, "Basic"), up_to(3.3e5)),
    "BigVAR Minnesota": Rival(partial(in_r, "Minnesota"), up_to(1.45e5)),
    "BigVAR OwnOther": Rival(partial(in_r, "OwnOther"), up_to(5e4)),
}
