"""Servers that are slow, or that say too much."""

import gzip
import time
import tracemalloc
from base64 import b64encode
from contextlib import closing

import pytest

from core.errors import InputError
from tests.support.footage import QCIF, footage, h264, write
from tests.support.receiving import problem_with, receiving, take
from tests.support.web import scripted, served
from video_io.inputs.location import locate
from video_io.inputs.transports.http import HttpClient, Resource

OK = b"HTTP/1.0 200 OK\r\n\r\n"
MAP, KEY = '#EXT-X-MAP:URI="slow"\n', '#EXT-X-KEY:METHOD=AES-128,URI="slow"\n'


@pytest.fixture
def short_deadlines(monkeypatch):
    for name in ("http.FETCH_S", "http.STREAM_S"):
        monkeypatch.setattr(f"video_io.inputs.transports.{name}", 0.3)


def trickle(start, piece):
    yield start
    while True:
        time.sleep(0.05)
        yield piece


def redirect_slowly():
    time.sleep(0.1)
    yield b"HTTP/1.0 302 Found\r\nLocation: /slow\r\n\r\n"


SLOW = {
    "body": lambda: trickle(OK, b"G"),
    "headers": lambda: trickle(b"HTTP/1.0 200 OK\r\nX: ", b"x"),
    "redirects": redirect_slowly,
    "a redirect's body": lambda: trickle(b"HTTP/1.0 302 Found\r\nLocation: /a.ts\r\n\r\n", b"x"),
    "file": lambda: trickle(b"HTTP/1.0 200 OK\r\nContent-Length: 999999\r\n\r\n" + bytes(16), b"x"),
}


@pytest.mark.parametrize(
    ("path", "playlist", "how", "what"),
    [
        *(("a.m3u8", "#EXTINF:0.1,\nslow\n", how, "a segment") for how in SLOW),
        ("a.m3u8", "#EXTINF:0.1,\nslow\n#EXT-X-ENDLIST", "body", "a segment"),
        ("a.m3u8", f"{KEY}#EXTINF:0.1,\na.ts\n", "body", "a key"),
        ("a.m3u8", f"{MAP}#EXTINF:0.1,\na.ts\n", "body", "a segment's header"),
        ("slow.m3u8", "", "body", "the playlist"),
        ("slow.mpd", "", "body", "the playlist"),
        *(("slow", "", how, "the video") for how in ("body", "headers", "file")),
    ],
)
@pytest.mark.usefixtures("short_deadlines")
def test_what_trickles_is_given_up(path, playlist, how, what):
    def answer(head):
        return SLOW[how]() if head.startswith("GET /slow") else [OK, f"#EXTM3U\n{playlist}".encode()]

    with scripted(answer) as url, receiving(f"{url}/{path}") as video:
        problem_with(video, f"{what} did not come in 0.3 s")


def manifest(periods=1, seconds=1, media="$Number$.m4s", inside=""):
    period = (
        f'<Period duration="PT{seconds}S"><AdaptationSet mimeType="video/mp4">{inside}<Representation id="a">'
        f'<SegmentTemplate media="{media}" duration="1"/></Representation></AdaptationSet></Period>'
    )
    return f"<MPD>{period * periods}</MPD>"


