"""The dashboard in Chromium, against a real destination agent that asks for its read token."""

import re
import signal
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from core.results.reasons import REASONS
from tests.support.agents import wait_for
from tests.support.chain import FEATURE_TOKEN, READ_TOKEN, locked_chain

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=alert(1)>"
ODD_NAME = f'{MARKUP} "é" ?a=b&c#d %41+\''
FAULTS = ("--delay", 0.5, "--shift", "4,-2", "--gain", 0.9, "--offset", 6, "--at", "6:freeze=1", "--repeat", 15)
SOUND_FAULTS = ("--lip-sync", 0.08, "--sound-gain", -6, "--swap-channels")
DASH = "—"
PHONE, WALL = {"width": 360, "height": 740}, {"width": 1920, "height": 1080}


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    absent = folder / MARKUP  # the warning that it is missing quotes its name
    with locked_chain(folder, (*FAULTS, *SOUND_FAULTS), {ODD_NAME: absent}) as chain:
        yield chain


@pytest.fixture
def agent_url(chain):
    return chain.dest.url


def give_token(page, token=READ_TOKEN):
    page.get_by_label("Read token").fill(token)
    page.get_by_role("button", name="Open the dashboard").click()


def open_link(page, link="lab"):
    page.goto(f"/#{urlencode({'link': link, 'range': '1m'})}")
    give_token(page)
    expect(page.locator("#name")).to_have_text(link)


def shows(page, selector, expected, tolerance):
    """Wait until the element's numbers are the expected ones."""

    def look():
        text = page.locator(selector).first.inner_text().replace("\N{MINUS SIGN}", "-")
        return [float(number) for number in re.findall(r"-?\d+\.\d+", text)] == pytest.approx(expected, abs=tolerance)

    wait_for(look, every_s=0.2)


def test_nothing_is_shown_until_the_read_token_is_given(page):
    page.goto("/")
    give_token(page, FEATURE_TOKEN)
    expect(page.get_by_text("The agent refused that token.")).to_be_visible()
    expect(page.locator(".tile")).to_have_count(0)
    give_token(page)
    expect(page.locator(".tile")).to_have_count(2)
    page.reload()
    expect(page.locator(".tile")).to_have_count(2)
    assert page.evaluate("localStorage.length") == 0


def test_a_remembered_token_serves_a_new_tab_until_it_is_forgotten(page):
    page.goto("/")
    page.get_by_label("Remember it").check()
    give_token(page)
    tab = page.context.new_page()
    tab.goto("/")
    expect(tab.locator(".tile")).to_have_count(2)
    tab.get_by_role("button", name="Forget token").click()
    expect(tab.get_by_label("Read token")).to_be_visible()


def test_the_wall_gives_each_links_state_and_opens_it(page):
    page.goto("/")
    give_token(page)
    expect(page.locator(".wall .status")).to_have_text(["Locked", "No video"])
    expect(page.locator("#summary")).to_have_text("1 of 2 locked")
    page.locator(".tile").first.click()
    expect(page.locator("#name")).to_have_text("lab")
    page.get_by_role("link", name="All links").click()
    expect(page.locator("#link")).to_be_hidden()


def test_a_link_shows_the_faults_that_were_applied(page):
    open_link(page)
    shows(page, "#delay", [500], 10)
    shows(page, "#gain-now .series-0", [0.9], 0.02)
    shows(page, "#offset-now .series-0", [6], 2)
    shows(page, "#geometry-figures dd", [4, -2], 0.5)
    expect(page.locator("#traffic")).to_have_text(re.compile(r"^\d+\.\d of 16\.0 kbit/s$"))
    for trace in ("#motion-chart .source", "#motion-chart .output", "#gain-chart .series-0", "#offset-chart .series-0"):
        expect(page.locator(trace)).to_have_attribute("d", re.compile(r"(L[\d. ]+){3}"))


