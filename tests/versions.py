"""Run the tests under the lower bounds of setup.cfg, and under the newest Python and packages.

It needs uv (``pip install uv``), which fetches a Python that is not installed. Other arguments go
to pytest, as in ``python tests/versions.py --only oldest tests/solvers``.
"""

import argparse
import configparser
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
NEWEST_PYTHON = "3.15"


def declared():
    """The oldest Python, what the package requires, and what only its tests do."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    options, extras = setup["options"], setup["options.extras_require"]["test"].split()
    return options["python_requires"][2:], options["install_requires"].split(), extras


def succeeds(*command, **options):
    # The tests' subprocesses must find the checkout too.
    variables = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(command, cwd=ROOT, env=variables, **options).returncode == 0


def passes(python, required, extras, pytest_arguments):
    with tempfile.TemporaryDirectory() as folder:
        interpreter = Path(folder, "Scripts/python" if os.name == "nt" else "bin/python")
        install = ["uv", "pip", "install", "--only-binary=:all:", "-p", interpreter, *required]
        if not (succeeds("uv", "venv", "-p", python, folder) and succeeds(*install)):
            return False
        for extra in extras:
            if succeeds(*install, extra, "--dry-run", capture_output=True):
                install.append(extra)
            else:
                print(f"No wheel of {extra} suits these versions, so its tests are skipped.")
        return succeeds(*install) and succeeds(interpreter, "-m", "pytest", *pytest_arguments)


if __name__ == "__main__":
    oldest, *newest = declared()
    pinned = [[line.replace(">=", "==") for line in lines] for lines in newest]
    cases = {"oldest": pinned, "newest": newest}
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--only", choices=cases)
    for name, python in (("oldest", oldest), ("newest", NEWEST_PYTHON)):
        parser.add_argument(f"--{name}", default=python, help=f"a version or a path ({python})")
    options, rest = parser.parse_known_args()
    chosen = [options.only] if options.only else list(cases)
    failed = [name for name in chosen if not passes(getattr(options, name), *cases[name], rest)]
    sys.exit(f"Failed: {', '.join(failed)}." if failed else 0)
