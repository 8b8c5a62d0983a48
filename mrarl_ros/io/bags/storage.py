"""What the readers of the storage formats have in common."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple, Protocol

Message = tuple[str, int, bytes]
"""Topic name, log time in nanoseconds and serialized message."""

Warn = Callable[[str], None]


class Topic(NamedTuple):
    """A topic as a storage file declares it."""

    name: str
    type: str
    encoding: str


class Storage(Protocol):
    """One file of a bag. It is open only while a pass over its messages lasts."""

    counts: Counter[Topic]

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        """Yield the intact messages on these topics, in the order they were written."""