def test_late_sound_is_shown_beyond_its_limit_and_a_link_without_sound_has_no_such_panels(page):
    open_link(page)
    shows(page, "#lip-sync", [80], 1)
    expect(page.locator("#sound-status")).to_have_text("Sound late")
    expect(page.locator("#channels")).to_have_text("Channel 0 from 1 · 1 from 0")
    expect(page.locator("#sound-note")).to_have_text(re.compile(r"Sound delay 5[78]\d\.\d ms · gain .[56]\.\d dB"))
    for labels in ("#gauge span", "#lip-sync-chart text.limit"):
        expect(page.locator(labels)).to_have_text(["40 ms early", "60 ms late"])
    read_heights = """() => [...document.querySelectorAll("#lip-sync-chart :is(path.limit, .trace)")]
        .map((path) => path.getBBox().y)"""
    early, late, trace = page.evaluate(read_heights)
    assert -40 + 100 * (trace - early) / (late - early) == pytest.approx(80, abs=1)
    page.locator(".tile").last.click()
    expect(page.locator("#sound")).to_be_hidden()
    expect(page.locator("#lip-sync-chart")).to_be_hidden()


def test_each_channel_has_a_meter_and_both_ends_their_loudness_and_captions(page):
    def amended(route):
        answer = route.fetch().json()
        meters = [{"stream": at // 8, "language": "en" if at < 8 else MARKUP, "rms_db": -4 * at} for at in range(16)]
        meters[12]["rms_db"] = None
        answer["links"][0]["loudness"]["meters"] = meters
        channels = [each | {"source": at, "lip_sync_ms": 220.2} for at, each in enumerate(meters)]
        channels[12]["source"] = None
        answer["links"][0]["sound"]["channels"] = channels
        answer["links"][0]["captions"] = {"source": ["cea_608", "teletext"], "output": []}
        route.fulfill(json=answer)

    open_link(page)
    expect(page.get_by_role("meter")).to_have_count(2)
    short_term = page.locator("#loudness-figures tr").first.locator("td")
    expect(short_term).to_have_text([re.compile(r"\d\.\d")] * 2)
    source, output = (float(text.replace("\N{MINUS SIGN}", "-")) for text in short_term.all_inner_texts())
    assert output - source == pytest.approx(-6, abs=2)
    for trace in ("#loudness-chart .series-0", "#loudness-chart .series-1"):
        expect(page.locator(trace)).to_have_attribute("d", re.compile(r"(L[\d. ]+){3}"))
    page.route("**/v1/links", amended)
    expect(page.locator("#meters figcaption")).to_have_text(["en", MARKUP])
    expect(page.get_by_role("meter", name="Channel 12")).to_have_attribute("aria-valuetext", "silent")
    expect(page.get_by_role("meter", name="Channel 5")).to_have_attribute("aria-valuenow", "-20")
    expect(page.locator("#channels")).to_have_text(
        f"Channel 0\N{EN DASH}11 in place · 12 from none · 13\N{EN DASH}15 in place · {MARKUP} +220 ms"
    )
    expect(page.locator("#captions")).to_have_text("Captions in: CEA-608, teletext · out: none")
    page.unroute_all(behavior="ignoreErrors")


def test_the_drawing_puts_the_output_right_of_the_source_and_above_it(page):
    open_link(page)
    read_drawing = """() => {
        const [source, output] = [".source", ".output"].map((name) => geometry.querySelector(name)?.getBBox());
        const moved = (start, side) => output[start] + (output[side] - source[side]) / 2;
        return output && [moved("x", "width"), moved("y", "height"), magnification.textContent];
    }"""
    shows(page, "#geometry-figures dd", [4, -2], 0.5)
    x, y, note = wait_for(lambda: page.evaluate(read_drawing))
    factor = int(re.search(r"drawn \D(\d+)", note)[1])
    assert (x / factor, y / factor) == pytest.approx((4, -2), abs=0.5)


def test_a_freeze_is_listed_and_marked_in_the_chosen_range(page):
    open_link(page)
    expect(page.locator("#events")).to_contain_text("Freeze")
    expect(page.locator("#delay-chart rect.mark[data-tone=bad]").first).to_be_visible()
    for choice in ("30d", "1h"):
        page.get_by_role("link", name=choice).click()
        expect(page.locator("#event-count")).to_have_text(re.compile(rf"\d+ in the last {choice}"))
    page.locator("#delay-chart").hover()
    expect(page.locator("#delay-chart")).to_contain_text("No record")


def test_an_open_incident_is_shown_as_it_grows_and_null_figures_give_their_reason(page):
    open_link(page, ODD_NAME)
    so_far = re.compile(r"No video, [\d.]+ (s|min) so far")
    for place in ("#incidents", "#events .open", ".tile:last-child"):
        expect(page.locator(place).filter(has_text=so_far)).to_have_count(1)
    expect(page.locator("#incidents")).not_to_have_text(page.locator("#incidents").text_content(), timeout=90_000)
    figures = page.locator("#delay, #psnr-now, #gain-now, #offset-now, #geometry-figures dd, .tile:last-child .figure")
    expect(figures).to_have_text([REASONS["no_video"]] * 8)


def test_a_limits_breach_names_its_figure(page):
    open_link(page)
    expect(page.locator("#incidents")).to_contain_text("Lip-sync limit")


def test_events_are_labelled_on_one_chart(page):
    open_link(page)
    expect(page.locator("#delay-chart text.mark").first).to_be_visible()
    expect(page.locator("#gain-chart rect.mark").first).to_be_visible()
    assert page.locator(".chart:has(text.mark, path.mark)").count() == 1


def test_a_new_row_in_the_table_of_figures_gets_its_chart(page):
    def amended(route):
        answer = route.fetch().json()
        (shift,) = (figure for figure in answer["figures"] if figure["name"] == "shift_x")
        shift["chart"] = {"name": "shift", "title": "Shift, pixels", "least_span": 2}
        route.fulfill(json=answer)

    page.goto("/")
    expect(page.get_by_label("Read token")).to_be_visible()
    page.route("**/v1/figures", amended)
    open_link(page)
    shows(page, "#shift-now", [4], 0.5)
    expect(page.locator(".card:has(#shift-chart) h2")).to_have_text("Shift, pixels")
    expect(page.locator("#shift-chart .trace")).to_have_attribute("d", re.compile(r"(L[\d. ]+){3}"))


def test_a_freezes_pictures_open_from_its_row(page):
    open_link(page)
    page.locator("#events li", has_text="Freeze").get_by_role("button", name="Pictures").last.click()
    viewer = page.get_by_role("dialog")
    expect(viewer.get_by_role("heading")).to_contain_text("Freeze")
    pictures = [
        viewer.get_by_role("img", name=f"The output {when} the event") for when in ("before", "during", "after")
    ]
    assert len({picture.evaluate("(canvas) => canvas.toDataURL()") for picture in pictures}) == 3
    expect(viewer.locator(".note").last).to_have_text(re.compile(r"^[\d.]+ s later$"))
    viewer.get_by_role("button", name="Close").click()
    expect(viewer).to_be_hidden()


def test_the_valid_region_is_drawn_where_it_lands_in_the_output(page):
    def amended(route):
        answer = route.fetch().json()
        answer["links"][0] |= {
            "geometry": {"shift_x": 20, "shift_y": -18, "scale_x": -0.5, "scale_y": 0.75},
            "valid_region": {"top": 48, "left": 0, "bottom": 288, "right": 264},
        }
        route.fulfill(json=answer)

    read_outline = """(canvas) => {
        const { width, height, data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const lit = [...Array(width * height).keys()].filter(
            (at) => data[4 * at] === 0x3d && data[4 * at + 1] === 0xff && data[4 * at + 2] === 0x8f);
        return [lit[0], lit.at(-1) + width + 1].flatMap(
            (at) => [352 * (at % width) / width, 288 * Math.floor(at / width) / height]);
    }"""
    open_link(page)
    page.route("**/v1/links", amended)
    expected = pytest.approx([152, 54, 284, 234], abs=1)
    wait_for(lambda: page.locator("#live").evaluate(read_outline) == expected, every_s=0.2)
    # The one canvas among the tiles, since the other link takes no pictures.
    wait_for(lambda: page.locator(".tile canvas").evaluate(read_outline) == expected, every_s=0.2)
    page.unroute_all(behavior="ignoreErrors")


def test_names_and_warnings_stay_text(page):
    page.goto("/")
    give_token(page)
    expect(page.locator(".tile .name")).to_have_text(["lab", ODD_NAME])
    page.locator(".tile").last.click()
    expect(page.locator("#name")).to_have_text(ODD_NAME)
    expect(page.locator("#warnings")).to_contain_text(MARKUP)
    expect(page.locator("#event-count")).to_contain_text("in the last")  # the name came through the API's path whole
    page.goto(f"/#{urlencode({'link': MARKUP})}")
    expect(page.locator("#unknown-link")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0


@pytest.mark.parametrize("link", ["lab", ODD_NAME])
def test_a_link_fits_a_phones_width_and_a_whole_wall(page, link):
    open_link(page, link)
    expect(page.locator("#sound")).to_be_visible(visible=link == "lab")
    extent = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
    assert page.evaluate(extent) == [WALL["width"], WALL["height"]]
    page.set_viewport_size(PHONE)
    assert page.evaluate(extent)[0] == PHONE["width"]


def test_the_theme_follows_the_system_until_one_is_chosen(page):
    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour))) < 128

    page.goto("/")
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    page.emulate_media(color_scheme="light")
    assert not is_dark()
    page.get_by_role("button", name="Theme").click()
    page.reload()
    assert is_dark()


