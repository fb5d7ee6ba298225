"""The import paths that earlier manuals showed, for classes that now live elsewhere."""

import sys
from importlib import import_module
from types import ModuleType

MOVED = {
    "base.refit": "inference.refit",
    "networks.connectedness": "structural.connectedness",
    "networks.history": "structural.history",
    "networks.responses": "structural.responses",
    "networks.rolling": "evaluation.rolling",
    "networks.variance_decomposition": "structural.variance",
    "var.forecast": "forecasting.forecast",
    "var.order": "models.order",
}


def keep_old_paths() -> None:
    for old, new in MOVED.items():
        package, name = old.split(".")
        parent = sys.modules.setdefault(f"sparsevar.{package}", ModuleType(f"sparsevar.{package}"))
        sys.modules[f"sparsevar.{old}"] = module = import_module(f"sparsevar.{new}")
        setattr(parent, name, module)
        setattr(sys.modules["sparsevar"], package, parent)
