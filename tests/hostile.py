"""A key that would do harm if a view took it for markup or for control codes."""

import json

from brokers import as_messages, plant

HOSTILE = '<script>window.hacked=1</script><img src=x onerror=window.hacked=1>"}\n\x1b[2J[bold]'


def hostile_devices():
    return [
        (topic, json.dumps(json.loads(payload) | {"id": HOSTILE}))
        for topic, payload in as_messages(plant(1_200))
    ]
