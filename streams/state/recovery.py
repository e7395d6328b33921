"""Rebuild a partition from what the table holds for it."""

import logging
from collections.abc import Callable, Mapping

from codedcache.settings import Settings
from streams.state.checkpoint_format import Blob, manifests_in, unpack
from streams.state.deployment.revision import Revision
from streams.state.deployment.revisions import Revisions
from streams.state.input_partition import InputPartition
from streams.state.migrations import migrated, migrated_partition
from streams.state.snapshot import DamagedSnapshotError

log = logging.getLogger("codedcache")


def recover(
    entries: Mapping[str, bytes],
    revisions: Revisions,
    new_partition: Callable[[Settings, int], InputPartition],
    log_start: int,
    held: InputPartition | None,
) -> tuple[InputPartition, set[str]]:
    """The whole checkpoint that is furthest along, and its keys; or the state `held`, if that is as far."""

    def empty(revision: Revision, origin: int) -> InputPartition:
        partition = new_partition(revisions.runnable(revision), origin)
        partition.revision = revision.number
        return partition

    unreadable: list[str] = []
    manifests = manifests_in(entries, unreadable.append)
    for key in unreadable:
        log.warning("passing over the checkpoint %s: its manifest is corrupt", key)
    for key, manifest in manifests.items():
        if held is not None and held.offset >= manifest.offset:
            break
        try:
            contents = unpack(manifest.contents, entries)
            partition = empty(revisions.of(manifest), manifest.origin)
            partition.offset = manifest.offset
            partition.restore(migrated_partition(contents["partition"], manifest.format))
            keys = {key, *manifest.contents.chunk_keys()}
            for name, stored in contents["cells"]:
                cell = unpack(Blob(*stored), entries)
                partition.restore_cell(name, migrated(cell, manifest.format, manifest.settings))
                keys.update(Blob(*stored).chunk_keys())
        except DamagedSnapshotError as error:
            log.warning("passing over the checkpoint %s: %s", key, error)
        else:
            return (partition, keys)
    if held is not None:
        return (held, set())
    # With every checkpoint damaged, only the input from its very beginning gives the same history.
    origin = next((manifest.origin for manifest in manifests.values()), 0 if unreadable else log_start)
    return (empty(revisions.oldest, origin), set())
