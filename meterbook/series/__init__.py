"""Time series of readings: their steps, registers, gaps and totals, and the logs of sewers."""

from meterbook.series._clock import Flags as Flags
from meterbook.series._clock import duration_text as duration_text
from meterbook.series._clock import local_index as local_index
from meterbook.series._clock import local_times as local_times
from meterbook.series._clock import time_text as time_text
from meterbook.series._screening import Suspect
from meterbook.series._screening import apart as apart
from meterbook.series._screening import screen as screen
from meterbook.series._screening import stuck_reversed as stuck_reversed
from meterbook.series._sewer import SewerFlow, SiteError, sewer_flow
from meterbook.series._terms import SHARED, ErrorTerm
from meterbook.series._total import Gaps, Period, Total, total_flow

__all__ = [
    "SHARED",
    "ErrorTerm",
    "Gaps",
    "Period",
    "SewerFlow",
    "SiteError",
    "Suspect",
    "Total",
    "sewer_flow",
    "total_flow",
]
