import re

import pytest

from core.errors import InputError
from dest_agent.config_file import load_config, load_webhooks
from dest_agent.incidents.limits import Limit, limits_from_flags
from tests.support.hooks import SECRET

LINK = '[[links]]\nname = "lab"\ninput = "udp://127.0.0.1:5000"\n'
HOOK = '[[webhooks]]\nurl = "https://ops:hunter2@127.0.0.1/hunter2"\n'


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "links.toml").write_text(text)
        return tmp_path / "links.toml"

    return saved


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HOOK.replace("https", "ftp"), "webhook 1: url: That is not a URL"),
        (HOOK.replace("127.0.0.1", "127.0.0.1:hunter2"), "webhook 1: url: That is not a URL"),
        (HOOK.replace('2"', '2 "'), "with no spaces"),
        (HOOK.replace("[[webhooks]]", "[webhooks]"), "begin each webhook with"),
        (HOOK + HOOK, "2 webhooks are known as '127.0.0.1-"),
        (HOOK + f'secret = "{"hunter2" * 8}"', "webhook 1: secret: A webhook's secret is whsec_"),
        (HOOK + 'secret = "whsec_hunter2"', "24 to 64 bytes"),
        (HOOK + 'secrets = "hunter2"', "webhook 1: there is no key 'secrets'. The nearest is 'secret'"),
        (HOOK + f'webhook_secret = "{SECRET}"', "'webhook_secret' belongs above the first"),
        (HOOK + 'links = ["lob"]', "no link is named 'lob'"),
        (HOOK + "links = []", "webhook 1: links: It is empty"),
        (HOOK + 'types = ["faults"]', "webhook 1: types: Input should be 'fault'"),
        (HOOK + 'mute = ["frozn"]', "webhook 1: mute: There is no kind 'frozn'"),
        (HOOK + "limits.gain = { min = 1 }", r"webhook 1: the key 'limits' belongs in a \[\[links"),
        ("".join(f'{HOOK}name = "{number}"\n' for number in range(17)), "up to 16 webhooks, not 17"),
        ("limits.delay = { max = 5 }", "link 1: limits: delay: Input should be 'delay_ms'"),
        ("limits.psnr_db = 30", "link 1: limits: psnr_db: A limit has a min, a max or both"),
        ("limits.psnr_db = { mni = 30 }", "A limit has a min, a max or both"),
        ("limits.gain = { min = 1.1, max = 0.9 }", "The min, 1.1, must be under the max, 0.9"),
        ("limits.gain = { min = nan }", "link 1: limits: gain: min: Input should be a finite"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", value)[-30:],
)
def test_a_mistake_is_named_and_no_secret_is(saved, text, words):
    with pytest.raises(InputError, match=words) as caught:
        load_config(saved(LINK + text), {})
    assert "hunter2" not in str(caught.value)


def test_a_webhook_is_known_by_its_host_and_is_signed_with_its_own_secret_or_the_agents(saved):
    own = "whsec_" + "A" * 32
    path = saved(f'listen = "0.0.0.0:1"\n{HOOK}{HOOK.replace("/hunter2", "/b")}secret = "{own}"')
    first, second = load_webhooks(path, {"webhook_secret": SECRET})
    assert re.fullmatch(r"127\.0\.0\.1-[0-9a-f]{6}", first.label)
    assert first.label != second.label
    assert [each.secret[0].get_secret_value() for each in (first, second)] == [SECRET, own]
    assert "hunter2" not in repr(first)


def from_flags(*flags):
    return load_config(None, {"links": [{"name": "lab", "input": "-", "limits": limits_from_flags(flags)}]}).links[0]


def test_limits_are_read_from_flags():
    assert from_flags("delay_ms=..500", "psnr_db=30.5..", "sound_gain_db=-3..-0.5").limits == {
        "delay_ms": Limit(max=500),
        "psnr_db": Limit(min=30.5),
        "sound_gain_db": Limit(min=-3, max=-0.5),
    }


@pytest.mark.parametrize(
    "flags", ["gain", "gain=1", "gain=..", "gain=0...9", "gain=0,9..", "gain=2..1", "gian=1..", "gain=1.. gain=..2"]
)
def test_a_bad_limit_is_named_as_a_flag(flags):
    with pytest.raises(InputError, match=r"^--limit: '?g"):
        from_flags(*flags.split())
