"""numba's compiler, with a cache whose faults never cost a job."""

import contextlib
import hashlib
import pickle
import signal
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _SealedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each entry has a checksum of its bytes, its signature and the source it was compiled from.

    numba writes the index first. If the entry is then not written, the index leads to old code.
    """

    def _seal(self, key: Any, data: bytes) -> bytes:
        return hashlib.sha256(repr((self._source_stamp, key)).encode() + data).digest()

    def save(self, key: Any, entry: Any) -> None:
        data = self._dump(entry)
        super().save(key, (self._seal(key, data), data))

    def load(self, key: Any) -> Any:
        seal, data = super().load(key) or (b"", b"")
        return pickle.loads(data) if seal == self._seal(key, data) else None

    def drop(self) -> None:
        with contextlib.suppress(OSError):
            Path(self._index_path).unlink()


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SealedFiles

    def _or_drop(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:
            return self._cache_file.drop()

    def load_overload(self, *arguments: Any) -> Any:
        return self._or_drop(super().load_overload, *arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._or_drop(super().save_overload, *arguments)


def _uninterrupted(action: Callable[[Any], Any], signature: Any) -> Any:
    """Ctrl-C waits for one function's compilation: LLVM would swallow it, and then fail."""
    handler = signal.getsignal(signal.SIGINT)
    pressed = []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return action(signature)
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        return action(signature)
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(*pressed[0])


def compiled(function: _Function) -> _Function:
    dispatcher: Any = numba.njit(nogil=True, fastmath={"contract"})(function)
    with contextlib.suppress(Exception):  # no folder can be written to, or numba has no compiler
        dispatcher.compile = partial(_uninterrupted, dispatcher.compile)
        vars(dispatcher)["_cache"] = _Cache(function)  # what cache=True does, with our class
    return cast(_Function, dispatcher)
