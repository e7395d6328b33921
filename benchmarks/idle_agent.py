"""The baseline: a Faust agent that does nothing. Takes BROKER TOPIC EVENTS, and prints its speed."""

import asyncio
import os
import sys
import time
from typing import Any

import faust


async def main(broker: str, topic: str, events: int) -> None:
    app = faust.App(
        f"idle-{topic}", broker=f"kafka://{broker}", web_enabled=False, loop=asyncio.get_running_loop()
    )

    @app.agent(app.topic(topic, value_serializer="raw"))
    async def idle(stream: faust.StreamT[Any]) -> None:
        seen, start = 0, 0.0
        async for _ in stream:
            start, seen = start or time.perf_counter(), seen + 1
            if seen == events:
                print(events / (time.perf_counter() - start), flush=True)
                os._exit(0)

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3])))
