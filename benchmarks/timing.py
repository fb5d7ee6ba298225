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
REPEATS = 25
BASELINE = os.environ.get("SPARSEVAR_BASELINE")  # The folder of another checkout of sparsevar.


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    outputs: dict


def environment(threads, baseline=False, **more):
    """Variables for a process that imports this checkout's sparsevar, or else the baseline's."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
    folders = (BASELINE if baseline else str(PEERS.parents[1]), os.environ.get("PYTHONPATH"))
    path = os.pathsep.join(filter(None, folders))
    return {**os.environ, **dict.fromkeys(names, str(threads)), "PYTHONPATH": path, **more}


def run(program, inputs, threads, baseline=False):
    """None if the program is not installed. ADELIE_PYTHON names adelie's own interpreter."""
    if baseline and not BASELINE:
        return None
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
        variables = environment(threads, baseline)
        process = subprocess.run(command, env=variables, capture_output=True, text=True)
        if process.returncode == NOT_INSTALLED:
            return None
        if process.returncode:
            raise RuntimeError(f"{program} failed:\n{process.stderr[-2000:]}")
        outputs = {
            path.stem[4:]: (np.load if path.suffix else np.loadtxt)(path).squeeze()
            for path in folder.glob("out_*")
        }
    return Run(float(outputs.pop("seconds")), float(outputs.pop("peak")) / 1024, outputs)
