"""The fast ways to a correlator, which serve the `deep` engine and the limit alike."""

from circuit.methods._collocation import Grid, collocate, plan_grid
from circuit.methods._convolution import Term, closed_values, count_nodes
from circuit.methods._interpolation import interpolated, resolving_times
from circuit.methods._reading import one_replica_values, read_path, two_point
from circuit.methods._two_replicas import plan_otoc, two_replica_values
