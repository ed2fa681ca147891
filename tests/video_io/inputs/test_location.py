import pytest

from core.errors import InputError
from video_io.inputs.location import Kind, locate, redact


@pytest.mark.parametrize(
    ("text", "redacted"),
    [
        ("rtsp://admin:s3cret@camera/live", "rtsp://***@camera/live"),
        ("rtsp://admin:s3 c/r@et@camera/live", "rtsp://***@camera/live"),
        ("http://camera/a.m3u8?X-Amz-Signature=s3cret&size=2", "http://camera/a.m3u8?X-Amz-Signature=***&size=2"),
        ("rtsp://camera/user=admin&password=s3cret&channel=1", "rtsp://camera/user=admin&password=***&channel=1"),
        ("rtmp://me:s3cret@ingest/live/s3cret", "rtmp://***@ingest/live/***"),
        ("srt://host:9000?passphrase=s3 cr@et&latency=200000", "srt://***&latency=200000"),
        ("srt://host:9000?streamid=read:cam:me:s3cret", "srt://host:9000?streamid=***"),
        ("rist://@host:9000?secret=s3cret&aes-type=128", "rist://@host:9000?secret=***&aes-type=128"),
        ("udp://@239.0.0.1:5000", "udp://@239.0.0.1:5000"),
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


def test_a_scheme_may_be_in_capitals():
    assert locate("RTSP://Camera/Live").text == "rtsp://Camera/Live"


@pytest.mark.parametrize(
    "name", ["ftp://me:s3cret@host/a", "ftp://host?passphrase=s3cret", "rtsp:/me:s3cret@host", "", "a\0"]
)
def test_refusals_hold_no_password(name):
    with pytest.raises(InputError) as refusal:
        locate(name)
    assert "s3cret" not in str(refusal.value)
