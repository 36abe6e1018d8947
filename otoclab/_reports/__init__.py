"""Results as JSON, CSV and plots."""

from otoclab._reports._canvas import Look
from otoclab._reports._codec import encode
from otoclab._reports._output import prepare_output, write_output
from otoclab._reports._plot import plot
from otoclab._reports._storage import from_json, load, save, to_json
