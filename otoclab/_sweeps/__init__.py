"""Grids of jobs, on local processes or a cluster."""

from otoclab._sweeps._sweep import MAX_SWEEP_POINTS, sweep
