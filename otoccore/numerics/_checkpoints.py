"""Random access to a sequence that can only be computed forwards, in bounded memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

from otoccore.runtime import Array

Chunk = TypeVar("Chunk")


class Checkpoints(Generic[Chunk]):
    """`build(index, start)` returns chunk `index`, and the start of the next one.

    At most `chunks` chunks and `marks` starts are held, and the rest are rebuilt on demand. The
    starts are kept dense near the last request and sparse far from it, so that reading the whole
    sequence backwards costs a few forward passes.
    """

    def __init__(
        self,
        start: Array,
        build: Callable[[int, Array], tuple[Chunk, Array]],
        chunks: int,
        marks: int,
    ) -> None:
        self._build = build
        self._max_chunks = chunks
        self._max_marks = marks
        self._chunks: dict[int, Chunk] = {}
        self._marks = {0: start}

    def __getitem__(self, index: int) -> Chunk:
        if index not in self._chunks:
            for here in range(max(m for m in self._marks if m <= index), index + 1):
                self._chunks.pop(here, None)
                if len(self._chunks) >= self._max_chunks:
                    del self._chunks[max(self._chunks, key=lambda held: abs(held - index))]
                self._chunks[here], self._marks[here + 1] = self._build(here, self._marks[here])
                self._thin(here + 1)
        return self._chunks[index]

    def __contains__(self, index: int) -> bool:
        return index in self._chunks

    def start_of(self, index: int) -> Array | None:
        return self._marks.get(index)

    def forget(self) -> None:
        """Drops the chunks, and keeps the starts."""
        self._chunks.clear()

    def _thin(self, here: int) -> None:
        if len(self._marks) > self._max_marks:
            marks = sorted(self._marks)
            gaps = {
                mark: (after - before) / abs(mark - here)
                for before, mark, after in zip(marks, marks[1:], marks[2:], strict=False)
                if mark != here
            }
            del self._marks[min(gaps, key=gaps.__getitem__)]
