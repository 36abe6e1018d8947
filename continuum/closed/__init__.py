"""Correlators of closed systems: exact, and on random states."""

from continuum.closed._correlators import (
    ClosedCorrelator,
    closed_correlator,
    closed_moment,
    closed_otoc,
)
