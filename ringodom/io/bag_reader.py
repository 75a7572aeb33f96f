"""The topics of a bag, whole or split, as parsed messages."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ringodom.errors import InputError, first_line

from .bag_records import Channel
from .bag_storage import Storage, decompressed, open_storage
from .messages import parser_for
from .text import read_bytes


class BagReader:
    def __init__(self, path: Path, parts: list[Path], report: Callable[[str], None]) -> None:
        self.path = path
        self._report = report
        self._parts: list[tuple[Path, Storage]] = []
        failures = []
        for part in parts:
            try:
                self._parts.append((part, open_storage(part)))
            except InputError as error:
                failures.append(error)
        if not self._parts:
            raise failures[0]
        for failure in failures:
            report(f"{failure}; going on without this part of the bag")
        self._report_missing_parts(parts)
        self.format = self._parts[0][1].format
        self.channels: dict[str, Channel] = {}
        for _, storage in self._parts:
            self.channels |= storage.channels

    def topics(self, *kinds: str) -> list[str]:
        return [topic for topic, channel in self.channels.items() if channel.kind in kinds]

    def choose(self, wanted: str | None, flag: str, *kinds: str) -> str:
        """The topic that is asked for, or the only one of the first kind that there is."""
        return self.choose_among(wanted, flag, {kind: self.topics(kind) for kind in kinds})

    def choose_among(self, wanted: str | None, flag: str, topics_by_kind: dict[str, list[str]]) -> str:
        fitting = [topic for topics in topics_by_kind.values() for topic in topics]
        if wanted is not None:
            chosen = [topic for topic in fitting if topic.lstrip("/") == wanted.lstrip("/")]
        else:
            chosen = next(filter(None, topics_by_kind.values()), [])
            if len(chosen) > 1:  # a recorder also lists topics on which nothing was published
                chosen = [topic for topic in chosen if next(self.messages(topic), None)]
        if len(chosen) == 1:
            return chosen[0]
        if fitting:
            raise InputError(f"{self.path}: choose one of the topics {', '.join(fitting)} with {flag}")
        listing = ", ".join(f"{topic} ({channel.kind})" for topic, channel in self.channels.items()) or "none"
        raise InputError(f"{self.path}: has no {' or '.join(topics_by_kind)} topic; its topics are {listing}")

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        """When each message was logged, and the message. One that cannot be parsed is left out, with a warning."""
        for logged, message in self.messages_or_errors(topic):
            if isinstance(message, Exception):
                self._report(f"{self.path} {topic}: left out messages that are damaged ({first_line(message)})")
            else:
                yield logged, message

    def messages_or_errors(self, topic: str) -> Iterator[tuple[float, Any]]:
        for part, storage in self._parts:
            if topic not in storage.channels:
                continue
            try:
                for stored in storage.messages([topic]):
                    try:
                        message = parser_for(stored.channel)(decompressed(stored))
                    except Exception as error:  # parsers and decompressors have no common base
                        message = error
                    yield stored.logged, message
            except Exception as error:  # nor have the storages
                self._report(f"{part}: is cut short or damaged ({first_line(error)}); reading it up to there")

    def require_messages(self, topic: str) -> None:
        """A bag that is damaged before its first message of the topic is an error, and not an empty recording."""
        failure = None
        for part, storage in self._parts:
            try:
                if topic in storage.channels and next(storage.messages([topic]), None):
                    return
            except Exception as error:
                failure = InputError(f"{part}: is cut short or damaged before its first scan ({first_line(error)})")
        if failure:
            raise failure

    def _report_missing_parts(self, parts: list[Path]) -> None:
        metadata = self.path / "metadata.yaml"
        if not metadata.is_file():
            return
        listed = re.findall(r"([^\s/'\"]+\.(?:db3|mcap))", read_bytes(metadata).decode(errors="replace"))
        missing = sorted(set(listed) - {re.sub(r"\.zstd?$", "", part.name) for part in parts})
        if missing:
            self._report(f"{metadata}: lists {missing[0]}, which is missing; reading the files that are there")
