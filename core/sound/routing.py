"""The faults of a programme's channels, from the maps of all its streams."""

from collections.abc import Sequence
from dataclasses import dataclass

from core.media.samples import same_language
from core.results import notices
from core.results.result import Notice
from core.sound.channels import ChannelMap
from core.sound.layout import Layout, channel_words, own_sources


@dataclass(frozen=True)
class StreamView:
    """What is known of one stream of the output."""

    rows: range  # its channels, among the programme's
    map: ChannelMap | None
    dead: Sequence[int] = ()  # among its own
    unexplained: bool = False  # it has sound that is not yet known to be any of the source's, or none


def channel_faults(source: Layout, output: Layout, views: Sequence[StreamView]) -> list[Notice]:
    own = own_sources(source, output)
    maps = [(view.rows, view.map) for view in views if view.map]
    channels = {row: channel for rows, found in maps for row, channel in zip(rows, found.channels, strict=True)}
    carried = {row: channel.source for row, channel in channels.items() if channel.source is not None}
    dead = [row for view in views for row in _dead(view, own, carried)]
    lost = _lost(source, views, own, carried) - {own[row] for row in dead}
    named = _spoken(output, source, own)
    faults = [
        (notices.swapped_channels, named, _swapped(source, own, carried, len(source) == len(output))),
        (notices.inverted_polarity, named, [row for row, channel in channels.items() if channel.inverted]),
        (notices.dead_channel, named, dead),
        (notices.lost_channel, source, lost),
    ]
    found = [notice(channel_words(layout, rows)) for notice, layout, rows in faults if rows]
    # A stream that the link adds is no change to those that it carries.
    paired = [view for view in views if view is views[0] or own.keys() & set(view.rows)]
    mixed = len(own) != len(source) or any(row not in own for view in paired for row in view.rows)
    return found + [notices.CHANNELS_DIFFER] * (bool(maps) and (mixed or any(each.folded for _, each in maps)))


def _spoken(output: Layout, source: Layout, own: dict[int, int]) -> Layout:
    """A link may drop the tags."""
    return tuple(
        channel._replace(language=source[own[row]].language) if row in own and not channel.language else channel
        for row, channel in enumerate(output)
    )


def _swapped(source: Layout, own: dict[int, int], carried: dict[int, int], same_count: bool) -> list[int]:
    """A source has left its own channel for another's. In a mix, only an exchange or another language shows that."""
    homes = {sent: row for row, sent in own.items()}
    swapped = []
    for row, sent in own.items():
        if (moved := carried.get(row, sent)) == sent:
            continue
        languages = source[sent].language, source[moved].language
        at_home = carried.get(homes.get(moved, -1))
        exchanged = moved in homes and (at_home == sent or (same_count and at_home != moved))
        if exchanged or (all(languages) and not same_language(*languages)):
            swapped.append(row)
    return swapped


def _dead(view: StreamView, own: dict[int, int], carried: dict[int, int]) -> list[int]:
    """Those of its silent channels whose source has not moved to another."""
    homes = [row for row in view.rows if row in own]
    if not (view.dead and homes) or (len(homes) < len(view.rows) and view.map and not carried.keys() & set(homes)):
        return []  # an upmix may put everything in its new channels
    silent = [view.rows[at] for at in view.dead if at < len(view.rows) and view.rows[at] in own]
    # A stream that the link adds may hold a copy, which does not make up for the loss.
    moved = {sent for row, sent in carried.items() if row not in silent and (row in own or row in view.rows)}
    return [row for row in silent if own[row] not in moved]


def _lost(source: Layout, views: Sequence[StreamView], own: dict[int, int], carried: dict[int, int]) -> set[int]:
    """Source channels that would have been heard in their own stream, or in any if they have none, and are in none."""
    maps = [view.map for view in views if view.map]
    if any(view.unexplained for view in views) or not (missing := set[int]().union(*(each.missing for each in maps))):
        return set()
    missing -= set(carried.values()).union(*(each.heard for each in maps))
    homes = {own[row]: view for view in views for row in view.rows if row in own}
    # The rest of a stream that is mixed down belongs where its other channels went.
    by_stream = {source[sent].stream: view for sent, view in homes.items()}
    return {
        sent
        for sent in missing
        if (view := homes.get(sent, by_stream.get(source[sent].stream))) is None
        or (view.map and sent in view.map.missing and not view.map.is_silent(sent))
    }
