"""Faults in a seeded order, while clients fetch through a hub and its edges and check every byte."""

import argparse
import asyncio
import random
import shutil
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from codedcache_cli.signals import interrupt_on_termination
from codedcache_serve.net.environment import monotonic
from tests.codedcache_serve.support.simulated.loop import run
from tests.soak.serving.faults import REAL_FAULTS, SIMULATED_FAULTS
from tests.soak.serving.real_scene import RealScene
from tests.soak.serving.simulated_scene import SimulatedScene


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m tests.soak.serving", description=__doc__)
    parser.add_argument("--minutes", type=float, default=0, help="go on for at least this long")
    parser.add_argument("--faults", type=int, default=50, help="and for at least this many faults")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--simulated", action="store_true", help="run in one process, on simulated time")
    parser.add_argument("--only", nargs="+", metavar="KIND", help="just these kinds")
    options = parser.parse_args()
    kinds = {fault.__name__: fault for fault in (SIMULATED_FAULTS if options.simulated else REAL_FAULTS)}
    if not set(options.only or ()) <= set(kinds):
        parser.error(f"--only takes these kinds: {', '.join(kinds)}")
    options.kinds = [kinds[name] for name in options.only or kinds]
    return options


def shuffled_for_ever(faults, chance):
    while True:
        yield from chance.sample(faults, len(faults))


async def apply_faults(scene, options):
    """Give the seconds that each recovery has taken, by the kind of fault."""
    recoveries = defaultdict(list)
    end = monotonic() + 60 * options.minutes
    for number, fault in enumerate(shuffled_for_ever(options.kinds, random.Random(options.seed)), 1):
        kind = fault.__name__.replace("_", " ")
        print(f"{time.strftime('%X')} {number:4} {kind}: ", end="", flush=True)
        await fault(scene)
        mended_at = monotonic()
        await scene.require_sound()
        recoveries[kind].append(monotonic() - mended_at)
        print(f"{recoveries[kind][-1]:.1f} s")
        if number >= options.faults and monotonic() >= end:
            break
    return recoveries


def soak_real_processes(options):
    folder = Path(tempfile.mkdtemp(prefix="soak-serving-"))
    print(f"Seed {options.seed}. The logs are in {folder}, and stay there if the run fails.", flush=True)
    with closing(RealScene(folder, random.Random(options.seed))) as scene:
        # `asyncio.run` would put off Ctrl-C until the scene has stopped blocking.
        recoveries = asyncio.new_event_loop().run_until_complete(apply_faults(scene, options))
    report(scene.load, recoveries)
    shutil.rmtree(folder)


async def soak_on_simulated_time(options):
    print(f"Seed {options.seed}. Recoveries are in simulated seconds.", flush=True)
    started_at, scene = monotonic(), await SimulatedScene().start()
    try:
        recoveries = await apply_faults(scene, options)
        await scene.finish()
    except AssertionError:
        print(scene.link.logs())
        raise
    report(scene.load, recoveries)
    print(f"{monotonic() - started_at:,.0f} simulated seconds took {time.process_time():,.0f} s of CPU.")


def report(load, recoveries):
    assert not load.wrongs, load.wrongs
    print(f"\n{'Fault':32}{'count':>6}{'longest recovery':>18}")
    for kind, seconds in sorted(recoveries.items()):
        print(f"{kind:32}{len(seconds):6}{max(seconds):16.1f} s")
    print("\nReplies:", ", ".join(f"{count:,} {way}" for way, count in load.ways.most_common()))
    print("Passed: no wrong byte, and no hang.")


def main():
    options = parse_options()
    interrupt_on_termination()
    if options.simulated:
        run(options.seed, lambda: soak_on_simulated_time(options), seconds=None)
    else:
        soak_real_processes(options)


if __name__ == "__main__":
    main()
