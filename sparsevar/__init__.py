"""Sparse vector autoregression with a sparse error precision.

The public interface is the names below, ``sparsevar.datasets`` and ``sparsevar.sklearn``.
"""

from sparsevar import datasets
from sparsevar.exceptions import (
    ConvergenceWarning,
    DataWarning,
    SelectionWarning,
    SparseVARWarning,
    StabilityWarning,
)
from sparsevar.inputs.files.reader import read_table
from sparsevar.models.loading import load
from sparsevar.models.mrce import MRCE
from sparsevar.models.order import select_order
from sparsevar.models.var import SparseVAR
from sparsevar.moved import keep_old_paths
from sparsevar.options import (
    AIC,
    BIC,
    CV,
    EBIC,
    Adaptive,
    GroupLasso,
    HierarchicalLasso,
    Joint,
    Lasso,
    Prior,
    SparseGroupLasso,
    ValidationSet,
)
from sparsevar.results.comparison import compare_networks
from sparsevar.results.mrce import MRCEResults
from sparsevar.results.var import SparseVARResults
from sparsevar.simulation import simulate_network, simulate_var
from sparsevar.structural.identification import LongRun, Recursive
from sparsevar.structural.instrument import Instrument
from sparsevar.structural.signs import Signs

keep_old_paths()

__version__ = "0.3.0"

__all__ = [
    "AIC",
    "BIC",
    "CV",
    "EBIC",
    "MRCE",
    "Adaptive",
    "ConvergenceWarning",
    "DataWarning",
    "GroupLasso",
    "HierarchicalLasso",
    "Instrument",
    "Joint",
    "Lasso",
    "LongRun",
    "MRCEResults",
    "Prior",
    "Recursive",
    "SelectionWarning",
    "Signs",
    "SparseGroupLasso",
    "SparseVAR",
    "SparseVARResults",
    "SparseVARWarning",
    "StabilityWarning",
    "ValidationSet",
    "compare_networks",
    "datasets",
    "load",
    "read_table",
    "select_order",
    "simulate_network",
    "simulate_var",
]
