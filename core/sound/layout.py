"""A programme's channels, and which source channel belongs in which channel of the output."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from core.features.sound_streams import LEADING_CHANNELS
from core.media.samples import same_language


class Channel(NamedTuple):
    name: str
    stream: int = 0
    language: str = ""


Layout = tuple[Channel, ...]


class Pairing(NamedTuple):
    """Of one stream of the output."""

    own: dict[int, int]  # the source channel that belongs in each of its channels
    elsewhere: frozenset[int] = frozenset()  # those that belong in other streams


@lru_cache(maxsize=32)
def own_sources(source: Layout, output: Layout) -> dict[int, int]:
    """By output channel. Streams are paired by language where the source has several, and otherwise by place."""
    sources, outputs = _streams(source), _streams(output)
    own: dict[int, int] = {}
    languages = list(dict.fromkeys(channel.language for channel in source if channel.language))
    for language in languages if len(languages) > 1 else ():
        sent = [rows for rows in sources if same_language(language, source[rows[0]].language)]
        came = [rows for rows in outputs if same_language(language, output[rows[0]].language)]
        if sent and came:
            own |= _by_place(source, sent, output, came)
            sources, outputs = [one for one in sources if one not in sent], [one for one in outputs if one not in came]
    return own | _by_place(source, sources, output, outputs)


def _streams(layout: Layout) -> list[list[int]]:
    return [list(rows) for _, rows in groupby(range(len(layout)), lambda row: layout[row].stream)]


def _by_place(source: Layout, sent: list[list[int]], output: Layout, came: list[list[int]]) -> dict[int, int]:
    if not (sent and came):
        return {}
    all_sent, all_came = ([row for rows in streams for row in rows] for streams in (sent, came))
    # Mono tracks, or a bundle such as SDI's 16 channels, are parted or gathered into streams in their order.
    tracks = any(1 < len(streams) == len(rows) for streams, rows in ((sent, all_sent), (came, all_came)))
    bundle = len(sent) == 1 and len(all_sent) > LEADING_CHANNELS and (len(came) > 1 or not source[all_sent[0]].name)
    if bundle or (len(sent) != len(came) and (tracks or len(all_sent) == len(all_came))):
        return dict(zip(all_came, all_sent, strict=False))
    numbered = {source[rows[0]].stream: rows for rows in sent}
    # Where one end has lost a stream from the middle, the others keep their numbers.
    by_number = len(sent) != len(came) and all(output[rows[0]].stream in numbered for rows in came)
    own: dict[int, int] = {}
    for sources, outputs in zip(
        [numbered[output[r[0]].stream] for r in came] if by_number else sent, came, strict=False
    ):
        if len(sources) == len(outputs):  # codecs name the surround channels differently
            own |= zip(outputs, sources, strict=True)
        else:
            named = {source[row].name: row for row in sources if source[row].name}
            own |= {row: named[output[row].name] for row in outputs if output[row].name in named}
    return own


def sources_of(source: Layout, rows: Iterable[int], pairing: Pairing) -> list[int]:
    """These channels with the rest of their streams, which a downmix holds too. A bundle is not one programme."""
    rows = {row for row in rows if row < len(source)}
    mixes = [stream for stream in _streams(source) if len(stream) <= LEADING_CHANNELS or source[stream[0]].name]
    rest = {row for stream in mixes if rows.intersection(stream) for row in stream}
    return sorted(rows | rest - pairing.elsewhere)


def channel_words(layout: Layout, rows: Iterable[int]) -> str:
    """Such as "channels 3 and 4 of 4 (spa)". People count from 1."""
    rows = sorted(rows)
    return _counted("channel", [row + 1 for row in rows], len(layout), [layout[row].language for row in rows])


def stream_words(layout: Layout, streams: Iterable[int]) -> str:
    """Such as "stream 2 of 2 (spa)", or nothing where there is only one."""
    languages, streams = {channel.stream: channel.language for channel in layout}, sorted(streams)
    if (count := max(languages, default=0) + 1) == 1:
        return ""
    return _counted("stream", [at + 1 for at in streams], count, [languages.get(at, "") for at in streams])


def _counted(noun: str, numbers: Sequence[int], count: int, languages: Iterable[str]) -> str:
    *first, last = map(str, numbers)
    listed = f"{', '.join(first)} and {last}" if first else last
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(first):
        listed = f"{numbers[0]} to {last}"
    spoken = ", ".join(dict.fromkeys(filter(None, languages)))
    return f"{noun}{'s' * bool(first)} {listed} of {count}" + f" ({spoken})" * bool(spoken)
