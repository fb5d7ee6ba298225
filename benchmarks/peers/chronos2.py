"""Chronos-2, a pretrained forecaster of 120 million parameters, as an optional peer.

It needs ``pip install chronos-forecasting``, and downloads its weights from Hugging Face.
"""

from functools import cache
from importlib.util import find_spec

import numpy as np

MODEL = "amazon/chronos-2"


def available():
    found = find_spec("chronos") is not None
    if not found:
        print("Skipping Chronos-2: pip install chronos-forecasting.")
    return found


@cache
def pipeline():
    """On one CPU thread, like the fits that it is timed against."""
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    return Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu")


def quantiles(past, steps, levels):
    """[step, series, level]: a zero-shot forecast of all columns of ``past`` together."""
    context = np.array(past, np.float32).T
    (found,), _ = pipeline().predict_quantiles(
        [context], prediction_length=steps, quantile_levels=[float(level) for level in levels]
    )
    return found.numpy().astype(float).transpose(1, 0, 2)
