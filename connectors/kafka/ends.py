"""Asking the brokers where the partitions end, which also shows whether they answer."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from confluent_kafka import (  # type: ignore[import-untyped]
    OFFSET_END,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from streamdi.connectors.kafka.merge import Place

ASK_SECONDS = 2.0
"""How long an answer is waited for, and the next question after it."""
MISSES = 2
"""So many in a row are no accident, such as a change of leader or a pause of this process."""

_NO_ANSWER = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._WAIT_CACHE,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REQUEST_TIMED_OUT,
}


def ends_of(consumer: Any, places: Collection[Place]) -> dict[Place, int] | None:
    """None if some partition's broker does not answer. One that refuses is left out."""
    asked = [TopicPartition(*place, OFFSET_END) for place in places]
    try:
        answers = consumer.offsets_for_times(asked, timeout=ASK_SECONDS)
    except KafkaException as error:
        return None if error.args[0].code() in _NO_ANSWER else {}
    if any(answer.error and answer.error.code() in _NO_ANSWER for answer in answers):
        return None
    return {(a.topic, a.partition): a.offset for a in answers if not a.error and a.offset >= 0}
