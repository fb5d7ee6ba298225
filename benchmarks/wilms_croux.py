"""Wilms and Croux's Tables 2 (categorical) and 3 (VAR): their estimators, and the default fit."""

import numpy as np

import sparsevar as sv
from benchmarks.designs import categorical_design, recovery, wilms_croux_estimators
from benchmarks.running import arguments, print_row, replicate

PRECISIONS = ("sparse", "diagonal", "dense")
# Published mean absolute estimation errors: by size, then precision, then estimator.
TABLE_2 = {
    5: ((0.251, 0.379, 0.285, 0.497), (0.253, 0.349, 0.286, 0.303), (0.244, 0.394, 0.282, 0.374)),
    20: ((0.156, 0.470, 0.281, 0.547), (0.155, 0.411, 0.279, 0.436), (0.155, 0.503, 0.281, 0.589)),
    50: ((0.196, 0.353, 0.259, 0.526), (0.196, 0.351, 0.260, 0.525), (0.196, 0.353, 0.259, 0.529)),
}
TABLE_3 = {
    5: ((0.055, 0.062, 0.059, 0.075), (0.053, 0.051, 0.059, 0.068), (0.058, 0.072, 0.059, 0.090)),
    20: ((0.015, 0.024, 0.015, 0.028), (0.015, 0.018, 0.015, 0.019), (0.017, 0.044, 0.016, 0.069)),
    50: ((0.006, 0.007, 0.006, 0.007), (0.006, 0.006, 0.006, 0.006), (0.008, 0.019, 0.007, 0.027)),
}


def var_run(size, precision, fits, seed):
    truth = sv.simulate_network(size, 50, structure=precision, seed=seed)
    model = sv.SparseVAR(truth.data, lags=2)
    estimates = [model.fit(**options).coefs for options in fits] + [0 * truth.coefs]
    return [recovery(estimate, truth.coefs) for estimate in estimates]


def categorical_run(size, precision, fits, seed):
    y, factors, coef = categorical_design(size, precision, seed)
    model = sv.MRCE(y, factors)
    estimates = [model.fit(**options).params.to_numpy()[1:] for options in fits] + [0 * coef]
    return [recovery(estimate, coef) for estimate in estimates]


def print_table(run, published, estimators, runs, jobs):
    """Cells are error (published error), true positive rate / true negative rate."""
    print_row("size", "precision", "default", *estimators, "B = 0", header=True)
    ratios, youden = [], []
    for size, row in published.items():
        for precision, theirs in zip(PRECISIONS, row, strict=True):
            fits = [{}, *estimators.values()]
            *ours, zero = replicate(run, runs, jobs, size, precision, fits).mean(axis=0)
            beside = ["", *(f" ({error:.3f})" for error in theirs)]
            cells = [
                f"{error:.4f}{note} {tpr:.2f}/{tnr:.2f}"
                for (error, tpr, tnr), note in zip(ours, beside, strict=False)
            ]
            print_row(size, precision, *cells, f"{zero[0]:.4f}")
            ratios.append(ours[0][0] / theirs[0])
            youden.append(ours[0][1] + ours[0][2] - 1)
    print(
        f"\nDefault error over the published GroupLasso+Cov's: mean {np.mean(ratios):.3f}, "
        f"worst {max(ratios):.3f}. Mean TPR + TNR - 1: {np.mean(youden):.3f}.\n"
    )


if __name__ == "__main__":
    options = arguments(__doc__, runs=200, parts=("var", "categorical"))
    if "var" in options.only:
        print_table(var_run, TABLE_3, wilms_croux_estimators(True), options.runs, options.jobs)
    if "categorical" in options.only:
        estimators = wilms_croux_estimators(False)
        print_table(categorical_run, TABLE_2, estimators, options.runs, options.jobs)
