"""Operators that change in time, from QuTiP's list form."""

from otoccore.drives._drive import Drive
from otoccore.drives._list_form import DrivenOperator, OperatorReader
