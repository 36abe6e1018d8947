"""Operators that change in time, from QuTiP's list form."""

from otoccore.drives._drive import Drive
from otoccore.drives._list_form import DrivenOperator, OperatorReader
from otoccore.drives._memory import Memory, as_memories
from otoccore.drives._model_terms import DrivenTerms, ModelTerms, model_terms
from otoccore.drives._terms_drive import TermsDrive
