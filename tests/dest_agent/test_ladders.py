"""One table for every rendition of a master."""

import pytest
from pydantic import ValidationError

from dest_agent.agent import DestAgent
from dest_agent.config import DestConfig
from dest_agent.ladders import with_renditions
from tests.support.agents import wait_for
from tests.support.hooks import SECRET, Hook
from tests.support.origin import master, origin, playlist
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.transports.opener import rendition_names

WEB = {"name": "web", "input": "http://127.0.0.1:9/all.m3u8", "renditions": "all"}
SIZES = ["1280x720", "640x360", "640x360-2"]


def plain(name, **more):
    return {"name": name, "input": "udp://127.0.0.1:9", "source": "web"} | more


def links(*tables, **listed):
    return {link.name: link for link in with_renditions(DestConfig(links=tables), listed).links}


def ladder(*sizes):
    return master(*((f"BANDWIDTH={9 - at},RESOLUTION={size}", f"{at}.m3u8") for at, size in enumerate(sizes)))


def test_renditions_are_named_by_size():
    hls = ladder("640x360", "1280x720", "640x360") + '\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="mp4a.40.2"\nsound.m3u8'
    sizes = "".join(f'<Representation width="{16 * n}" height="{9 * n}" bandwidth="1"/>' for n in (40, 80, 40))
    dash = f'<MPD><Period><AdaptationSet contentType="video">{sizes}</AdaptationSet></Period></MPD>'
    with origin({"hls": hls, "dash": dash, "one": playlist(0)}) as server:
        found = [rendition_names(locate(f"{server.url}/{name}"), InputOptions()) for name in ("hls", "dash", "one")]
    assert found == [SIZES, SIZES, []]


def test_each_rendition_has_the_tables_settings():
    found = links(plain("encoder"), WEB | {"after": "encoder", "limits": {"delay_ms": {"max": 9}}}, web=SIZES)
    assert [*found] == ["encoder", *(f"web-{size}" for size in SIZES)]
    link = found["web-640x360-2"]
    assert (link.source_name, link.ladder, link.after, link.options.rendition) == ("web", "web", "encoder", "640x360-2")
    assert link.limits


@pytest.mark.parametrize(
    ("after", "sizes", "meant"),
    [
        ("web-640x360", SIZES, "web-640x360"),
        ("web", SIZES, "web-1280x720"),
        ("web-640x360", [], "web"),
        ("web-64x36", SIZES, "web-64x36"),
    ],
)
def test_another_link_may_come_after_a_rendition(after, sizes, meant):
    found = links(WEB, plain("player", after=after), web=sizes)
    assert found[found["player"].after].name == meant


def test_two_ladders_are_paired_size_by_size():
    spare = WEB | {"name": "spare", "source": "web", "backup_of": "web"}
    found = links(WEB, spare, web=SIZES, spare=["640x360", "320x180"])
    assert (found["spare-640x360"].backup_of, found["spare-320x180"].backup_of) == ("web-640x360", None)


def test_the_limit_on_links_holds(caplog):
    found = links(WEB, *(plain(f"n{number}") for number in range(62)), web=SIZES)
    assert (len(found), "web-640x360-2" in found) == (64, False)
    assert "renditions are not watched" in caplog.text


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([WEB | {"input": "udp://127.0.0.1:9"}], "URL of an HLS or DASH master"),
        ([WEB | {"stream": 1}], "Remove one or the other"),
        ([WEB | {"name": "w" * 45}], "at most 44"),
        ([WEB, plain("web-640x360")], "name of a rendition"),
        ([WEB, plain("player", after="web-large")], "no link is named"),
        ([WEB | {"after": "player"}, plain("player", after="web-640x360")], "form a loop"),
    ],
)
def test_a_bad_table_is_refused(tables, words):
    with pytest.raises(ValidationError, match=words):
        DestConfig(links=tables)


@pytest.mark.system
def test_a_master_that_is_down_pages_and_is_then_followed(tmp_path, monkeypatch):
    for name in ("POLL_S", "RETRY_S"):
        monkeypatch.setattr(f"dest_agent.ladders.{name}", 0.1)
    for name in ("incidents.log.STARTING_S", "alerts.policy.STARTING_S", "alerts.policy.SETTLE_S"):
        monkeypatch.setattr(f"dest_agent.{name}", 1.0)
    with origin({}) as server, Hook() as hook:
        window = {"links": ["web", "web-64x36"], "start": "2001-01-01T00:00:00Z", "end": "2001-01-01T01:00:00Z"}
        config = DestConfig(
            data_dir=tmp_path,
            links=[WEB | {"input": f"{server.url}/all.m3u8"}],
            webhooks=[{"url": hook.url, "secret": SECRET, "links": ["web"]}],
            maintenance=[window],
        )
        agent = DestAgent(config)
        agent.start()

        def told_of(link):
            return [
                post.json
                for post in hook.posts
                if post.json["data"]["kind"] == "no_video" and link in post.json["data"]["link"]
            ]

        try:
            assert "404" in wait_for(lambda: told_of("web"))[0]["text"]
            server.files["all.m3u8"] = ladder("640x360", "320x180")
            wait_for(lambda: [*agent.links] == ["web-640x360", "web-320x180"])
            wait_for(lambda: [told["data"]["link"] for told in told_of("web")].count("web") == 2)  # its end
            kept = agent.links["web-640x360"]
            wait_for(lambda: told_of("web-"))  # their playlists are missing
            server.files["all.m3u8"] = ladder("640x360", "160x90")
            wait_for(lambda: [*agent.links] == ["web-640x360", "web-160x90"])
            del server.files["all.m3u8"]
            assert str(agent.apply(config)) == "Every link goes on as it was."
            assert agent.links["web-640x360"] is kept
        finally:
            agent.stop()
