"""Score sound as a plant carries it: many channels, in one stream or in several.

    python -m scorecard.channels --footage DIR [NAME ...] [--seed N]

Channels are counted from 0 through all of a programme's streams, in order. Each is a film's sound at its own pitch.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path

from scorecard.judging import Case, Fault, ffmpeg, figure, options, reports, tally, videos
from scorecard.score import Json
from scorecard.sound import has_sound

SECONDS, LATE_MS = 20, 20
PCM, MONO = "-c:a pcm_s24le", "aformat=s16:48000:mono"
LOST = "sound_loss lost_channel"


@dataclass(frozen=True)
class ChannelLink:
    streams: tuple[int, ...]  # the source's channels, stream by stream
    out: tuple[int, ...] = ()  # the output's, where they differ
    carries: dict[int, int] = field(default_factory=dict)  # output channel: the source channel, where it is another
    filters: dict[int, str] = field(default_factory=dict)  # by output channel
    coding: str = f"mov {PCM}"
    true: dict[str, float] = field(default_factory=dict)  # under sound.channels
    says: str = ""
    may: str = ""


LINKS = {
    "sixteen": ChannelLink((16,), true={"15.source": 15, "9.gain_db": 0}),
    "sixteen-dead": ChannelLink((16,), filters={12: "volume=0"}, says="dead_channel", may=LOST),
    "eight-swapped": ChannelLink((8,), carries={6: 7, 7: 6}, true={"6.source": 7}, says="swapped_channels"),
    "mono-tracks": ChannelLink((1,) * 8, filters={5: "volume=-6dB"}, true={"5.gain_db": -6, "7.source": 7}),
    "mono-tracks-to-stereo": ChannelLink((1, 1), (2,), coding="ts -c:a aac", true={"1.source": 1}),
    "languages": ChannelLink((2, 2), coding="ts -c:a mp2", true={"3.source": 3, "2.lip_sync_ms": LATE_MS}),
    "languages-swapped": ChannelLink(
        (2, 2), carries={0: 2, 1: 3, 2: 0, 3: 1}, coding="ts -c:a aac", true={"0.source": 2}, says="swapped_channels"
    ),
    "second-silent": ChannelLink(
        (2, 2), filters={2: "volume=0", 3: "volume=0"}, coding="ts -c:a aac", says="dead_channel", may=LOST
    ),
    "second-late": ChannelLink(
        (2, 2),
        filters={2: "adelay=200", 3: "adelay=200"},
        coding="ts -c:a aac",
        true={"0.lip_sync_ms": LATE_MS, "2.lip_sync_ms": LATE_MS + 200},
        says="lip_sync",
    ),
    "second-missing": ChannelLink(
        (2, 2), (2,), coding="ts -c:a aac", true={"1.source": 1}, says="channels_differ", may=LOST
    ),
}


def write(path: Path, picture: Path, voices: list[tuple[Path, str]], streams: tuple[int, ...], coding: str) -> Path:
    """The picture with these mono files, each through its filter, gathered into streams."""
    inputs = [word for voice, _ in voices for word in ("-i", voice)]
    graph, first = [f"[{n}:a]{filters},{MONO}[c{n}]" for n, (_, filters) in enumerate(voices, 1)], 1
    maps: list[str] = []
    for number, count in enumerate(streams):
        gather = f"amerge=inputs={count}" if count > 1 else "anull"
        graph.append("".join(f"[c{n}]" for n in range(first, first + count)) + f"{gather}[s{number}]")
        maps, first = [*maps, "-map", f"[s{number}]"], first + count
    return ffmpeg(
        path, "-i", picture, *inputs, "-filter_complex", ";".join(graph), "-map", "0:v", *maps, *coding.split()
    )


def main() -> int:
    args = options(__doc__).parse_args()
    films = list(filter(has_sound, videos(args.footage / "films")))
    film, folder = films[args.seed % len(films)], args.cache / f"channels-films-{args.seed}"
    small = f"-an -t {SECONDS} -vf fps=25,scale=352:198,setsar=1 -c:v libx264 -preset veryfast -bf 0 -crf 16".split()
    picture = ffmpeg(folder / "picture.mov", "-i", film, *small)

    def voice(channel: int) -> Path:
        pitch = f"aresample=48000,asetrate={round(48000 * 1.045 ** (channel - 7))},aresample=48000,asetpts=N/SR/TB"
        looped = ["-stream_loop", "1", "-i", film, "-vn", "-ac", "1", "-af", pitch, "-t", str(SECONDS)]
        return ffmpeg(folder / f"voice-{channel}.wav", *looped)

    def build(name: str) -> Case:
        link = LINKS[name]
        out, (container, coding) = link.out or link.streams, link.coding.split(maxsplit=1)
        plain = [(voice(n), "anull") for n in range(sum(link.streams))]
        late = [
            (voice(link.carries.get(n, n)), f"adelay={LATE_MS},{link.filters.get(n, 'anull')}") for n in range(sum(out))
        ]
        source = write(folder / f"{name}.source.mov", picture, plain, link.streams, f"-c:v copy {PCM}")
        processed = write(folder / f"{name}.{container}", picture, late, out, f"-c:v libx264 -preset veryfast {coding}")

        def judge(result: Json) -> list[Fault]:
            faults = reports(result, (), link.says, link.may) + figure(result, "sound.lip_sync_ms", LATE_MS, 1)
            given = len((result.get("sound") or {}).get("channels") or ())
            if given != sum(out):
                return [*faults, ("missed", f"{given} channels of {sum(out)}")]
            for path, true in link.true.items():
                faults += figure(result, f"sound.channels.{path}", true, 1 if path.endswith("ms") else 0.5)
            return faults

        return source, processed, judge

    return tally("channels", args, LINKS, build)


if __name__ == "__main__":
    sys.exit(main())
