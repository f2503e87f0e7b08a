"""Bringing the content of an older format up to date, one version at a time.

Each step describes two past formats, so it imports nothing that a later release could change.
"""

from __future__ import annotations

from typing import Any

from streamdi._migrations.from_1 import from_1
from streamdi._migrations.from_2 import from_2

_STEPS = (from_1, from_2)


def migrated(version: int, kind: str, content: Any) -> Any:
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    for step in _STEPS[version - 1 :]:
        step(kind, content)
    return content
