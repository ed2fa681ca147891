import pytest

import rrcal
from core.errors import InputError
from tests.support.footage import clip_path
from video_io.inputs.location import Kind, locate, redact


@pytest.mark.parametrize(
    ("text", "redacted"),
    [
        ("rtsp://admin:s3cret@camera/live", "rtsp://camera"),
        ("rtmp://h/s3cret", "rtmp://h"),
        ("http://h:8080/live/user/s3cret/1.ts", "http://h:8080"),
        ("https://[::1]:8443?hdnts=s3cret#s3cret", "https://[::1]:8443"),
        ("https://cdn.example/live_1@s3cret/a.m3u8?jwt=s3cret", "https://cdn.example"),
        ("srt://10.0.0.1:9000?passphrase=s3 cr@et&latency=200000", "srt://10.0.0.1:9000"),
        ("rist://@0.0.0.0:9000?secret=s3c@ret", "rist://0.0.0.0:9000"),
        ("udp://@239.0.0.1:5000", "udp://239.0.0.1:5000"),
        ("rtsp://admin:s3 c/r@et@camera/live", "rtsp://..."),
        ("rtsp://admin:1234/5@camera/live", "rtsp://..."),
        ("rtsp://admin:p@ss/word@camera/live", "rtsp://..."),
        ("rtmp://host:1935 s3cret", "rtmp://..."),
        ("rtmp:/host/live/s3cret", "rtmp://host"),
        ("me:s3cret@host/a.ts?jwt=s3cret", "...host/a.ts?..."),
        ("me@work/clip.mp4", "me@work/clip.mp4"),
    ],
)
def test_redact(text, redacted):
    assert redact(text) == redacted


@pytest.mark.parametrize("name", ["rtp:take 1.mp4", "concat:a|b", "frame%03d.png", "pipe:0"])
def test_a_file_is_a_file_whatever_its_name_looks_like(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).touch()
    assert locate(name).kind is Kind.FILE


def test_a_url_given_as_a_feature_file_is_not_shown():
    with pytest.raises(InputError, match=r"^https://host: No such file"):
        rrcal.calibrate("https://me:s3cret@host/s3cret.rrf", clip_path("carphone_pristine"))


def test_a_scheme_may_be_in_capitals():
    assert locate("RTSP://Camera/Live").text == "rtsp://Camera/Live"


@pytest.mark.parametrize(
    "name", ["ftp://me:s3cret@host/a", "ftp://host?passphrase=s3cret", "rtsp:/me:s3cret@host", "", "a\0"]
)
def test_refusals_hold_no_password(name):
    with pytest.raises(InputError) as refusal:
        locate(name)
    assert "s3cret" not in str(refusal.value)
