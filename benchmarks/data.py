"""The public data sets, kept outside the repository. docs/figures.md names their sources."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

SETTING = "SPARSEVAR_DATA"
DATA_DIR = Path(os.environ.get(SETTING, Path(__file__).parent / "data_sets"))


def available(name):
    found = (DATA_DIR / name).exists()
    if not found:
        print(f"Skipping {name}: point {SETTING} at a folder that holds it.")
    return found


def panel(name):
    """The series alone, in the file's order."""
    frame = pd.read_csv(DATA_DIR / f"{name}.csv")
    return frame.drop(columns=["date", "day"], errors="ignore")


def dream4(network):
    """Expression indexed by run and time, and the true edges with their 0/1 label."""
    series = pd.read_csv(DATA_DIR / "dream4" / f"series_{network}.tsv", sep="\t")
    run = np.cumsum(series["Time"] == 0).rename("run")
    names = ["source", "target", "present"]
    edges = pd.read_csv(DATA_DIR / "dream4" / f"edges_{network}.tsv", sep="\t", names=names)
    return series.set_index([run, "Time"]), edges
