"""Calibration of every meter of a network at once, against one reference meter.

Flow is conserved at each inner vertex, so at every operating point t

    B f(x_t; β) = 0,

where B is the reduced incidence matrix, x_t holds the meters' readings and f their flow
functions. The coefficients β are those that leave the smallest imbalances.
"""

from helpers.flow.calibration._fit import fit_network
from helpers.flow.calibration._network import Meter, incidence
from helpers.flow.calibration._result import CalibratedFlow, Calibration, Outlier, Term
from helpers.flow.calibration._result import cells as cells
from helpers.flow.calibration._result import term_rows as term_rows
from helpers.flow.calibration._select import Candidate, Selection

__all__ = [
    "CalibratedFlow",
    "Calibration",
    "Candidate",
    "Meter",
    "Outlier",
    "Selection",
    "Term",
    "fit_network",
    "incidence",
]
