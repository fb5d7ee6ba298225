"""Seeded simulation of vector autoregressions."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sparsevar.arrays import Floats
from sparsevar.checks import check_choice, check_integer, check_number
from sparsevar.linalg.definite import cholesky
from sparsevar.process import Process

Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated series with the truth behind them. Made by :func:`simulate_network`.

    Attributes
    ----------
    data : DataFrame
        The series.
    coefs : ndarray
        Laid out as a result's ``coefs``.
    sigma_u : ndarray
        The errors' covariance.

    Examples
    --------
    >>> import sparsevar as sv
    >>> truth = sv.simulate_network(5, 80, seed=0)
    >>> truth.data.shape, truth.coefs.shape, truth.sigma_u.shape
    ((80, 5), (2, 5, 5), (5, 5))
    """

    data: pd.DataFrame
    coefs: Floats
    sigma_u: Floats


def simulate_var(
    coefs: ArrayLike,
    nobs: int,
    *,
    sigma_u: ArrayLike | None = None,
    intercept: ArrayLike = 0.0,
    burn_in: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw ``nobs`` rows from a Gaussian VAR, in columns y1, y2, ...

    Parameters
    ----------
    coefs : array_like
        ``coefs[l, i, j]`` is series j at lag ``l + 1`` in equation i. A matrix is one lag.
    nobs : int
        Rows to return.
    sigma_u : array_like, optional
        The errors' covariance; by default the identity.
    intercept : array_like
        Each equation's constant.
    burn_in : int
        Rows drawn first, starting from zero, and discarded.
    seed : int or Generator, optional
        Fixes the draw.

    Returns
    -------
    DataFrame
        One column per series, oldest row first.

    Examples
    --------
    >>> import sparsevar as sv
    >>> data = sv.simulate_var([[0.5, 0.0], [0.4, 0.5]], 200, seed=0)  # y1 drives y2.
    >>> list(data), len(data)
    (['y1', 'y2'], 200)
    """
    matrices = np.array(coefs, dtype=float, ndmin=3)
    k = matrices.shape[-1]
    if matrices.ndim != 3 or matrices.shape[1] != k or not np.isfinite(matrices).all():
        raise ValueError(f"coefs must be finite with shape (lags, k, k); got {np.shape(coefs)}.")
    covariance = np.eye(k) if sigma_u is None else np.array(sigma_u, dtype=float, ndmin=2)
    usable = covariance.shape == (k, k) and np.allclose(covariance, covariance.T)
    factor = cholesky(covariance) if usable else None
    if factor is None:
        raise ValueError(f"sigma_u must be a symmetric, positive definite {k} x {k} matrix.")
    constant = np.asarray(intercept, dtype=float)
    if constant.shape not in ((), (k,)):
        raise ValueError(f"intercept must be one number or {k}; got shape {constant.shape}.")
    rows = check_integer("nobs", nobs, 1) + check_integer("burn_in", burn_in, 0)
    pushes = constant + np.random.default_rng(seed).standard_normal((rows, k)) @ factor.T
    process = Process(matrices, np.zeros(k), np.empty((k, 0)), covariance)
    values = process.run(np.zeros((len(matrices), k)), pushes)[burn_in:]
    return pd.DataFrame(values, columns=[f"y{j + 1}" for j in range(k)])


def simulate_network(
    n_series: int,
    nobs: int = 50,
    *,
    structure: Literal["sparse", "diagonal", "dense"] = "sparse",
    rho: float | None = None,
    seed: Seed = None,
) -> Simulation:
    """Draw a scale-free network and a VAR(2) on it, as Wilms and Croux do.

    The network has ``n_series`` edges and no own lags. Each edge has 0.4 at lag 1 and 0.2 at lag 2.

    Parameters
    ----------
    n_series, nobs : int
        Columns and rows.
    structure : {"sparse", "diagonal", "dense"}
        Of the precision. Errors with correlation ``rho ** |i - j|``, independent ones, or
        fractional Gaussian noise with Hurst exponent 0.9.
    rho : float, optional
        For the sparse precision; 0.6 by default.
    seed : int or Generator, optional
        Fixes the network and the series.

    Returns
    -------
    Simulation
        The series as ``data``, with the true ``coefs`` and ``sigma_u``.

    Examples
    --------
    >>> import sparsevar as sv
    >>> truth = sv.simulate_network(10, 200, seed=0)
    >>> int(truth.coefs.any(axis=0).sum())  # The true edges.
    10
    """
    k = check_integer("n_series", n_series, 2)
    distance = np.abs(np.subtract.outer(np.arange(k), np.arange(k))).astype(float)
    if check_choice("structure", structure, ("sparse", "diagonal", "dense")) == "sparse":
        sigma_u = (0.6 if rho is None else check_number("rho", rho, -1, 1, strict=True)) ** distance
    elif rho is not None:
        raise ValueError("rho applies only to structure='sparse'.")
    elif structure == "diagonal":
        sigma_u = np.eye(k)
    else:
        sigma_u = ((distance + 1) ** 1.8 - 2 * distance**1.8 + np.abs(distance - 1) ** 1.8) / 2

    rng = np.random.default_rng(seed)
    first, second, *others = rng.permutation(k)
    adjacency, degree = np.zeros((k, k)), np.zeros(k)
    adjacency[first, second] = adjacency[second, first] = degree[first] = degree[second] = 1
    for new in others:
        old = rng.choice(k, p=degree / degree.sum())
        row, column = (old, new) if rng.random() < 0.5 else (new, old)
        adjacency[row, column] = 1
        degree[row] += 1
    coefs = np.array([0.4 * adjacency, 0.2 * adjacency])
    return Simulation(simulate_var(coefs, nobs, sigma_u=sigma_u, seed=rng), coefs, sigma_u)
