"""The command line."""

from otoclab._cli._commands import main
