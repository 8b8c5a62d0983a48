"""Reads one sqlite3 file of a bag, and leaves its folder untouched."""

import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mrarl_ros.io.bags.storage import Message, Topic, Warn

MAGIC = b"SQLite format 3\0"
_MAX_PAGE_SIZE = 65536  # bytes; the two bytes after MAGIC give the page size, and 1 stands for this


def journals(path: Path) -> list[Path]:
    """Return the journals that a killed recorder left beside the database."""
    candidates = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    return [journal for journal in candidates if journal.is_file() and journal.stat().st_size]


class SqliteReader:
    """A `Storage` for sqlite3. `scratch` makes a folder for a copy, should one need repair."""

    def __init__(self, path: Path, warn: Warn, scratch: Callable[[], Path]) -> None:
        self._warn = warn
        if journals(path) or _partial_page_size(path):
            path = _repaired_copy(path, scratch())
        # Even a read-only connection creates -wal and -shm files; an immutable one does not.
        self._uri = f"{path.absolute().as_uri()}?immutable=1"

        rows = self._rows("SELECT id, name, type, serialization_format FROM topics")
        self._topics = {id_: Topic(*fields) for id_, *fields in rows}
        self.counts: Counter[Topic] = Counter()
        # GROUP BY would sort the whole table, and give nothing if one page is damaged.
        for (id_,), count in Counter(self._rows("SELECT topic_id FROM messages")).items():
            if id_ in self._topics:
                self.counts[self._topics[id_]] += count

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        """Yield the intact messages on these topics, in the order they were written."""
        names = {id_: topic.name for id_, topic in self._topics.items() if topic in topics}
        for id_, time, data in self._rows(
            "SELECT topic_id, timestamp, data FROM messages"
            f" WHERE topic_id IN ({', '.join('?' * len(names))}) ORDER BY id",
            *names,
        ):
            if isinstance(time, int) and isinstance(data, bytes):
                yield names[id_], time, data
            else:
                self._warn("has damaged messages, which are left out")

    def _rows(self, query: str, *values: int) -> Iterator[Any]:
        try:
            with closing(sqlite3.connect(self._uri, uri=True, check_same_thread=False)) as database:
                # Without this, sqlite refuses a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                # `yield from` would close the cursor, which fails once the database is closed.
                for row in database.execute(query, values):  # noqa: UP028
                    yield row
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self._warn(f"cannot be read to its end ({error})")


def _partial_page_size(path: Path) -> int:
    """Return the size of a last page that is cut short, which sqlite would fill with zeros."""
    with path.open("rb") as file:
        page_size = int.from_bytes(file.read(len(MAGIC) + 2)[len(MAGIC) :], "big")
    return path.stat().st_size % (page_size if page_size > 1 else _MAX_PAGE_SIZE)


def _repaired_copy(path: Path, folder: Path) -> Path:
    for source in (path, *journals(path)):
        shutil.copyfile(source, folder / source.name)
    copy = folder / path.name
    os.truncate(copy, copy.stat().st_size - _partial_page_size(copy))
    # Opening applies the journal. If that fails, reading will report the cause.
    with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.Error):
        database.execute("PRAGMA journal_mode = DELETE")
    return copy
