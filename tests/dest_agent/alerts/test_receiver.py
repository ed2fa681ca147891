import base64
import logging
import socket
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import pytest
import trustme
from standardwebhooks import Webhook, WebhookVerificationError

from dest_agent.alerts.receiver import Receiver
from dest_agent.alerts.settings import WebhookConfig
from tests.support.hooks import NOON, PATH, SECRET, Hook

BODY = '{"text": "Köln"}'.encode()
NEXT_SECRET = "whsec_" + base64.b64encode(bytes(range(25))).decode().rstrip("=")


@pytest.fixture
def post(caplog):
    caplog.set_level(logging.INFO)

    def post(url, now=None, timeout_s=10, **keys):
        answer = Receiver(WebhookConfig(url=url, **keys)).post("msg_1", BODY, now or datetime.now(UTC), timeout_s)
        assert "hunter2" not in answer.words + caplog.text
        return answer

    return post


@contextmanager
def talking(pieces):
    """A server that sends these to its one caller, 20 ms apart."""

    def talk():
        with suppress(OSError), server.accept()[0] as caller:
            caller.recv(65536)
            for piece in pieces:
                caller.sendall(piece)
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=talk, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}{PATH}"


def test_the_specifications_library_verifies_a_post_with_either_secret_and_nothing_else(post):
    with Hook() as hook:
        assert post(hook.url, secret=[SECRET, NEXT_SECRET]).taken
    (got,) = hook.posts
    assert got.verified(SECRET) == got.verified(NEXT_SECRET) == {"text": "Köln"}
    assert (got.path, got.headers["webhook-id"], got.headers["content-type"]) == (PATH, "msg_1", "application/json")
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(got.body + b" ", got.headers)
    with pytest.raises(WebhookVerificationError):
        got.verified("whsec_" + "A" * 32)


def test_with_no_secret_there_is_no_signature_and_a_password_in_the_url_is_used(post):
    with Hook() as hook:
        post(hook.url.replace("//", "//ops:hunter2%40@"))
    assert "webhook-signature" not in hook.posts[0].headers
    assert base64.b64decode(hook.posts[0].headers["authorization"].removeprefix("Basic ")) == b"ops:hunter2@"


def test_a_redirect_is_a_failure_and_is_not_followed(post):
    with Hook() as elsewhere, Hook((307, {"Location": elsewhere.url})) as hook:
        answer = post(hook.url)
    assert (answer.taken, answer.status, elsewhere.posts) == (False, 307, [])
    assert "Redirects are not followed" in answer.words


def test_a_proxy_is_used_only_if_it_is_named(post, monkeypatch):
    with Hook() as hook, Hook() as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.port}")
        post(hook.url)
        post(hook.url, proxy=f"http://127.0.0.1:{proxy.port}")
    assert ([got.path for got in hook.posts], [got.path for got in proxy.posts]) == ([PATH], [hook.url])


@pytest.mark.parametrize(("header", "wait_s"), [("7", 7), ("Mon, 05 Jan 2026 12:02:00 GMT", 120), ("soon", 0)])
def test_retry_after_is_read(post, header, wait_s):
    with Hook((429, {"Retry-After": header})) as hook:
        assert post(hook.url, NOON).retry_after_s == wait_s


def test_a_certificate_is_verified(post, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Hook(tls=tls) as hook:
        assert post(hook.url).words.startswith("Its certificate cannot be verified: unable to get local issuer")
        assert hook.posts == []
        assert post(hook.url, ca=tmp_path / "ca.pem").taken


def test_a_failure_is_named(post):
    with Hook(up=False) as hook:
        assert post(hook.url).words == "Connection refused."
    with talking([f"I know nothing of {PATH}\r\n\r\n".encode()]) as url:
        assert post(url).words == "It hung up, or did not answer in HTTP."


def test_an_answer_that_trickles_is_given_up_and_a_body_is_not_waited_for(post):
    with talking([b"HTTP/1.1 200 OK\r\n", *[b"a: b\r\n"] * 500]) as url:
        assert post(url, timeout_s=0.2).words == "No answer within 0.2 s."
    with talking([b"HTTP/1.1 200 OK\r\n\r\n", *[b"more"] * 1000]) as url:
        assert post(url).taken
