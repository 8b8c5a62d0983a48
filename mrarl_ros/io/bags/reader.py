"""Streams the messages of a rosbag2 bag, in whichever form it is stored."""

import os
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import zstandard

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import ZSTD_MAGIC, mcap_reader, metadata, sqlite_reader
from mrarl_ros.io.bags.folder import storage_files
from mrarl_ros.io.bags.storage import Message, Storage, Topic, Warn


class Bag:
    """A bag's folder, or a single `.mcap` or `.db3` file, opened for reading.

    Files are told apart by their first bytes, so nothing depends on the metadata being right.
    A damaged part is skipped with a warning; only a bag with nothing to read is an error.

    Attributes:
        path: The path as given.
        files: Every file that is read, the metadata included.
        topics: The type of each topic that has messages, by name.
        warnings: What is missing or damaged. Damage within a file may show only once it is read.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.files: list[Path] = []
        self.topics: dict[str, str] = {}
        self.warnings: list[str] = []
        self._warned: set[str] = set()
        self._storages: list[Storage] = []
        self._counts: Counter[str] = Counter()
        self._cleanup = ExitStack()
        try:
            self._open_files()
            self._list_topics()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the temporary copies of compressed or repaired files."""
        self._cleanup.close()

    def count(self, topics: Collection[str]) -> int:
        """Return the number of messages on these topics. Damage can make `messages` give fewer."""
        return sum(self._counts[name] for name in set(topics))

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """Yield topic, log time in nanoseconds and CDR bytes, in recorded order."""
        wanted = {Topic(name, self.topics[name], "cdr") for name in topics if name in self.topics}
        decompressor = zstandard.ZstdDecompressor()
        for storage in self._storages:
            if wanted.isdisjoint(storage.counts):
                continue
            for name, time, data in storage.messages(wanted):
                if not data.startswith(ZSTD_MAGIC):
                    yield name, time, data
                elif plain := _decompress_message(decompressor, data):
                    yield name, time, plain
                else:
                    self._warn(f"{self.path} has damaged messages on {name}, which are left out")

    def find(self, suffix: str, type: str, requested: str | None = None) -> str:  # noqa: A002
        """Return the one topic of this type that is named `suffix` in any namespace.

        `requested` is the user's own choice, which may have any name.
        """
        if requested is not None:
            named = [name for name in self.topics if name.lstrip("/") == requested.lstrip("/")]
        else:
            named = [name for name in self.topics if f"/{name}".endswith(f"/{suffix.lstrip('/')}")]
        matches = [name for name in named if self.topics[name] == type]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise UserError(
                f"{self.path} has several {suffix} topics: {', '.join(matches)}. "
                "Choose one with --topic."
            )
        if named:
            raise UserError(f"{named[0]} in {self.path} is a {self.topics[named[0]]}, not a {type}")
        held = ", ".join(f"{name} ({type_})" for name, type_ in self.topics.items())
        raise UserError(f"{self.path} has no messages on {requested or suffix}. It has: {held}")

    def _open_files(self) -> None:
        source = self.path.parent if self.path.name == metadata.FILE_NAME else self.path
        try:
            if not self.path.exists():
                raise UserError(f"{self.path} does not exist")
            if source.is_dir():
                paths = storage_files(source, self._warn)
                if (source / metadata.FILE_NAME).is_file():
                    self.files.append(source / metadata.FILE_NAME)
            elif source.is_file():
                paths = [source]
            else:
                raise UserError(f"{source} is not a bag: it is neither a file nor a folder")
        except OSError as error:
            raise UserError(f"{source} cannot be read: {error.strerror}") from None
        for path in paths:
            self._open_file(path)

    def _open_file(self, path: Path) -> None:
        def warn(fault: str) -> None:
            self._warn(f"{path} {fault}")

        self.files.append(path)
        try:
            plain = self._decompress_file(path, warn) if _starts_with(path, ZSTD_MAGIC) else path
            if _starts_with(plain, mcap_reader.MAGIC):
                self._storages.append(mcap_reader.McapReader(plain, warn))
            elif _starts_with(plain, sqlite_reader.MAGIC):
                self.files += sqlite_reader.journals(plain)
                self._storages.append(sqlite_reader.SqliteReader(plain, warn, self._temp_dir))
            elif plain.stat().st_size:
                warn("is not a ROS 2 bag: it is neither MCAP nor sqlite3")
            else:
                warn("is empty" if plain == path else "is cut short or empty")
        except OSError as error:
            warn(f"cannot be read: {error.strerror}")

    def _decompress_file(self, path: Path, warn: Warn) -> Path:
        plain = self._temp_dir() / path.stem
        with path.open("rb") as source:
            try:
                with plain.open("wb") as target:
                    zstandard.ZstdDecompressor().copy_stream(source, target)
            except zstandard.ZstdError as error:
                warn(f"cannot be decompressed to its end ({error})")
            except OSError as error:
                raise UserError(
                    f"{path} cannot be decompressed into {plain.parent}: {error.strerror}. "
                    "Set TMPDIR to use another folder."
                ) from None
        return plain

    def _list_topics(self) -> None:
        for storage in self._storages:
            for topic, count in (+storage.counts).items():
                if topic.encoding != "cdr":
                    self._warn(f"{topic.name} in {self.path} is not in CDR, and is left out")
                elif self.topics.setdefault(topic.name, topic.type) == topic.type:
                    self._counts[topic.name] += count
                else:
                    self._warn(
                        f"{topic.name} in {self.path} has several types; "
                        f"its {topic.type} messages are left out"
                    )
        if not self.topics:
            causes = f": {'; '.join(self.warnings)}" if self.warnings else ""
            if self._storages:
                raise UserError(f"{self.path} holds no messages{causes}")
            raise UserError("; ".join(self.warnings))
        self.topics = dict(sorted(self.topics.items()))

    def _temp_dir(self) -> Path:
        return Path(self._cleanup.enter_context(TemporaryDirectory(prefix="mrarl_bag_")))

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self.warnings.append(warning)


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic


def _decompress_message(decompressor: zstandard.ZstdDecompressor, data: bytes) -> bytes | None:
    stream = decompressor.decompressobj()
    try:
        plain = stream.decompress(data)
    except zstandard.ZstdError:
        return None
    return plain if stream.eof else None
