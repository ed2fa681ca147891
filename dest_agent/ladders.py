"""A link for each rendition of an HLS or DASH master, for as long as the master lists it."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from core.errors import InputError
from dest_agent.alerts.settings import ALL_RENDITIONS
from dest_agent.config import MAX_LINKS, DestConfig
from dest_agent.link_config import LinkConfig
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.transports.opener import rendition_names

log = logging.getLogger(__name__)

FIRST_ANSWER_S = 2.0  # awaited, so that a healthy ladder starts as its renditions
POLL_S, RETRY_S = 10.0, 2.0

_Key = tuple[str, InputOptions]


class _Master:
    """Asks for one master again and again. One that fails keeps its renditions, whose links show the outage."""

    def __init__(self, table: LinkConfig, changed: Callable[[], None]) -> None:
        self.names: list[str] = []  # the best first
        self.tried, self.stopping = threading.Event(), threading.Event()
        self._table, self._changed = table, changed
        threading.Thread(target=self._run, name=f"master of {table.name}", daemon=True).start()

    def _run(self) -> None:
        last: list[str] = []
        while not self.stopping.is_set():
            before = self.names
            try:
                if listed := rendition_names(locate(self._table.input), self._table.options):
                    # One goes when it is missed twice, since a packager that restarts may list them one by one.
                    self.names, last = [*listed, *(name for name in last if name not in listed)], listed
            except InputError:
                pass  # its links read the same URL, and give the cause
            except Exception:
                log.exception("Link %s: its master could not be read.", self._table.name)
            self.tried.set()
            if self.names != before:
                self._changed()
            self.stopping.wait(POLL_S if self.names else RETRY_S)


class Masters:
    """`changed` is called from other threads. The caller keeps the methods from running at once."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._masters: dict[_Key, _Master] = {}

    def expanded(self, config: DestConfig) -> DestConfig:
        """With renditions in the place of each table. A table whose master has listed none stays as one link."""
        tables, deadline_s = [link for link in config.links if link.renditions], time.monotonic() + FIRST_ANSWER_S
        fresh = {_key(table): table for table in tables if _key(table) not in self._masters}
        self._masters |= {key: _Master(table, self._changed) for key, table in fresh.items()}
        for key in fresh:
            self._masters[key].tried.wait(max(0.0, deadline_s - time.monotonic()))
        return with_renditions(config, {table.name: self._masters[_key(table)].names for table in tables})

    def keep(self, links: tuple[LinkConfig, ...]) -> None:
        """Stops asking for the masters of all but these."""
        for key in self._masters.keys() - {_key(link) for link in links if link.renditions}:
            self._masters.pop(key).stopping.set()


def with_renditions(config: DestConfig, listed: dict[str, list[str]]) -> DestConfig:
    """`listed` has the renditions of each table's master, the best first."""
    if not listed:
        return config
    sizes = _watched(config, listed)

    def resolved(name: str | None) -> str | None:
        """A table stands for its best rendition, and for all of them until its master answers."""
        if name is None or (table := config.link_named(name)) is None or not table.renditions:
            return name
        if not (own := [f"{table.name}-{size}" for size in sizes[table.name]]):
            return table.name
        return name if name in own else own[0]

    links = []
    for link in config.links:
        placed = link.model_copy(update={"after": resolved(link.after), "backup_of": resolved(link.backup_of)})
        links += [] if sizes.get(link.name) else [placed]
        for rank, size in enumerate(sizes.get(link.name, ())):
            main = None if rank else placed.backup_of
            if sizes.get(link.backup_of or ""):  # two ladders are paired size by size
                main = f"{link.backup_of}-{size}" if size in sizes[link.backup_of or ""] else None
            own = {"name": f"{link.name}-{size}", "source": link.source_name, "backup_of": main, "renditions": None}
            links.append(placed.model_copy(update=own | {"options": replace(link.options, rendition=size)}))
    webhooks = [
        hook.model_copy(
            update={"links": (*hook.links, *(name + ALL_RENDITIONS for name in hook.links if name in listed))}
        )
        for hook in config.webhooks
    ]
    return config.model_copy(update={"links": tuple(links), "webhooks": tuple(webhooks)})


def _watched(config: DestConfig, listed: dict[str, list[str]]) -> dict[str, list[str]]:
    """One that another link names is watched though the master lacks it, so that a slip of the pen shows."""
    references = [name for link in config.links for name in (link.after, link.backup_of) if name]
    room, watched = MAX_LINKS - len(config.links), {}
    for table, sizes in listed.items():
        own = (name for name in references if (link := config.link_named(name)) and link.name == table != name)
        needed = [name.removeprefix(f"{table}-") for name in own] if sizes else []
        wanted = [*dict.fromkeys([*needed, *sizes])]
        watched[table] = [size for size in dict.fromkeys([*sizes, *needed]) if size in wanted[: room + 1]]
        if left_out := len(wanted[room + 1 :]):
            log.error(
                "Link %s: %d renditions are not watched, since an agent takes %d links.", table, left_out, MAX_LINKS
            )
        room -= max(0, len(watched[table]) - 1)
    return watched


def _key(table: LinkConfig) -> _Key:
    return table.input, table.options
