"""Before a worker joins the group: agree on the settings with what is stored, or refuse."""

import asyncio
import os
from collections.abc import Mapping

from aiokafka import TopicPartition

from codedcache.catalog import Catalog
from codedcache.changes import require_carryable
from codedcache.errors import InputError
from codedcache.settings import Settings
from streams.kafka.cluster import Cluster
from streams.settings import ADMITTED, GivenSettings
from streams.state.checkpoint_format import START_OVER, RefusalError
from streams.state.deployment.flags import Flags, command_line, differing, fingerprint, settings_from, shown
from streams.state.deployment.store import Manifests, SettingsStore
from streams.topics import Topic


async def admit(store: SettingsStore, given: GivenSettings, made: Mapping[str, Topic]) -> Settings:
    """The settings in force. The first worker stores them."""
    # Outputs are looked at first: those of a worker that is starting too come after its settings.
    published = await _has_outputs(store.cluster, made)
    await store.refresh()
    if not store:
        released = released_flags(await store.manifests())
        await store.refresh()
    if not store:
        if released is None and published:
            raise RefusalError(
                f"{store.cluster.topics.checkpoints} holds no state, yet rounds have been published, so the "
                "state was lost. Rounds would count from 1 again, and readers would ignore them: run "
                "`codedcache reset` to learn again from the requests that remain"
            )
        if released is None:
            first = await asyncio.to_thread(given.over, None)
        else:
            first = await asyncio.to_thread(released_settings, released, given)
            await asyncio.to_thread(_require_agreement, store, first, released, given)
        await store.claim(None, fingerprint(first, store.partitions), first.catalog)
    latest = store.latest
    settings = await asyncio.to_thread(store.settings, latest)
    # A worker that restarts itself still has the flags that it began with.
    if os.environ.get(ADMITTED) != latest.deployment:
        await asyncio.to_thread(_require_agreement, store, settings, latest.flags, given)
    store.runnable(latest)
    os.environ[ADMITTED] = latest.deployment
    return settings


def released_flags(manifests: Manifests) -> Flags | None:
    """What format 1 kept of the settings. Later checkpoints are of no use without their revisions."""
    found = (one.settings for own in manifests.values() for one in own if one.deployment is None)
    return next(found, None)


def released_settings(flags: Flags, given: GivenSettings) -> Settings:
    settings = settings_from(flags, Catalog())
    if flags["catalog"] is None:
        return settings
    settings = settings_from(flags, given.over(settings).catalog)
    if fingerprint(settings, 1)["catalog"] != flags["catalog"]:
        raise RefusalError(
            f"the stored state was made with a catalog {flags['catalog']}, by a version that did not store "
            "the catalog itself: give that same --catalog this once, and change it afterwards if you wish"
        )
    return settings


def _require_agreement(store: SettingsStore, stored: Settings, flags: Flags, given: GivenSettings) -> None:
    wanted = given.over(stored)
    wanted_flags = fingerprint(wanted, store.partitions)
    if not (changed := differing(flags, wanted_flags)):
        return
    # --grace differs by itself when a window comes or goes.
    named = [name for name in changed if name != "grace" or name in given.flags]
    changes = (f"--{name} {shown(flags, name)} (given {shown(wanted_flags, name)})" for name in named)
    problem = f"the stored settings have {', '.join(changes)}"
    if "partitions" in changed:
        raise RefusalError(f"{problem}, which moves cells: {START_OVER}")
    try:
        require_carryable(stored, wanted)
    except InputError as error:
        raise RefusalError(f"{problem}, and {error}: leave that flag out, {START_OVER}") from error
    to_change = {name: value for name, value in given.flags.items() if name in changed}
    remedy = command_line("reconfigure", store.cluster, to_change)
    raise RefusalError(f"{problem}. Leave those flags out, or keep what was learned with: {remedy}")


async def _has_outputs(cluster: Cluster, made: Mapping[str, Topic]) -> bool:
    """An end offset outlasts retention. The group's offsets would prove nothing, as they outlast a reset."""
    topics = cluster.topics.metrics, cluster.topics.placements
    outputs = [TopicPartition(topic, number) for topic in topics for number in range(made[topic].partitions)]
    async with cluster.consumer() as consumer:
        return any((await consumer.end_offsets(outputs)).values())
