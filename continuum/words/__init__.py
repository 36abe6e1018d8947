"""Words with any times, tr ρ O₁(t₁) O₂(t₂) ⋯."""

from continuum.words._multitime import Multitime, multitime
