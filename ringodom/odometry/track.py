"""A track: a run of frames that one tracker ties together. A new one begins after a jump that nothing bridges."""

from ringodom.errors import warn

from .frame import Frame
from .health import HealthCheck
from .placement import Placement
from .recovery import Recovery
from .search import Attempt, PoseSearch
from .tracker import Guess, Method, PlacedFrame, Status, Tracker

_MAX_WARNINGS = 3


class Track:
    def __init__(self, method: Method, health: HealthCheck, recovery: Recovery) -> None:
        self.number = 0
        self._method = method
        self._health = health
        self._search = PoseSearch(method, health, recovery)
        self._tracker: Tracker | None = None  # None while the next frame must begin one
        self._previous_tracked = True
        self._previous_lost = False  # nothing tied the previous frame to those before it

    def start(self, first: PlacedFrame) -> None:
        """Drop what the tracker keeps, and go on from this frame. If its skew is unknown, it waits for the next."""
        self._tracker = None if first.frame.skewed and first.path is None else self._method.start_tracker(first)
        self._health.restart(first)

    def search(self, frame: Frame, guess: Guess) -> Attempt | None:
        """One bad scan must not cost the map. But a map that later scans do not fit gives way to a new one."""
        if self._tracker is None:
            return self._search.beginning(frame, guess)
        attempt = self._search.continuing(self._tracker, frame, guess)
        if self._previous_tracked or not self._tracker.keeps_map or _is_settled(attempt):
            return attempt
        anew = self._search.beginning(frame, guess)
        return anew if attempt is None or (anew and anew.verdict.confirmed) else attempt

    def update(self, placement: Placement) -> None:
        attempt = placement.attempt
        if attempt is None:
            if self._tracker and not self._tracker.keeps_map:
                self._tracker = None
        else:
            if attempt.first:
                self._begin(attempt.first)
            self._tracker = attempt.tracker
            if not self._would_spoil_map(placement):
                self._tracker.add(placement.placed)
        self._previous_tracked = placement.status is Status.TRACKING
        self._previous_lost = attempt is None or bool(attempt.verdict.contradicted.any())
        self._health.add(placement.placed, placement.status, attempt.verdict if attempt else None)

    def _would_spoil_map(self, placement: Placement) -> bool:
        """Later scans would fit a keyframe that was held to a wrong prediction, and so keep its error. If the doubt
        lasts, the map must grow all the same."""
        return placement.is_held and self._previous_tracked and bool(self._tracker and self._tracker.keeps_map)

    def _begin(self, first: PlacedFrame) -> None:
        self._health.restart(first)
        if not self._previous_lost:
            return
        self.number += 1
        if self.number <= _MAX_WARNINGS:
            warn(
                f"{first.frame.primary.scan.name}: a new track begins: this scan does not fit those before it, so its "
                "pose relative to them is only predicted"
            )


def _is_settled(attempt: Attempt | None) -> bool:
    return attempt is not None and (attempt.verdict.confirmed or attempt.is_final)
