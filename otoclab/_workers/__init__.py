"""Running tasks elsewhere: on local processes, or on a Dask cluster."""

from otoclab._workers._batches import sampling_on
from otoclab._workers._cluster import run_on_cluster
from otoclab._workers._processes import Reply, run_locally
