"""Two public data sets, downloaded on first use. Needs the ``data`` extra."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

__all__ = ["fetch_mammary", "fetch_stock04"]

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 5  # Seconds.


@dataclass(frozen=True)
class _Source:
    name: str
    path: str
    sha256: str
    credit: str


_STOCK04 = _Source(
    "stock04",
    "cran/MRCE/e4b25d7ef7d3ecd27af3b655592038c76b55f49f/data/stock04.rda",
    "0fc97862df3c8d25b0f97c677a88fe23827f21bd7dd8bcf8611dc60db1399ebe",
    "Yuan, Ekici, Lu and Monteiro (2007), as shipped in the R package MRCE by Adam J. Rothman",
)
_MAMMARY = _Source(
    "mammary",
    "cran/SparseTSCGM/2320b4d53eda109a3b05314f2841ca2a23bae865/data/mammary.RData",
    "95d9bef5febc076a40672c94b5117560cec013ca01debf2c14267d4bd4ba8f48",
    "Stein et al. (2004), as shipped in the R package SparseTSCGM by Fentaw Abegaz and Ernst Wit",
)


def _read(source: _Source, cache_dir: str | os.PathLike[str] | None) -> tuple[Any, list[str]]:
    try:
        import pooch
        import rdata
    except ImportError as error:
        raise ImportError("This needs pooch and rdata: pip install 'sparsevar[data]'") from error

    url, folder = f"{_HOST}/{source.path}", cache_dir or pooch.os_cache("sparsevar")
    name = os.path.basename(source.path)
    store = pooch.create(folder, "", registry={name: f"sha256:{source.sha256}"}, urls={name: url})
    try:
        path = store.fetch(name, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT))
    except PermissionError as error:
        raise PermissionError(
            f"Cannot keep {source.name} in {folder}. Pass a cache_dir that you may write to."
        ) from error
    except OSError as error:
        raise OSError(
            f"Could not download {source.name} from {url}. Check the connection, or put that "
            f"file in {folder} yourself."
        ) from error
    except ValueError as error:
        raise OSError(f"The file at {url} is not the expected one: its SHA-256 differs.") from error
    with warnings.catch_warnings():  # rdata remarks on R classes and encodings it does not know.
        warnings.simplefilter("ignore", UserWarning)
        matrix = rdata.read_rda(path)[source.name]
    return np.asarray(matrix, dtype=float), [str(label) for label in matrix[matrix.dims[1]].values]


def fetch_stock04(cache_dir: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Weekly log returns of nine stocks in 2004: 52 rows, indexed by week.

    From Yuan, Ekici, Lu and Monteiro (2007), through the R package MRCE. The credit is also in
    ``attrs["source"]``.

    Parameters
    ----------
    cache_dir : path, optional
        Where the download is kept; by default the user's cache folder.

    Returns
    -------
    DataFrame
        One column per stock.

    Raises
    ------
    OSError
        If the file is not cached and cannot be downloaded intact.

    Examples
    --------
    >>> import sparsevar as sv
    >>> sv.datasets.fetch_stock04().shape  # doctest: +SKIP
    (52, 9)
    """
    values, names = _read(_STOCK04, cache_dir)
    frame = pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="week"), names)
    frame.attrs["source"] = _STOCK04.credit
    return frame


def fetch_mammary(cache_dir: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Expression of 30 genes in the mouse mammary gland, indexed by 3 replicates and 18 times.

    From Stein et al. (2004), through the R package SparseTSCGM. The credit is also in
    ``attrs["source"]``.

    Parameters
    ----------
    cache_dir : path, optional
        Where the download is kept; by default the user's cache folder.

    Returns
    -------
    DataFrame
        One column per gene, and one row per ``replicate`` and ``time``.

    Raises
    ------
    OSError
        If the file is not cached and cannot be downloaded intact.

    Examples
    --------
    >>> import sparsevar as sv
    >>> genes = sv.datasets.fetch_mammary()  # doctest: +SKIP
    >>> res = sv.SparseVAR(genes, replicates="replicate").fit()  # doctest: +SKIP
    """
    values, names = _read(_MAMMARY, cache_dir)
    # The file lists the three replicates of time 1 first, and R keeps these labels elsewhere.
    rows = pd.MultiIndex.from_product([range(1, 19), range(1, 4)], names=["time", "replicate"])
    frame = pd.DataFrame(values, rows, names).swaplevel().sort_index()
    frame.attrs["source"] = _MAMMARY.credit
    return frame
