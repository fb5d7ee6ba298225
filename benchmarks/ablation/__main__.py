"""Switch off each stage and each special rule in turn, and show how far the losses rise."""

import argparse

from benchmarks.ablation.driver import report, studies

found = studies()
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=list(found), default=list(found))
parser.add_argument("--rules", nargs="+", default=(), help="those whose names hold these words")
options = parser.parse_args()
for name in options.only:
    print(f"\n{found[name].__doc__}\n")
    idle = report(found[name], options.rules)
    print(f"\nGain nothing in any case: {'; '.join(idle) or 'none'}.")
