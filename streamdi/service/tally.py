"""What became of each message: it was used, or it was skipped for one of these reasons."""

from __future__ import annotations

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from streamdi._checks import shown
from streamdi.connectors.feed import Message
from streamdi.service.watches import Unused

log = logging.getLogger("streamdi")

REASONS = (
    "malformed", "unmatched", "refused", "repeated", "retained", "far_ahead", "other_topic",
    "control", "own",
)  # fmt: skip
"""docs/service.md says what each means."""

_ALWAYS_LOGGED, _LOG_EVERY = 3, 10.0


class Tally:
    def __init__(self) -> None:
        self.used = 0
        self.skipped = dict.fromkeys(REASONS, 0)
        self._logged_at = -math.inf

    def count(
        self, messages: Sequence[Message], readings: Sequence[int], unused: Unused, now: float
    ) -> None:
        """A message is used if any of its readings is, unless a part of it is malformed.

        `readings` has, for each reading that was found, its message's number.
        """
        if not unused:
            matched = len(set(readings))
            self.used += matched
            self.skipped["unmatched"] += len(messages) - matched
            return
        found, reasons = Counter(readings), defaultdict(list)
        for number, reason in unused:
            reasons[number].append(reason)
        for number, message in enumerate(messages):
            own = reasons.get(number, [])
            if error := next((reason for reason in own if isinstance(reason, Exception)), None):
                self.malformed(message, error, now)
            elif len(own) < found[number]:
                self.used += 1
            else:
                self.skipped[str(own[0]) if own else "unmatched"] += 1

    def malformed(self, message: Message, error: Exception, now: float) -> None:
        self.skipped["malformed"] = count = self.skipped["malformed"] + 1
        if count <= _ALWAYS_LOGGED or now - self._logged_at >= _LOG_EVERY:
            self._logged_at, payload = now, message.payload
            start = payload[:80] if isinstance(payload, bytes | str) else payload
            log.warning(
                "malformed message %d, on %s: %s; it starts %s",
                count, shown(message.topic), error, shown(start, 90),
            )  # fmt: skip

    def sentence(self) -> str:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in self.skipped.items() if n)
        return f"used {self.used:,} messages, and skipped {reasons or 'none'}"