def test_figures_go_when_the_agent_hangs_and_come_back_with_it(page, chain):
    open_link(page)
    shows(page, "#delay", [500], 10)
    chain.dest.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.get_by_role("alert")).to_contain_text("No data from the agent")
        expect(page.locator(".status")).to_have_text([*["No data"] * 3, "Not measured"])  # the last is the sound
        assert not re.search(
            r"\d", "".join(page.locator("#state, #psnr-now, #sound, #picture, #agents, #gain-now").all_inner_texts())
        )
        assert page.locator("#motion-chart .trace").count() == 0
        expect(page.locator("#live")).to_have_accessible_name("No picture")
    finally:
        chain.dest.process.send_signal(signal.SIGCONT)
    expect(page.locator("#stopped")).to_be_hidden()
    shows(page, "#delay", [500], 10)


def test_a_result_that_stops_changing_is_not_believed(page, chain):
    open_link(page)
    cached = wait_for(lambda: (links := chain.dest.http.get("/v1/links").json())["links"][0]["delay"] and links)
    page.route("**/v1/links", lambda route: route.fulfill(json=cached))  # as a caching proxy would
    expect(page.locator("#status")).to_have_text("No data")
    expect(page.locator("#delay")).to_have_text(DASH)


def test_quality_and_speed_are_shown_as_the_agent_gives_them(page):
    def amended(route):
        answer = route.fetch().json()
        quality = {"psnr_db": 37.44, "uncertainty_db": 0.28, "vmaf": 81.5, "vmaf_uncertainty": 4.6}
        answer["links"][0] |= {"quality": quality, "speed": 1.04167}
        route.fulfill(json=answer)

    open_link(page)
    page.route("**/v1/links", amended)
    expect(page.locator("#psnr-now")).to_have_text("37.4 ±0.3 dB")
    expect(page.locator(".heading:has(#vmaf-now)")).to_have_text("VMAF estimate81.5 ±4.6")
    expect(page.locator("#delay-note")).to_contain_text("speed 1.0417")
    page.unroute_all(behavior="ignoreErrors")


def test_a_lost_source_is_shown_and_no_line_is_drawn_through_a_gap(page, chain):
    open_link(page)
    shows(page, "#delay", [500], 10)
    chain.source.kill()
    expect(page.locator("#status")).to_have_text("No features")
    expect(page.locator("#delay")).to_have_text(REASONS["no_source"])
    chain.source.start()
    expect(page.locator("#events")).to_contain_text("No features")
    expect(page.locator("#gain-chart .series-0")).to_have_attribute("d", re.compile("L.*M"))


def test_the_past_stays_in_grey_while_the_agent_is_down(page, chain):
    open_link(page)
    expect(page.locator("#delay-chart .trace")).to_be_attached()
    chain.dest.kill()
    try:
        expect(page.get_by_role("alert")).to_contain_text("Its last result was at")
        expect(page.locator("#delay-chart")).to_have_css("filter", "grayscale(1)")
        assert page.locator("#delay-chart .trace").count() == 1
    finally:
        chain.dest.start()
    expect(page.locator("#delay-chart")).to_have_css("filter", "none")
