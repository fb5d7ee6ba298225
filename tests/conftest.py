import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    from benchmarks.data import DATA_DIR, SETTING

    if not DATA_DIR.is_dir():
        pytest.skip(f"needs the public data sets: point {SETTING} at their folder")
    return Path(DATA_DIR)
