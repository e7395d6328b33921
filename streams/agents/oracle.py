"""The oracle agent: the reference rate of each round."""

from faust.types import StreamT

from streams.agents.steps import Job


async def oracle(jobs: StreamT[Job]) -> None:
    async for job in jobs:
        await job.run(lambda cell, rounds: cell.stages.oracle.judge(rounds))
