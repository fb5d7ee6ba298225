"""Model errors in Tables 2 and 3 of Rothman, Levina and Zhu (2010), tuned on 50 validation rows."""

import numpy as np

import sparsevar as sv
from benchmarks.designs import distances, rothman_design
from benchmarks.running import arguments, print_row, replicate

METHODS = ("separate", "joint", "approximate")
# (p, q, s1, s2), and each method's published mean and standard error.
PUBLISHED = {
    (20, 20, 0.1, 1): ((2.72, 0.10), (1.03, 0.02), (1.01, 0.03)),
    (20, 20, 0.5, 1): ((9.89, 0.26), (3.63, 0.09), (4.42, 0.16)),
    (20, 60, 0.1, 1): ((8.56, 0.36), (3.31, 0.19), (3.20, 0.18)),
    (60, 20, 0.1, 1): ((11.15, 0.35), None, (4.84, 0.12)),
    (100, 100, 0.5, 0.1): ((58.28, 2.36), None, (31.85, 1.26)),
}


def model_errors(cell, seed):
    y, x, coef = rothman_design(100, *cell, seed)
    model, validation = sv.MRCE(y[:50], x[:50]), sv.ValidationSet(y[50:], x[50:])
    errors = []
    for method in METHODS:
        fit = model.fit(method, penalty="lasso", select=validation, standardize=False)
        miss = fit.params.to_numpy()[1:] - coef
        errors.append(np.vdot(miss, 0.7 ** distances(len(coef)) @ miss))
    return errors


if __name__ == "__main__":
    options = arguments(__doc__, runs=50)
    names = ("lasso", "MRCE", "approximate")
    headers = [text for name in names for text in (name, "published")]
    print_row("p", "q", "s1, s2", *headers, header=True)
    for cell, published in PUBLISHED.items():
        errors = replicate(model_errors, options.runs, options.jobs, cell)
        cells = []
        for ours, theirs in zip(errors.T, published, strict=True):
            cells.append(f"{ours.mean():.2f} ({ours.std(ddof=1) / np.sqrt(len(ours)):.2f})")
            cells.append("{:.2f} ({:.2f})".format(*theirs) if theirs else "intractable")
        print_row(*cell[:2], f"{cell[2]}, {cell[3]}", *cells)
