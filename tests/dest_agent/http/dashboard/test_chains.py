"""Chains in Chromium: an idle one as a real agent gives it, and twenty links' results that are put in its place."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from dest_agent.models import LinkList, LiveEvent
from tests.support.agents import DestProcess
from tests.support.hooks import live_result

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=alert(1)>"
LINK = '[[links]]\nname = "{}"\ninput = "{}"\nsource = "studio"\n{}\n'
LONG = "contribution-encoder-manchester-to-london-primary-path-0001"


def incident(kind, origin, lasted_s=42, **fields):
    began = datetime.now(UTC) - timedelta(seconds=lasted_s)
    usual = {"id": f"{kind} at {origin}", "message": f"About {kind}.", "open": True}
    return LiveEvent(time=began, kind=kind, duration_s=lasted_s, origin=origin, **usual | fields)


def following(root):
    return root.model_copy(update={"id": f"after {root.id}", "cause": root.id})


def point(name, source, after, hop_ms, delay_ms, status="locked", *incidents, hop=None, **fields):
    figures = {"delay_ms": hop_ms, "gain": 1.0, "psnr_db": -2.4 if after else 44.1} if status == "locked" else {}
    return live_result(
        status,
        link=name,
        delay_ms=delay_ms,
        source_name=source,
        hop={"after": after, **figures, **(hop or {})},
        incidents=[each.model_copy(update={"link": name}) for each in incidents],
        **fields,
    )


def twenty_links():
    freeze, opt_out = incident("freeze", "transcoder"), incident("other_content", "opt-out", 200, planned=True)
    dead_air, far = incident("source_black", None, 15), incident("black", "uplink", 7)
    late = incident("limit", MARKUP, 9000, figure="lip_sync_ms")
    return [
        point("encoder", "news", None, 200, 200, hop={"gain": 0.9}),
        point("transcoder", "news", "encoder", 320, 520, "frozen", freeze),
        point("packager", "news", "transcoder", 2000, 2520, "frozen", following(freeze)),
        point("cdn", "news", "packager", 6000, 8520, "frozen", following(freeze)),
        point("mezzanine", "sport", None, 120, 120),
        *(point(f"ott {size}", "sport", "mezzanine", 18200, 18320) for size in ("1920x1080", "1280x720", "960x540")),
        point("ott 640x360", "sport", "mezzanine", 0, 0, "no_video", incident("no_video", "ott 640x360", 3)),
        point(LONG, LONG, None, 80, 80),
        point("satellite", LONG, None, 620, 620, backup={"of": LONG, "skew_ms": 540}),
        point(MARKUP, LONG, LONG, 40, 120, "locked", late, hop={"lip_sync_ms": 80}),
        point("network", "regional", None, 160, 160),
        point("opt-out", "regional", "network", 0, 0, "mismatch", opt_out, planned=True),
        point("قناة 2", "regional", "opt-out", 0, 0, "mismatch", following(opt_out)),
        point("film main", "film", None, 0, 0, "still", dead_air),
        point("film web", "film", "film main", 0, 0, "still", following(dead_air)),
        point("headend", "kids", "downlink", 0, 0, "mismatch", following(far), after_agent="teleport.example:8710"),
        point(
            "lobby",
            "lobby",
            None,
            *(0, 0, "no_features"),
            incident("no_features", "lobby", 65),
            incident("freeze", "lobby", 4, referenced=False),
        ),
        point("radio-cam", "radio-cam", None, 95, 95),
    ]


@pytest.fixture(scope="module")
def dest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chains")
    config = folder / "links.toml"
    config.write_text(LINK.format("a", folder / "a", "") + LINK.format("b", folder / "b", 'after = "a"'))
    with DestProcess(folder, "--config", config) as dest:
        yield dest


@pytest.fixture
def agent_url(dest):
    return dest.url


def serve(page, links):
    def answer(route):
        now = [link.model_copy(update={"time": datetime.now(UTC)}) for link in links]
        route.fulfill(body=LinkList(links=now).model_dump_json())

    page.route("**/v1/links", answer)
    page.goto("/")
    expect(page.locator(".chain .tile")).to_have_count(len(links))


def tile(page, name):
    return page.locator(".tile").filter(has=page.locator(".name").get_by_text(name, exact=True))


def hop_to(page, name):
    return tile(page, name).locator("xpath=preceding-sibling::div")


def test_an_agents_own_chain_is_drawn_and_a_point_opens(page):
    page.goto("/")
    expect(page.locator(".chain .name")).to_have_text(["studio", "a", "b"])
    expect(page.locator(".root .fault")).to_contain_text("No features")
    expect(hop_to(page, "a")).to_contain_text("No video")
    expect(tile(page, "b")).to_contain_text("No video from \u2068a")
    tile(page, "b").click()
    expect(page.locator("#hop")).to_contain_text("Hop after a")
    expect(page.locator("#events li", has_text="No video")).to_contain_text("from \u2068a")


def test_a_link_that_follows_another_agents_of_its_own_name_is_drawn_after_it(browser, dest, tmp_path):
    config = tmp_path / "links.toml"
    after = f'after = "{dest.url}/v1/links/a"'
    config.write_text(LINK.format("a", tmp_path / "a", after) + LINK.format("c", tmp_path / "c", 'after = "a"'))
    with DestProcess(tmp_path, "--config", config) as later, browser.new_page() as page:
        page.goto(later.url)
        expect(page.locator(".remote")).to_contain_text(f"On 127.0.0.1:{dest.port}")
        expect(page.locator(".remote .fault")).to_contain_text("No video")
        expect(hop_to(page, "a").locator(".fault")).to_have_count(0)


def test_each_fault_is_marked_once_where_it_began(page):
    serve(page, twenty_links())
    marks = {
        "transcoder": (r"Freeze, [4-9]\d\ss", "bad"),
        "ott 640x360": (r"No video, \d+\ss", "bad"),
        MARKUP: (r"Lip-sync limit, 2\.5\sh", "bad"),
        "opt-out": (r"Other content, 3\smin, planned", "planned"),
        "lobby": (r"Freeze, \d+\ss, no reference", "wait"),
    }
    for name, (words, tone) in marks.items():
        expect(hop_to(page, name).locator(".fault")).to_have_text(re.compile(f"^{words}$"))
        expect(hop_to(page, name)).to_have_attribute("data-tone", tone)
    expect(page.locator(".hop .fault")).to_have_count(len(marks))
    expect(page.locator(".node .fault")).to_have_text(
        [re.compile(words) for words in (r"^Source black, \d+\ss$", r"^Black, \d+\ss, at uplink$", "^No features")]
    )
    expect(tile(page, "cdn")).to_contain_text("Freeze from \u2068transcoder")
    expect(tile(page, "opt-out")).to_have_attribute("data-tone", "planned")
    expect(tile(page, "satellite")).to_contain_text("Backup, skew +540 ms")
    expect(hop_to(page, "encoder")).to_have_text("+200.0 msGain ×0.90PSNR 44.1 dB")  # noqa: RUF001
    assert page.locator("main img").count() == 0


def test_twenty_links_fit_a_wall_and_a_phones_width_with_a_ladder_side_by_side(page):
    serve(page, twenty_links())
    overflow = """[document.documentElement, ...document.querySelectorAll(".chain")]
        .map((box) => box.scrollWidth - box.clientWidth)"""
    assert set(page.evaluate(overflow)) == {0}
    assert page.evaluate("document.documentElement.scrollHeight") == page.viewport_size["height"]
    before, first, second = (tile(page, name).bounding_box() for name in ("mezzanine", "ott 1280x720", "ott 960x540"))
    assert before["x"] + before["width"] < first["x"] == second["x"]
    page.set_viewport_size({"width": 360, "height": 740})
    assert set(page.evaluate(overflow)) == {0}
