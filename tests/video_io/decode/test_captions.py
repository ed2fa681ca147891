"""Captions through real codecs and demuxers, in files and live."""

import os
import threading

import av
import pytest

from core.media.picture import NO_CAPTIONS, Captions
from tests.support import captions as made
from tests.support.captions import DVB_DESCRIPTOR, TELETEXT_DESCRIPTOR, captioned, dvb, teletext, with_subtitles
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions
from video_io.live.input import LiveInput

SUBTITLES = {
    "dvb": (dvb(), DVB_DESCRIPTOR, Captions.DVB_SUBTITLES),
    "dvb that only clears": (dvb(text=False), DVB_DESCRIPTOR, NO_CAPTIONS),
    "teletext by its page": (teletext(), TELETEXT_DESCRIPTOR, Captions.TELETEXT),
    "teletext by its unit": (teletext(subtitle_page=False, unit=3), TELETEXT_DESCRIPTOR, Captions.TELETEXT),
    "blank teletext": (teletext(b"\x0b\x0b  \x0a"), TELETEXT_DESCRIPTOR, NO_CAPTIONS),
    "teletext news": (teletext(subtitle_page=False), TELETEXT_DESCRIPTOR, NO_CAPTIONS),
}


def kinds(pictures):
    return Captions(sum({kind.value for picture in pictures for kind in picture.captions}))


@pytest.mark.parametrize("codec", made.STREAM_TYPES)
def test_closed_captions_come_with_their_own_picture_and_padding_is_none(tmp_path, codec):
    sent = {3: made.COMMANDS, 5: made.XDS, 8: made.CEA_608, 10: made.CEA_708, 13: made.CEA_608 + made.CEA_708}
    path = captioned(tmp_path / "cc.ts", lambda index: sent.get(index, b"") + made.PADDING, codec, frames=16)
    found = {picture.index: picture.captions for picture in VideoFile(path) if picture.captions}
    assert found == {8: Captions.CEA_608, 10: Captions.CEA_708, 13: Captions.CEA_608 | Captions.CEA_708}


@pytest.mark.parametrize("name", SUBTITLES)
def test_a_files_subtitles_count_where_they_have_text(tmp_path, name):
    payload, descriptor, kind = SUBTITLES[name]
    assert kinds(VideoFile(with_subtitles(captioned(tmp_path / "s.ts"), payload, descriptor))) == kind


def test_another_programmes_subtitles_do_not_count(tmp_path):
    assert not kinds(VideoFile(with_subtitles(captioned(tmp_path / "s.ts"), dvb(), DVB_DESCRIPTOR, programme=2)))


def test_dvb_subtitles_are_found_in_matroska(tmp_path):
    stream = with_subtitles(captioned(tmp_path / "s.ts"), dvb(), DVB_DESCRIPTOR)
    with av.open(stream) as source, av.open(tmp_path / "s.mkv", "w") as output:
        copies = [output.add_stream_from_template(each) for each in source.streams]
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = copies[packet.stream_index]
            output.mux(packet)
    assert kinds(VideoFile(tmp_path / "s.mkv")) == Captions.DVB_SUBTITLES


@pytest.mark.parametrize("name", ["dvb", "teletext by its page", "teletext news"])
@pytest.mark.parametrize(("programme", "from_frame"), [(None, 0), (1, 25)], ids=["demuxed", "joining later"])
def test_live_subtitles_are_seen(tmp_path, name, programme, from_frame):
    payload, descriptor, kind = SUBTITLES[name]
    path = captioned(tmp_path / "s.ts", lambda index: made.CEA_608, frames=50)
    data = with_subtitles(path, payload, descriptor, from_frame=from_frame).read_bytes()
    pipe, pictures = tmp_path / "pipe", []
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    video = LiveInput(pipe, InputOptions(programme=programme))
    video.start()
    try:
        while len(pictures) < 45 and (arrival := video.get(20)):
            pictures.append(arrival.picture)
    finally:
        video.close()
    assert kinds(pictures) == kind | Captions.CEA_608
