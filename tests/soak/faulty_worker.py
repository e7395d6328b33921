"""The real command, with faults that a signal from outside could not place. A file sets each one off."""

import asyncio
import os
import signal
from pathlib import Path

TRIGGERS = "SOAK_TRIGGERS"


def trigger(folder, pid, fault):
    return Path(folder) / f"{pid}.{fault}"


def _is_due(fault):
    try:
        trigger(os.environ[TRIGGERS], os.getpid(), fault).unlink()
    except FileNotFoundError:
        return False
    return True


def _signal_if_due(fault, number):
    if _is_due(fault):
        os.kill(os.getpid(), number)


def _arrange():
    from aiokafka import AIOKafkaProducer
    from aiokafka.errors import KafkaTimeoutError

    from streams.agents.changes import Changes
    from streams.state.checkpointer import Checkpointer

    store, obey, send_batch = Checkpointer._store, Changes.obey, AIOKafkaProducer.send_batch
    stuck = set()

    async def storing(self, name, state):
        blob = await store(self, name, state)
        _signal_if_due("kill-in-checkpoint", signal.SIGKILL)
        if name.endswith("/contents"):
            _signal_if_due("freeze-in-checkpoint", signal.SIGSTOP)
        return blob

    async def obeying(self, *arguments):
        _signal_if_due("kill-before-order", signal.SIGKILL)
        await obey(self, *arguments)
        _signal_if_due("kill-after-order", signal.SIGKILL)

    async def sending(self, batch, topic, *, partition):
        if topic.endswith(".metrics"):
            if _is_due("bug"):
                raise ZeroDivisionError
            if _is_due("failed-send"):
                raise KafkaTimeoutError
            # As in Kafka, nothing gets past a batch that is stuck.
            if partition in stuck or _is_due("lost-delivery"):
                stuck.add(partition)
                delivery = asyncio.Future()
                delivery.get_loop().call_later(1, delivery.set_exception, KafkaTimeoutError())
                return delivery
        return await send_batch(self, batch, topic, partition=partition)

    Checkpointer._store, Changes.obey, AIOKafkaProducer.send_batch = storing, obeying, sending


if __name__ == "__main__":
    # As the command does before numpy loads: a thread of its BLAS would take the worker's stop signals.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _arrange()
    from codedcache_cli.main import main

    main()
