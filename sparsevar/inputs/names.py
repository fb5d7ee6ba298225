"""Labels of our own, beside the user's."""

from collections.abc import Collection, Hashable


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """``name``, with as many trailing underscores as keep it apart from those ``taken``."""
    while name in taken:
        name += "_"
    return name
