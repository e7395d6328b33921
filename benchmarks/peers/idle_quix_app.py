"""A Quix Streams app that only counts its JSON records. Takes BROKER TOPIC RECORDS, and prints its speed."""

import sys
import time
import uuid

from quixstreams import Application


def records_per_second(broker: str, topic: str, records: int) -> float:
    """From its first record to its last, so that joining the group is not held against it."""
    app = Application(broker, consumer_group=uuid.uuid4().hex, auto_offset_reset="earliest", loglevel="ERROR")
    seen, start, end = 0, 0.0, 0.0

    def count(_: object) -> None:
        nonlocal seen, start, end
        seen += 1
        if seen == 1:
            start = time.perf_counter()
        elif seen == records:
            end = time.perf_counter()
            app.stop()

    app.dataframe(app.topic(topic, value_deserializer="json")).update(count)
    app.run()
    return records / (end - start)


if __name__ == "__main__":
    print(records_per_second(sys.argv[1], sys.argv[2], int(sys.argv[3])))
