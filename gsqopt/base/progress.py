"""Long computations say what they are doing here; the command line listens and shows it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def announce(activity: str) -> None:
    if listener := _listener.get():
        listener(activity)


def counted(items: Iterable[T], activity: str, total: int) -> Iterator[T]:
    for done, item in enumerate(items):
        announce(f"{activity} {done + 1:,} of {total:,}")
        yield item


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
