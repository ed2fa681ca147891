import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
import trustme

from core.errors import InputError
from tests.support.agents import wait_for
from tests.support.chain import free_port
from tests.support.footage import QCIF, footage, h264, write
from tests.support.receiving import problem_with, receiving, take
from tests.support.senders import camera, ffmpeg
from tests.support.web import served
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
        with served(tmp_path) as url, behind_tls(int(url.rpartition(":")[2]), certificate) as port:
            yield f"https://localhost:{port}/{request.param}"

    return serve


def assert_read_with_a_warning(url):
    with receiving(url) as video:
        take(video, 1)
        (notice,) = wait_for(lambda: video.notices)
    assert (notice.code, "local issuer" in notice.message) == ("tls_unverified", True)


def assert_read_verified(url, ca_file):
    with receiving(url, InputOptions(input_ca=ca_file, input_verify=True)) as video:
        take(video, 1)
        assert video.notices == ()


def assert_refused(url, words, ca_file=None):
    with receiving(url, InputOptions(input_ca=ca_file, input_verify=True)) as video:
        problem_with(video, words)
        assert video.get(0) is None


def test_an_unknown_authority_is_a_warning_unless_verification_is_required(site, authority, ca_file):
    with site(authority.issue_cert("localhost")) as url:
        assert_read_with_a_warning(url)
        assert_refused(url, "local issuer")
        assert_read_verified(url, ca_file)


def test_a_certificate_for_another_name_is_refused(site, authority, ca_file):
    with site(authority.issue_cert("elsewhere.example")) as url:
        assert_refused(url, "mismatch", ca_file)


@pytest.mark.parametrize(("scheme", "words"), [("https", "local issuer"), ("http", "without TLS")])
def test_the_server_of_the_segments_is_verified_too(scheme, words, authority, ca_file, tmp_path):
    with served(tmp_path) as url:
        plain = int(url.rpartition(":")[2])
        with (
            behind_tls(plain, authority.issue_cert("localhost")) as good,
            behind_tls(plain, trustme.CA().issue_cert("localhost")) as bad,
        ):
            segment = f"{scheme}://localhost:{bad if scheme == 'https' else plain}/a.ts"
            (tmp_path / "a.m3u8").write_text(f"#EXTM3U\n#EXTINF:1,\n{segment}\n")
            assert_refused(f"https://localhost:{good}/a.m3u8", words, ca_file)


@pytest.mark.system
@pytest.mark.realtime
def test_rtsps(clip, authority, ca_file):
    with camera(clip) as plain, behind_tls(plain, authority.issue_cert("localhost")) as port:
        url = f"rtsps://viewer:s3cret@localhost:{port}/camera"
        assert_read_with_a_warning(url)
        assert_refused(url, "local issuer")
        assert_read_verified(url, ca_file)


@pytest.mark.system
@pytest.mark.realtime
def test_rtmps(clip, authority, ca_file):
    plain = free_port()
    sender = "-f", "flv", "-listen", "1", f"rtmp://127.0.0.1:{plain}/live/key"
    with behind_tls(plain, authority.issue_cert("localhost")) as port:
        url = f"rtmps://localhost:{port}/live/key"
        with ffmpeg(clip, *sender):
            assert_refused(url, "local issuer")
            assert_read_with_a_warning(url)
        with ffmpeg(clip, *sender):
            assert_read_verified(url, ca_file)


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
