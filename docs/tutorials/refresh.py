"""Run the examples, and put their code, output and pictures into the tutorials.

    python docs/tutorials/refresh.py

A line ``# %% name`` starts a step of an example. The tutorial of the same name shows that step
between ``<!-- step: name -->`` and ``<!-- end -->``. The rest of a page is written by hand.
"""

import io
import os
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from textwrap import fill
from unittest.mock import patch

TUTORIALS = Path(__file__).resolve().parent
IMAGES, EXAMPLES = TUTORIALS.parent / "images", TUTORIALS.parents[1] / "examples"
PAGES = sorted(TUTORIALS.glob("*.md"))
STEP = re.compile(r"<!-- step: (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def print_warning(message: Warning, category: type[Warning], *place: object) -> None:
    if category.__module__.startswith("sparsevar"):
        print(fill(f"{category.__name__}: {message}", 96))


def run_steps(name: str, *arguments: str) -> dict[str, tuple[str, str]]:
    """Run an example in the working folder. Each of its steps has its code and its output."""
    program = EXAMPLES / f"{name}.py"
    _, *parts = re.split(r"^# %% (.+)\n", program.read_text("utf-8"), flags=re.MULTILINE)
    steps, namespace = {}, {"__name__": "__main__"}
    with patch.object(sys, "argv", [program.name, *arguments]), warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = print_warning
        for step, code in zip(parts[::2], parts[1::2], strict=True):
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(code, f"{program.name}, step {step}", "exec"), namespace)
            steps[step] = code.strip(), re.sub(r"(?m) +$", "", output.getvalue()).rstrip()
    return steps


def refreshed(page: Path) -> str:
    """The page's text, with every step as it runs today."""
    steps, text = run_steps(page.stem), page.read_text("utf-8")
    if STEP.findall(text) != list(steps):
        raise ValueError(f"{page.name} must show the steps {list(steps)}, in that order.")

    def show(place: re.Match[str]) -> str:
        code, output = steps[place[1]]
        printed = f"\n```text\n{output}\n```\n" if output else ""
        return f"<!-- step: {place[1]} -->\n```python\n{code}\n```\n{printed}<!-- end -->"

    return STEP.sub(show, text)


def main() -> None:
    os.environ["MPLBACKEND"] = "Agg"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            page.write_text(refreshed(page), "utf-8")
        run_steps("quickstart", "--plot")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, IMAGES)
        os.chdir(TUTORIALS)


if __name__ == "__main__":
    main()
