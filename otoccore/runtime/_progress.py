"""Progress bars on standard error, shown on a terminal only."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

# Called with the fraction of the job that has just been done.
Advance: TypeAlias = Callable[[float], object]


def silent(fraction: float) -> None:
    """Report progress to nobody."""


def scaled(advance: Advance, share: float) -> Advance:
    """Progress through a part that is `share` of the whole."""
    return lambda fraction: advance(share * fraction)


@contextmanager
def progress_bar(enabled: bool, label: str) -> Iterator[Advance]:
    if not enabled:
        yield silent
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, desc=label, bar_format=layout, leave=False, disable=None) as bar:
        yield lambda fraction: bar.update(max(0.0, min(fraction, 1.0 - 1e-9 - bar.n)))
