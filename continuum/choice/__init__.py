"""The choice among all the methods of the limit."""

from continuum.choice._choice import LIMIT_METHODS, limit_job, limit_values, plan_limit, run_limit
