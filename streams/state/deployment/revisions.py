"""The revisions of a deployment's settings, from the records that hold them."""

from weakref import WeakValueDictionary

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.policies import policy_for
from codedcache.settings import Settings
from streams.state.checkpoint_format import MANIFEST_SUFFIX, START_OVER, Blob, Manifest, RefusalError, unpack
from streams.state.deployment.flags import differing, settings_from
from streams.state.deployment.revision import Revision
from streams.state.snapshot import DamagedSnapshotError

_NO_CATALOG = Catalog()


class Revisions(dict[int, Revision]):
    """By number. Of two claims of a number, the one written first holds."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[str, bytes] = {}
        self._catalogs: WeakValueDictionary[str, Catalog] = WeakValueDictionary()
        """Cells that are given the same object share its index."""

    def add(self, key: str, value: bytes | None) -> None:
        """Records must come in the order of their offsets."""
        if value is None:
            self.entries.pop(key, None)
            return
        if key.endswith(MANIFEST_SUFFIX) and (revision := Revision.decode(value)):
            self.setdefault(revision.number, revision)
        self.entries[key] = value

    async def refresh(self) -> None:
        """Learn of later revisions, if there is anywhere to read them from."""

    @property
    def latest(self) -> Revision:
        return self[max(self)]

    @property
    def oldest(self) -> Revision:
        """Where a partition with no checkpoint begins: revision 0, while any input from then remains."""
        number = max(self)
        while number - 1 in self and self._has_catalog(self[number - 1]):
            number -= 1
        return self[number]

    def _has_catalog(self, revision: Revision) -> bool:
        return revision.catalog is None or all(key in self.entries for key in revision.catalog.chunk_keys())

    def numbered(self, number: int) -> Revision:
        if number not in self:
            raise RefusalError(f"revision {number} of the stored settings is lost or damaged: {START_OVER}")
        return self[number]

    def of(self, manifest: Manifest) -> Revision:
        """The revision that a checkpoint was made under."""
        revision = self.numbered(manifest.revision)
        changed = differing(manifest.settings, revision.flags)
        if changed or manifest.deployment not in (None, revision.deployment):
            raise RefusalError(f"a checkpoint was made with other settings than those stored: {START_OVER}")
        return revision

    def settings(self, revision: Revision) -> Settings:
        try:
            catalog = _NO_CATALOG if revision.catalog is None else self._catalog(revision.catalog)
        except DamagedSnapshotError as error:
            raise RefusalError(
                f"the catalog of revision {revision.number} of the settings is lost or damaged: {START_OVER}"
            ) from error
        return settings_from(revision.flags, catalog)

    def runnable(self, revision: Revision) -> Settings:
        """Its settings, provided that this process has their policies."""
        settings = self.settings(revision)
        try:
            for policy in settings.policies:
                policy_for(policy, settings)
        except InputError as error:
            raise RefusalError(
                f"revision {revision.number} of the settings needs a plug-in that does not load here "
                f"({error}): install it and start again; nothing is lost"
            ) from error
        return settings

    def _catalog(self, blob: Blob) -> Catalog:
        if (catalog := self._catalogs.get(blob.sha256)) is None:
            catalog = self._catalogs[blob.sha256] = Catalog(**unpack(blob, self.entries))
        return catalog
