"""The mathematics of *Uncertainty in Flow Measurement*: arrays in, results out.

``helpers.uncertainty`` propagates uncertainty through any model, and ``helpers.flow`` holds the
models of the book's cases. Both need NumPy and SciPy alone. Whatever meets a file, a clock or a
terminal is in the package ``meterbook``.
"""

from helpers import _moved
from helpers.errors import InputError

__all__ = ["InputError", *_moved.JOBS]
__getattr__ = _moved.forward()
