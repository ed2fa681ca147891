import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import datetime
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
import trustme

from core.errors import InputError
from tests.support.chain import free_port
from tests.support.footage import QCIF, footage, h264, write
from tests.support.receiving import problem_with, receiving, take
from tests.support.senders import camera, ffmpeg
from tests.support.web import port_of, scripted, served
from video_io.inputs.options import InputOptions
from video_io.live.input import LiveInput


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture
def ca_file(authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return str(tmp_path / "ca.pem")


@contextmanager
def behind_tls(port, certificate):
    """Another port, which leads to this one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate.configure_cert(context)

    class Tunnel(BaseRequestHandler):
        def handle(self):
            with suppress(OSError), context.wrap_socket(self.request, server_side=True) as outer:
                if not (data := outer.recv(1 << 16)):
                    return
                with socket.create_connection(("127.0.0.1", port)) as inner:
                    to = inner
                    while data:
                        to.sendall(data)
                        ready = select.select([outer, inner], [], [])[0][0]
                        data, to = ready.recv(1 << 16), inner if ready is outer else outer

    with ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.fixture(params=["a.ts", "a.m3u8"])
def site(request, tmp_path):
    write(tmp_path / "a.ts", footage(QCIF, 30), h264(30))
    (tmp_path / "a.m3u8").write_text("#EXTM3U\n#EXTINF:1,\na.ts\n#EXT-X-ENDLIST\n")

    @contextmanager
    def serve(certificate):
        with served(tmp_path) as url, behind_tls(port_of(url), certificate) as port:
            yield f"https://localhost:{port}/{request.param}"

    return serve


def assert_read(url, **options):
    with receiving(url, InputOptions(**options)) as video:
        take(video, 1)
        assert video.notices == ()


def assert_refused(url, words, ca_file=None, **options):
    with receiving(url, InputOptions(input_ca=ca_file, **options)) as video:
        assert "s3cret" not in problem_with(video, words)
        assert video.get(0) is None


def test_an_unknown_authority_is_refused_unless_verifying_is_turned_off(site, authority, ca_file):
    with site(authority.issue_cert("localhost")) as url:
        assert_refused(url, "local issuer")
        assert_read(url, input_verify=False)
        assert_read(url, input_ca=ca_file)


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
@pytest.mark.parametrize("scheme", ["https", "rtsps", "rtmps"])
@pytest.mark.parametrize("fault", ["issuer", "mismatch", "expired"])
def test_a_server_that_fails_is_sent_nothing(scheme, host, fault, authority, ca_file):
    past = {"not_before": datetime(2001, 1, 1), "not_after": datetime(2002, 1, 1)} if fault == "expired" else {}
    issuer = trustme.CA() if fault == "issuer" else authority
    certificate = issuer.issue_cert("elsewhere.example" if fault == "mismatch" else host, **past)
    words = "out of date" if fault == "expired" and scheme != "https" else fault
    with socket.create_server(("127.0.0.1", 0)) as inner, behind_tls(inner.getsockname()[1], certificate) as port:
        assert_refused(f"{scheme}://me:s3cret@{host}:{port}/live/s3cret", words, ca_file)
        assert not select.select([inner], [], [], 0)[0]


@pytest.mark.parametrize("scheme", ["rtsps", "rtmps"])
def test_the_systems_authorities_are_trusted_and_an_address_may_be_the_name(scheme, authority, ca_file, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", ca_file)
    with (
        socket.create_server(("127.0.0.1", 0)) as inner,
        behind_tls(inner.getsockname()[1], authority.issue_cert("127.0.0.1")) as port,
        receiving(f"{scheme}://127.0.0.1:{port}/live/key"),
    ):
        assert select.select([inner], [], [], 30)[0]


@pytest.mark.parametrize(("scheme", "words"), [("https", "local issuer"), ("http", "without TLS")])
def test_a_redirect_is_verified_too(scheme, words, authority, ca_file, tmp_path):
    asked = []
    with served(tmp_path, asked) as url, behind_tls(port_of(url), trustme.CA().issue_cert("localhost")) as bad:
        to = f"{scheme}://localhost:{bad if scheme == 'https' else port_of(url)}/s3cret.ts"
        with (
            scripted(lambda _: [f"HTTP/1.0 302 Found\r\nLocation: {to}\r\n\r\n".encode()]) as front,
            behind_tls(port_of(front), authority.issue_cert("localhost")) as good,
        ):
            assert_refused(f"https://localhost:{good}/live.ts", words, ca_file)
    assert asked == []


@pytest.mark.parametrize(("scheme", "words"), [("rtsps", "issuer"), ("rtsp", "without TLS")])
def test_an_rtsp_redirect_is_verified_too(scheme, words, authority, ca_file, monkeypatch):
    monkeypatch.setattr("video_io.live.receiver.OPEN_S", 1.0)
    heads = []
    with (
        scripted(lambda head: heads.append(head) or []) as plain,
        behind_tls(port_of(plain), trustme.CA().issue_cert("localhost")) as bad,
    ):
        to = f"{scheme}://localhost:{bad if scheme == 'rtsps' else port_of(plain)}/a"
        with (
            scripted(lambda _: [f"RTSP/1.0 302 Moved\r\nCSeq: 1\r\nLocation: {to}\r\n\r\n".encode()]) as front,
            behind_tls(port_of(front), authority.issue_cert("localhost")) as good,
        ):
            assert_refused(f"rtsps://me:s3cret@localhost:{good}/a", words, ca_file)
    assert heads == []


PLAYLISTS = {
    "segment": ("#EXTINF:1,\n{other}/a.ts", None),
    "key": ('#EXT-X-KEY:METHOD=AES-128,URI="{other}/key"\n#EXTINF:1,\nhere.ts', None),
    "SAMPLE-AES": (
        '#EXT-X-TARGETDURATION:1\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI="{other}/key"\n#EXTINF:1,\nhere.ts',
        None,
    ),
    "another rendition": ("#EXT-X-STREAM-INF:BANDWIDTH=1\n{other}/b.m3u8", 0),
}


@pytest.mark.parametrize("listed", PLAYLISTS)
@pytest.mark.parametrize(("scheme", "words"), [("https", "local issuer"), ("http", "without TLS")])
def test_all_that_a_playlist_lists_is_verified_too(listed, scheme, words, authority, ca_file, tmp_path):
    lines, stream = PLAYLISTS[listed]
    asked = []
    (tmp_path / "here.ts").write_bytes(bytes(1600))
    with (
        served(tmp_path, asked) as url,
        behind_tls(port_of(url), authority.issue_cert("localhost")) as good,
        behind_tls(port_of(url), trustme.CA().issue_cert("localhost")) as bad,
    ):
        other = f"{scheme}://localhost:{bad if scheme == 'https' else port_of(url)}"
        (tmp_path / "a.m3u8").write_text(f"#EXTM3U\n{lines.format(other=other)}\n")
        assert_refused(f"https://localhost:{good}/a.m3u8", words, ca_file, stream=stream)
    assert set(asked) <= {"/a.m3u8", "/here.ts"}


@pytest.mark.system
@pytest.mark.realtime
def test_rtsps(clip, authority, ca_file):
    with camera(clip) as plain, behind_tls(plain, authority.issue_cert("localhost")) as port:
        url = f"rtsps://viewer:s3cret@localhost:{port}/camera"
        assert_read(url, input_verify=False)
        assert_refused(url, "issuer")
        assert_read(url, input_ca=ca_file)


@pytest.mark.system
@pytest.mark.realtime
def test_rtmps(clip, authority, ca_file):
    plain = free_port()
    sender = "-f", "flv", "-listen", "1", f"rtmp://127.0.0.1:{plain}/live/key"
    with behind_tls(plain, authority.issue_cert("localhost")) as port:
        url = f"rtmps://localhost:{port}/live/key"
        with ffmpeg(clip, *sender):
            assert_refused(url, "issuer")
            assert_read(url, input_verify=False)
        with ffmpeg(clip, *sender):
            assert_read(url, input_ca=ca_file)


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("udp://127.0.0.1:9000", {"input_verify": True}, "has no certificate"),
        ("https://127.0.0.1:9000", {"input_ca": "/dev/null"}, "Check --input-ca"),
    ],
)
def test_options_that_cannot_work_are_refused_at_once(url, options, words):
    with pytest.raises(InputError, match=words):
        LiveInput(url, InputOptions(**options))
