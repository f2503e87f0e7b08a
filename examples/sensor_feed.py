"""Does occupancy drive CO2? Sensors over MQTT, in an asyncio program of your own.

    python examples/sensor_feed.py mqtt://localhost [MESSAGES]

It expects Tasmota's JSON on tele/office/SENSOR, and a motion sensor's on office/motion, both with
the device's time.
"""

import asyncio
import sys

from streamdi import Monitor
from streamdi.connectors import MqttSource, PayloadReader


async def main(url, limit):
    reader = PayloadReader(
        {"x": "office/motion:occupancy", "y": "tele/office/SENSOR:SCD30.CarbonDioxide"}
    )
    monitor = Monitor(every="1min", window=10_000)
    async with MqttSource(url, ["office/motion", "tele/office/SENSOR"]) as source:
        async for message in source:
            try:
                for reading in reader.read(message):
                    monitor.observe(reading.signal, reading.value, reading.time)
            except ValueError as error:
                print(f"skipped a message on {message.topic!r}: {error}", file=sys.stderr)
            for event in monitor.events():
                print(event)
            if (limit := limit - 1) <= 0:
                break
    monitor.flush()
    print(monitor.report().sentence("occupancy", "CO2"))


if len(sys.argv) < 2:
    sys.exit(__doc__)
asyncio.run(main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else float("inf")))
