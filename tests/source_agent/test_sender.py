import time

import httpx

from source_agent.connection import trust
from source_agent.sender import Sender
from tests.support.agents import wait_for
from tests.support.web import scripted


def test_a_destination_that_trickles_its_reply_is_tried_again(monkeypatch):
    monkeypatch.setattr("source_agent.sender.EXCHANGE_S", 0.2)
    heads = []

    def answer(head):
        heads.append(head)
        yield b"HTTP/1.1 204 No Content\r\nX: "
        while True:
            time.sleep(0.05)
            yield b"x"

    with scripted(answer) as url:
        sender = Sender(httpx.URL(url), None, trust(None, needed=False), 1, lambda: (0.0, 0))
        sender.start()
        wait_for(lambda: len(heads) > 1)
        sender.finish()
        sender.join(5)
