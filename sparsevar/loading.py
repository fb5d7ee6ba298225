"""Opening a saved result."""

import os

from sparsevar.regression.model import MRCE
from sparsevar.regression.results import MRCEResults
from sparsevar.storage import archive, records
from sparsevar.var.model import SparseVAR
from sparsevar.var.results import SparseVARResults


def load(path: str | os.PathLike[str]) -> SparseVARResults | MRCEResults:
    """Open a file written by a result's ``save``. Nothing in the file is executed."""
    content = archive.read(path)
    model: SparseVAR | MRCE
    try:
        if content["model"] == "SparseVAR":
            model = SparseVAR.__new__(SparseVAR)
            model._set_up(records.read_panel_record(content["data"]), **content["specification"])
        elif content["model"] == "MRCE":
            model = MRCE.__new__(MRCE)
            model._set_up(records.read_table_record(content["data"]), **content["specification"])
        else:
            raise LookupError(content["model"])
        return model._results(content["options"], records.read_estimate(content["estimate"]))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise archive.damaged(path) from error
