"""Drives and cycles: the time is cut into stretches, on which the usual methods run."""

from continuum.driven._carrying import CARRIED, Carrier
from continuum.driven._piecewise import PIECEWISE
from continuum.driven._sections import DRIVEN_HIERARCHY
from continuum.driven._timeline import Timeline