TOO_MUCH = {
    "segments of all periods": (lambda: manifest(500, 99_000), "100,000 segments"),
    "periods": (lambda: manifest(1001), "1,000 periods"),
    "long URLs": (lambda: manifest(1, 99_000, "x" * 15_000), "characters of URLs"),
    "one URL": (lambda: manifest(inside=f"<BaseURL>{'x' * 20_000}</BaseURL>"), "characters in one URL"),
    "fields": (lambda: manifest(media="$Time$" * 99), "fields in one template"),
    "representations": (lambda: manifest(inside="<Representation/>" * 5000), "200 elements"),
    "tags": (lambda: manifest(inside="<a/>" * 300_000), "250,000 tags"),
    "entities": (lambda: '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]>' + manifest(), "not a valid"),
    "HLS segments": (lambda: "#EXTM3U\n" + "a\n" * 100_001, "100,000 segments"),
    "HLS lines": (lambda: "#EXTM3U\n" + "#\r" * 600_000, "500,000 lines"),
    "a long range": (lambda: f"#EXTM3U\n#EXT-X-BYTERANGE:{10**30}@0\na.ts", "over 256 MB"),
    "an empty range": (lambda: "#EXTM3U\n#EXT-X-BYTERANGE:0@0\na.ts", "not a valid"),
    "codecs": (lambda: f'#EXTM3U\n#EXT-X-STREAM-INF:CODECS="{"mp4a" * 99},x",{"A" * 500_000}\nb', "404"),
}


@pytest.mark.parametrize("what", TOO_MUCH)
def test_a_manifest_past_a_limit_is_refused(what, tmp_path):
    text, words = TOO_MUCH[what]
    (tmp_path / "a").write_text(text())
    with served(tmp_path) as url, receiving(f"{url}/a") as video:
        problem_with(video, words)


@pytest.mark.parametrize(
    ("status", "codings", "words"),
    [("200 OK", 1, "over 1 MB"), ("200 OK", 2, "not by gzip once"), ("302 Found", 1, "TooManyRedirects")],
)
def test_a_compressed_reply_is_not_unpacked_past_the_limit(status, codings, words):
    body = bytes(30 << 20)
    for _ in range(codings):
        body = gzip.compress(body)
    head = f"HTTP/1.0 {status}\r\nLocation: /\r\nContent-Encoding: {', '.join(['gzip'] * codings)}\r\n\r\n"
    with scripted(lambda _: [head.encode() + body]) as url, closing(HttpClient(locate(url), None)) as http:
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=words):
                http.get(Resource(url), "it", 1 << 20)
            assert tracemalloc.get_traced_memory()[1] < 10 << 20
        finally:
            tracemalloc.stop()


def test_a_compressed_reply_is_read_whole():
    data = bytes(range(256)) * 1000
    reply = b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(data)
    with scripted(lambda _: [reply]) as url, closing(HttpClient(locate(url), None)) as http:
        assert http.get(Resource(url), "it", 1 << 20).data == data


@pytest.mark.parametrize("challenge", ["Basic", 'Digest realm="a", nonce="b", qop="auth"'])
def test_without_tls_a_password_goes_only_in_the_form_that_the_server_asks_for(challenge):
    heads = []

    def answer(head):
        heads.append(head)
        welcome = f"Authorization: {challenge.split()[0]}" in head
        return [OK + b"yes" if welcome else f"HTTP/1.0 401 No\r\nWWW-Authenticate: {challenge}\r\n\r\n".encode()]

    with scripted(answer) as url, closing(HttpClient(locate(url.replace("//", "//me:s3cret@")), None)) as http:
        assert http.get(Resource(url), "it", 99).data == b"yes"
    assert (b64encode(b"me:s3cret").decode() in "".join(heads)) == (challenge == "Basic")


def test_a_file_with_its_index_at_the_end_is_read_by_ranges(tmp_path):
    data = write(tmp_path / "a.mp4", footage(QCIF, 20), h264(1)).read_bytes()
    index_at, padding, starts = data.rindex(b"moov") - 4, 3 << 20, []
    data = data[:index_at] + padding.to_bytes(4) + b"free" + bytes(padding - 8) + data[index_at:]

    def answer(head):
        starts.append(start := int(head.partition("bytes=")[2].partition("-")[0] or 0))
        return [
            f"HTTP/1.0 {206 if start else 200} OK\r\nContent-Length: {len(data) - start}\r\n\r\n".encode(),
            data[start:],
        ]

    with scripted(answer) as url, receiving(f"{url}/a.mp4") as video:
        take(video, 20)
        problem_with(video, "has ended")
    assert (video.failure, max(starts) > padding) == (None, True)
