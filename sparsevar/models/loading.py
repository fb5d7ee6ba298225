"""Opening a saved result."""

import os

import numpy as np

from sparsevar.checks import check_number
from sparsevar.core.estimate import entries
from sparsevar.estimation.settings import Plan
from sparsevar.models.mrce import MRCE
from sparsevar.models.var import SparseVAR
from sparsevar.results.mrce import MRCEResults
from sparsevar.results.var import SparseVARResults
from sparsevar.smoothing.fitting import FittedVAR
from sparsevar.storage import archive, records


def load(
    path: str | os.PathLike[str], *, memory_limit: float = 8.0
) -> SparseVARResults | MRCEResults:
    """Open a file written by a result's ``save``. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like
        A file of this release or of any earlier one.
    memory_limit : float
        Refuse a file whose arrays would need more gigabytes than this.

    Returns
    -------
    SparseVARResults or MRCEResults
        The result as it was saved, with its model and data.

    Raises
    ------
    ValueError
        If the file is damaged, foreign, too large or from a later release. Sizes and shapes are
        checked before memory is set aside for them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sparsevar as sv
    >>> res = sv.SparseVAR(sv.simulate_network(3, 60, seed=0).data).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(pathlib.Path(folder, "fit.sparsevar"))
    ...     loaded = sv.load(pathlib.Path(folder, "fit.sparsevar"))
    >>> loaded.params.equals(res.params)
    True
    """
    with archive.opened(path, check_number("memory_limit", memory_limit, strict=True)) as saved:
        model = _model(saved)
        saved.sizes.require_predictors(model._size[1])
        options, estimate = saved["options"], records.read_estimate(saved["estimate"])
        options |= {"memory_limit": memory_limit, "n_jobs": 1}
        plan = Plan(options, model._settings(options))
        results: SparseVARResults | MRCEResults
        if isinstance(model, SparseVAR):
            results = model._results(plan, FittedVAR.of(model._timeline, estimate, memory_limit))
        else:
            results = MRCEResults(model, plan, *model._design, estimate)
        problem = results._problem
        shapes = estimate.coef.shape[1], estimate.free_coef.shape[1]
        if shapes != (problem.x.shape[1], problem.free.shape[1]):
            raise ValueError("The coefficients are not those of the model's terms.")
        parts = entries(estimate.coef)[2], estimate.free_coef, estimate.intercept
        if not all(np.isfinite(part).all() for part in parts):
            raise ValueError("Some coefficients are not finite.")
        return results


def _model(saved: archive.Saved) -> SparseVAR | MRCE:
    model: SparseVAR | MRCE
    if saved["model"] == "SparseVAR":
        model = SparseVAR.__new__(SparseVAR)
        panel, specification = records.read_panel_record(saved["data"]), saved["specification"]
        model._set_up(panel, **specification)
    elif saved["model"] == "MRCE":
        model = MRCE.__new__(MRCE)
        model._set_up(records.read_table_record(saved["data"]), **saved["specification"])
    else:
        raise LookupError(saved["model"])
    return model
