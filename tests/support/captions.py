"""Transport streams with captions, written here byte by byte since PyAV encodes none."""

import re

import av

from tests.support.multiplex import PACKET, packets, section
from tests.support.sounds import SMALL, _frames

VIDEO_PID, SUBTITLE_PID, MAP_PID = 0x100, 0x120, 0x1000
STREAM_TYPES = {"mpeg2video": 2, "libx264": 0x1B, "libx265": 0x24}
DVB_DESCRIPTOR, TELETEXT_DESCRIPTOR = b"\x59\x08eng\x10\0\1\0\1", b"\x56\x05eng\x10\x88"
HAMMING = bytes.fromhex("a840927a26ce1cf40be331d9856dbf57")  # ETSI EN 300 706, 8.2, with the first bit highest

PADDING = b"\xfc\x80\x80\xfd\x80\x80" + b"\xfa\0\0" * 8
COMMANDS = b"\xfc\x94\x2c" + b"\xff\x02\x22\xfe\x8c\x41"  # erase the display, and delete windows 0 and 6
XDS = b"\xfd\x01\x83\xfd\xce\xe5\xfd\xf7\x73\xfd\x8f\x9d"  # a programme's name
CEA_608 = b"\xfc\x94\x20\xfc\xc8\xe9"
CEA_708 = b"\xff\x03\x24\xfe\x8c\x41\xfeHi"


def dvb(text=True):
    """A page, which shows an object or clears the screen."""
    return b"\x20\0\x0f\x10\0\1\0\2\x0a\x04" + (b"\x0f\x13\0\1\1\x2c" + bytes(300)) * text + b"\x0f\x80\0\1\0\0\xff"


def teletext(words=b"Hello", *, subtitle_page=True, unit=2):
    def row(number, data):
        return bytes([unit, 44, 0xE7, 0xE4, HAMMING[number % 2 * 8], HAMMING[number // 2]]) + data.ljust(40, b"\x04")

    header = bytes(HAMMING[nibble] for nibble in (8, 8, 0, 8, 0, 8 * subtitle_page, 0, 0))
    text = bytes(int(f"{code:08b}"[::-1], 2) for code in words)
    return b"\x10" + row(0, header) + row(22, text) + b"\xff\x2c" + b"\xff" * 44


def captioned(path, cc_data=lambda index: b"", codec="libx264", frames=25, format=SMALL):
    """`cc_data` gives the triplets for each frame."""
    with av.open(str(path), "w", format="mpegts") as output:
        stream = output.add_stream(codec, format.rate, {"bf": "2", "x265-params": "log-level=none"})
        stream.width, stream.height, stream.pix_fmt = format.width, format.height, "yuv420p"
        pictures = [av.VideoFrame.from_ndarray(planes, "yuv420p") for planes in _frames(format, frames)]
        for index, picture in enumerate(pictures):
            picture.pts, picture.time_base = index, 1 / format.rate
        for coded in [packet for picture in (*pictures, None) for packet in stream.encode(picture)]:
            packet = av.Packet(_with_cc(bytes(coded), cc_data(coded.pts), codec))
            packet.pts, packet.dts, packet.time_base = coded.pts, coded.dts, coded.time_base
            packet.stream, packet.is_keyframe = stream, coded.is_keyframe
            output.mux(packet)
    return path


def _with_cc(data, triplets, codec):
    if not triplets:
        return data
    a53 = b"GA94\3" + bytes([0x40 | len(triplets) // 3, 0xFF]) + triplets + b"\xff"
    sei = bytes([4, len(a53) + 3]) + b"\xb5\0\x31" + a53 + b"\x80"
    first_slice, unit = {
        "mpeg2video": (rb"\x01", b"\xb2" + a53),
        "libx264": (rb"[\x01\x21\x41\x61\x25\x45\x65]", b"\6" + sei),
        "libx265": (rb"[\x00-\x2b]", b"\x4e\1" + sei),
    }[codec]
    at = re.search(rb"\x00\x00\x01" + first_slice, data).start()
    return data[:at] + b"\0\0\1" + unit + data[at:]


def with_subtitles(path, payload, descriptor, *, from_frame=0, every=5, programme=1):
    """Adds a stream to what `captioned` wrote in H.264, and to its tables from that frame on."""

    def entry(kind, pid, descriptors=b""):
        return bytes([kind]) + (0xE000 | pid).to_bytes(2) + (0xF000 | len(descriptors)).to_bytes(2) + descriptors

    def tables(listed):
        streams = {1: entry(STREAM_TYPES["libx264"], VIDEO_PID)}
        streams[programme] = streams.get(programme, b"") + entry(6, SUBTITLE_PID, descriptor) * listed
        pat = b"".join(number.to_bytes(2) + (0xE000 + MAP_PID + number).to_bytes(2) for number in streams)
        maps = (packets(MAP_PID + n, section(2, n, b"\xe1\0\xf0\0" + body)) for n, body in streams.items())
        return packets(0, section(0, 1, pat)) + b"".join(maps)

    data, parts, frame, counter = path.read_bytes(), [], 0, 0
    for packet in (data[at : at + PACKET] for at in range(0, len(data), PACKET)):
        pid = int.from_bytes(packet[1:3]) & 0x1FFF
        if pid == VIDEO_PID and packet[1] & 0x40:
            if frame % every == 0:
                parts.append(tables(frame >= from_frame))
            if frame % every == 1 and frame >= from_frame:
                pts = packet[packet.index(b"\0\0\1\xe0") + 9 :][:5]
                pes = b"\0\0\1\xbd" + (39 + len(payload)).to_bytes(2) + b"\x84\x80\x24" + pts + b"\xff" * 31 + payload
                for at in range(0, len(pes), 184):
                    header = b"\x47" + (SUBTITLE_PID | 0x4000 * (at == 0)).to_bytes(2) + bytes([0x10 | counter % 16])
                    parts.append((header + pes[at : at + 184]).ljust(PACKET, b"\xff"))
                    counter += 1
            frame += 1
        parts += [packet] * (pid == VIDEO_PID)
    path.write_bytes(b"".join(parts))
    return path
