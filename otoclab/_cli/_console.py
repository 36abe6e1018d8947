"""The process around a command: its streams, its messages and its exit status."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from otoccore.runtime import SPELL_OUT, announcing, cause_of

_BAD_INPUT = 2
_INTERNAL_ERROR = 4


def say(text: object, stream: Any = None) -> None:
    """Prints. If the reader has gone, as `head` does, the command carries on without it."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def console() -> Iterator[None]:
    """Status 1 is left to the commands, for a check that failed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
    os.environ.pop("MPLBACKEND", None)  # Jupyter's may not exist here, and files need none
    shown = warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", sys.stderr)
    try:
        with announcing(lambda message: say(f"note: {message}", sys.stderr)):
            yield
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # while the help was being printed
            sys.exit(0)
        raise
    except (ValueError, TypeError, MemoryError, OSError) as error:
        say(f"error: {cause_of(error)}", sys.stderr)
        sys.exit(_BAD_INPUT)
    except Exception:
        say(f"{traceback.format_exc()}error: this is unexpected; please report it", sys.stderr)
        sys.exit(_INTERNAL_ERROR)
    finally:
        warnings.showwarning = shown
