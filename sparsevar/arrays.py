"""Names for the array types used throughout."""

from typing import Any

from numpy.typing import NDArray

# The element type is in the name only: NumPy's stubs lose it in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
