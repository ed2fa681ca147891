"""Clips whose sound is known sample by sample, and finding where a reader has put it."""

from fractions import Fraction
from functools import lru_cache
from itertools import islice

import av
import numpy as np

from core.media.picture import VideoFormat
from core.media.samples import Samples
from rrcal.lab.programme import programme
from tests.support.multiplex import packets, section

SMALL = VideoFormat(64, 64, Fraction(25))
LONGEST_S = 16
LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


@lru_cache(maxsize=16)
def hiss(rate, channel=0, seconds=LONGEST_S):
    """Noise up to 3 kHz, which is the same sound at every rate."""
    random = np.random.default_rng(channel)
    spectrum = np.exp(2j * np.pi * random.random(3000 * seconds))
    spectrum[: 40 * seconds] = 0
    values = np.fft.irfft(spectrum, rate * seconds)
    return (0.1 * values / values.std()).astype(np.float32)


@lru_cache(maxsize=4)
def _frames(format, count):
    pictures = islice(programme(format, seed=2), count)
    planes = (np.concatenate([plane.ravel() for plane in (one.y, one.cb, one.cr)]) for one in pictures)
    return [plane.reshape(-1, format.width) for plane in planes]


def clip(path, *sounds, seconds=3, start_s=0, late_s=0, format=SMALL, video="libx264", muxer=None, **muxing):
    """Each sound is a codec, a rate and the number of channels; channel c of sound s is hiss number 10 * s + c.

    The picture's first timestamp is `start_s`, and the sound's is `late_s` after that.
    """
    with av.open(str(path), "w", format=muxer, container_options=muxing) as output:
        settings = {"preset": "veryfast", "g": "25", "bf": "2", "sc_threshold": "0"}
        picture = output.add_stream(video, format.rate, settings if video == "libx264" else {"bf": "2"})
        picture.width, picture.height, picture.pix_fmt = format.width, format.height, "yuv420p"
        streams = [output.add_stream(codec, rate, layout=LAYOUTS[count]) for codec, rate, count in sounds]
        for index, planes in enumerate(_frames(format, round(seconds * format.rate))):
            frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
            frame.pts, frame.time_base = round(start_s * format.rate) + index, 1 / format.rate
            output.mux(picture.encode(frame))
            for number, (stream, (_, rate, count)) in enumerate(zip(streams, sounds, strict=True)):
                first, last = (int(at * rate / format.rate) for at in (index, index + 1))
                whole = (hiss(rate, 10 * number + channel, max(seconds, LONGEST_S)) for channel in range(count))
                values = np.stack([one[first:last] for one in whole])
                block = av.AudioFrame.from_ndarray(values, "fltp", LAYOUTS[count])
                block.sample_rate, block.time_base = rate, Fraction(1, rate)
                block.pts = round((start_s + late_s) * rate) + first
                output.mux(stream.encode(block))
        for stream in (picture, *streams):
            output.mux(stream.encode(None))
    return path


def sound_of(items):
    return [item for item in items if isinstance(item, Samples)]


def lateness_ms(block, channel=0, number=0):
    """Its time, less its place in the hiss of that number; None if it is not that hiss."""
    values, whole, size = block.values[channel], hiss(block.rate, number), LONGEST_S * block.rate
    match = np.fft.irfft(_spectrum(block.rate, number, size) * np.fft.rfft(values, size).conj(), size)
    at = int(match.argmax())
    found = np.corrcoef(values, np.take(whole, np.arange(at, at + len(values)), mode="wrap"))[0, 1] > 0.6
    return 1000 * (block.time_s - (at if at < size - block.rate else at - size) / block.rate) if found else None


@lru_cache(maxsize=4)
def _spectrum(rate, number, size):
    return np.fft.rfft(hiss(rate, number), size)


def _packets(data):
    return [(int.from_bytes(data[at + 1 : at + 3]) & 0x1FFF, data[at : at + 188]) for at in range(0, len(data), 188)]


def spoilt(data, pid, start, end, scramble=False):
    """A transport stream in which this PID's packets are lost, or their sound is noise, between these shares of it."""
    kept, every, random = [], _packets(data), np.random.default_rng(1)
    for index, (own, packet) in enumerate(every):
        if own != pid or not start <= index / len(every) < end:
            kept.append(packet)
        elif scramble:
            headers = 4 + (1 + packet[4] if packet[3] & 0x20 else 0) + (14 if packet[1] & 0x40 else 0)
            kept.append(packet[:headers] + random.integers(0, 0x80, 188 - headers, np.uint8).tobytes())
    return b"".join(kept)


def with_programmes(data, programmes):
    """FFmpeg's transport stream under other tables: by programme, each PID's stream_type."""
    pat = b"".join(number.to_bytes(2) + (0xF000 + number).to_bytes(2) for number in programmes)
    tables = packets(0, section(0, 1, pat))
    for number, streams in programmes.items():
        body = b"".join(bytes([kind]) + (0xE000 | pid).to_bytes(2) + b"\xf0\0" for pid, kind in streams.items())
        tables += packets(0x1000 + number, section(2, number, b"\xe1\0\xf0\0" + body))
    listed = {pid for streams in programmes.values() for pid in streams}
    return b"".join(tables if pid == 0 else packet for pid, packet in _packets(data) if pid == 0 or pid in listed)


def with_streams(path, pictures, values, counts, codec, languages=(), rate=48_000, muxer=None, **muxing):
    """The video of the file `pictures`, with the channels of `values` gathered into streams of these sizes."""
    with av.open(str(pictures)) as video, av.open(str(path), "w", format=muxer, container_options=muxing) as output:
        picture, first_s, sent = output.add_stream_from_template(video.streams.video[0]), None, 0
        layouts = [LAYOUTS.get(count, "hexadecagonal") for count in counts]
        streams = [output.add_stream(codec, rate, layout=layout) for layout in layouts]
        for stream, language in zip(streams, languages, strict=False):
            stream.metadata["language"] = language
        for packet in filter(lambda packet: packet.size, video.demux(video=0)):
            first_s = packet.pts * packet.time_base if first_s is None else first_s
            due = min(round(((packet.pts + packet.duration) * packet.time_base - first_s) * rate), values.shape[1])
            packet.stream = picture
            output.mux(packet)
            for stream, layout, part in zip(streams, layouts, np.split(values, np.cumsum(counts)), strict=False):
                if due > sent:
                    block = av.AudioFrame.from_ndarray(part[:, sent:due].T.reshape(1, -1).astype("f4"), "flt", layout)
                    block.sample_rate, block.time_base, block.pts = (
                        rate,
                        Fraction(1, rate),
                        round(first_s * rate) + sent,
                    )
                    output.mux(stream.encode(block))
            sent = max(sent, due)
        for stream in streams:
            output.mux(stream.encode(None))
    return path
