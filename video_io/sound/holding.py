"""Keeps a file's sound from overtaking its pictures inside the decoder.

Frame threads hold back a picture for each core. Sound that passed them would leave in an earlier feature message,
and the same file would give other features, and other last digits, on another machine.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from video_io.inputs.demuxer import Packet

MAX_HELD = 2000  # packets; sound may go on long after the last picture


class _Entered(NamedTuple):
    """A packet of video that has gone into the decoder."""

    dts: int | None


class HeldSound:
    def __init__(self) -> None:
        self._held: deque[Packet | _Entered] = deque()  # in the file's order

    def add_sound(self, packet: Packet) -> Iterator[Packet]:
        """Gives what can wait no longer."""
        self._held.append(packet)
        return self._release(len(self._held) - MAX_HELD)

    def add_video(self, packet: Packet) -> None:
        self._held.append(_Entered(packet.dts))

    def before(self, dts: int | None) -> Iterator[Packet]:
        """The sound that a decoder without threads would have passed when it gave out a frame.

        With threads or without, FFmpeg gives a frame the `dts` of the packet that brought it out, which may be None.
        One that the end of the file brought out matches no packet, and is after all of the sound.
        """
        entered = (at for at, one in enumerate(self._held) if isinstance(one, _Entered) and one.dts == dts)
        return self._release(next(entered, len(self._held)))

    def rest(self) -> Iterator[Packet]:
        return self._release(len(self._held))

    def _release(self, count: int) -> Iterator[Packet]:
        released = [self._held.popleft() for _ in range(count)]
        return (one for one in released if not isinstance(one, _Entered))
