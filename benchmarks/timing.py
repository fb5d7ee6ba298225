"""Running one program on one input in a fresh process, with its time and peak memory."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

PEERS = Path(__file__).parent / "peers"
R_PACKAGES = ("MRCE", "glasso", "bigtime", "BigVAR", "graphicalVAR", "SparseTSCGM")
NOT_INSTALLED = 3
REPEATS = 7


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    outputs: dict


def environment(threads, **more):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return {**os.environ, **dict.fromkeys(names, str(threads)), **more}


def run(program, inputs, threads):
    """None if the program is not installed. ADELIE_PYTHON names adelie's own interpreter."""
    if program in R_PACKAGES:
        command = ["Rscript", PEERS / "run.R"]
    else:
        python = os.environ.get("ADELIE_PYTHON") if program == "adelie" else None
        command = [python or sys.executable, PEERS / "run.py"]
    if shutil.which(command[0]) is None:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, value in inputs.items():
            np.savetxt(folder / key, np.atleast_1d(value))
        command = [*command, program, folder, str(REPEATS)]
        process = subprocess.run(command, env=environment(threads), capture_output=True, text=True)
        if process.returncode == NOT_INSTALLED:
            return None
        if process.returncode:
            raise RuntimeError(f"{program} failed:\n{process.stderr[-2000:]}")
        outputs = {path.name[4:]: np.loadtxt(path) for path in folder.glob("out_*")}
    return Run(float(outputs.pop("seconds")), float(outputs.pop("peak")) / 1024, outputs)
