"""`validate`: each identity and each method, computed along two routes."""

from otoclab._validation._drawn_bath import Band, drawn_otoc
from otoclab._validation._qubit import closed_forms
from otoclab._validation._validate import Validation, validate
