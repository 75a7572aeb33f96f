"""Telling apart the sensors that send to one UDP port."""

from ringodom.errors import InputError, WarnOnce

Sender = tuple[str, int]  # its address and its own port

# Packets are counted, not timed: they wait in the socket for as long as the reader is busy.
_SURVEYED_PACKETS = 50  # less than a sweep; every sensor that is running sends among them
_RESTART_PACKETS = 50  # in a row from a new port at the followed address: the same source, started again


class SenderFilter:
    """Follows one sender. Several at the start are an error unless one is `wanted`; a latecomer is left out."""

    def __init__(self, name: str, wanted: str | None) -> None:
        self._name = name
        self._wanted = wanted
        self._followed: Sender | None = None
        self._accepted = 0
        self._others: set[Sender] = set()  # heard beside the followed one, or not wanted
        self._newcomers: dict[Sender, int] = {}  # their packets since the followed one's last
        self._warn = WarnOnce()

    def accepts(self, sender: Sender) -> bool:
        if self._wanted and self._wanted not in (sender[0], _spelled(sender)):
            self._others.add(sender)
            return False
        if self._followed is None or sender == self._followed:
            self._follow(sender)
            return True
        if self._accepted < _SURVEYED_PACKETS:
            both = " and ".join(sorted(map(_spelled, (self._followed, sender))))
            raise InputError(f"{self._name}: gets packets from {both}; choose one with --topic")
        if sender[0] != self._followed[0] or sender in self._others:
            self._warn(f"{self._name}: following {_spelled(self._followed)}, and leaving out {_spelled(sender)}")
            return False
        self._newcomers[sender] = self._newcomers.get(sender, 0) + 1
        if self._newcomers[sender] >= _RESTART_PACKETS:
            self._followed = sender
            self._newcomers.clear()
        return False

    def check_heard(self) -> None:
        """At the end of the stream: it is an error if only unwanted sensors sent."""
        if self._followed is None and self._others:
            others = ", ".join(sorted(map(_spelled, self._others)))
            raise InputError(f"{self._name}: got no packets from {self._wanted}, only from {others}")

    def _follow(self, sender: Sender) -> None:
        self._followed = sender
        self._accepted += 1
        self._others.update(self._newcomers)
        self._newcomers.clear()


def _spelled(sender: Sender) -> str:
    return f"{sender[0]}:{sender[1]}"
