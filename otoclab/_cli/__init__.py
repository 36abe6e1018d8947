"""The command line."""

from otoclab._cli._commands import main

__all__ = ["main"]
