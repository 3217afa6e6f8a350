"""Calibration of every meter of a network at once, against one reference meter.

Flow is conserved at each inner vertex, so at every operating point t

    B f(x_t; β) = 0,

where B is the reduced incidence matrix, x_t holds the meters' readings and f their flow
functions. The coefficients β are those that leave the smallest imbalances.

The method is that of J. Lanzersdorfer, "Simultaneous calibration of relative flow metering systems
within a hydraulic network". Numbered equations are that paper's. It works through ordinary least
squares and backward elimination; the other estimators and the checks are worked out here.

Read ``_network`` (the model), ``_solve`` and ``_scatter`` (the estimators), ``_select`` (the choice
of terms), ``_variation`` and ``_residuals`` (the evidence), ``_refusals`` and ``_cautions`` (what
is refused and warned of on that evidence) and ``_calibration``, which runs them in turn.
"""

from helpers.flow.calibration._calibration import CalibratedFlow, Calibration, Term, fit_network
from helpers.flow.calibration._calibration import cells as cells
from helpers.flow.calibration._calibration import term_rows as term_rows
from helpers.flow.calibration._network import Meter, incidence
from helpers.flow.calibration._residuals import Outlier
from helpers.flow.calibration._scatter import scatter as scatter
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
