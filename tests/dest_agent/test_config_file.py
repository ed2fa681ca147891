import re
import tomllib
from pathlib import Path

import pytest

from core.errors import InputError
from dest_agent.config import DestConfig
from dest_agent.config_file import AGENT_KEYS, LINK_KEYS, WEBHOOK_KEYS, WINDOW_KEYS, load_config
from dest_agent.link_config import LinkConfig

SAMPLE = Path(__file__).parents[2] / "deploy" / "links.toml"
LINK = '[[links]]\nname = "Köln"\ninput = "udp://127.0.0.1:5000"\n'
TOKENS = 'feature_token = "0123456789abcdef"\nread_token = "fedcba9876543210"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "links.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "links.toml", options)

    return load


def test_the_sample_shows_every_key_and_its_values_are_the_defaults(load):
    every_line = re.sub(r"(?m)^# (?=[\w.]+ = |\[\[)", "", SAMPLE.read_text())
    keys = tomllib.loads(every_line)
    assert (set(keys), set(keys["links"][0])) == (set(AGENT_KEYS), set(LINK_KEYS))
    assert set(keys["webhooks"][0]) == set(WEBHOOK_KEYS)
    assert set().union(*keys["maintenance"]) == set(WINDOW_KEYS)
    assert load(re.sub(r"(?m)^renditions? = .*$", "", every_line)).links[0].options.size == "720x486"
    defaults = DestConfig(links=[LinkConfig(name="studio-a", input="udp://127.0.0.1:5000")])
    assert load(re.sub(r"(?m)^.*# example.*$", "", every_line)) == load_config(SAMPLE, {}) == defaults


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, ending):
    assert load(LINK.replace("\n", ending), encoding) == load(LINK)


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 2 is neither UTF-8 nor UTF-16"):
        load(LINK, "cp1252")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LINK + 'after = "nowhere"', "after: no link is named 'nowhere'"),
        (LINK + 'after = "Köln"', "these links form a loop: 'Köln', 'Köln'"),
        (LINK + 'after = "http://other:8710/encoder"', "link 1: after: Give a link's name, or its URL"),
        (LINK + 'after = "http://me:hunter2@other/v1/links/a"', "after: Give a link's name, or its URL"),
        (LINK + 'after_ca = "ca.pem"', "are for an `after` that is the URL"),
        (LINK + 'backup_of = "Köln"', "backup_of: a link has one backup"),
        (LINK + LINK.replace("Köln", "b") + 'after = "Köln"', "'Köln' has the source 'Köln'. Give both the same"),
        (LINK + LINK.replace("Köln", "b") + f'source = "Köln"\nfeature_token = "{"f" * 32}"', "the same feature_token"),
        ('lisen = "x"\n' + LINK, "no key 'lisen'. The nearest is 'listen'"),
        (LINK + LINK + "max-delay = 3", "link 2: there is no key 'max-delay'. The nearest is 'max_delay'"),
        (LINK + 'listen = "127.0.0.1:1"', "link 1: the key 'listen' belongs above the first"),
        (LINK.replace("[[links]]", "[links]"), "begin each link with"),
        (LINK + "max_delay = true", "link 1: max_delay: Input should be a valid number"),
        (LINK + "max_delay = nan", "link 1: max_delay"),
        (LINK + 'method = "presise"', "link 1: method: Input should be 'precise'"),
        (LINK + 'method = "search"', "link 1: method: search needs the source video"),
        (LINK + "lip_sync_late_ms = 0", "link 1: lip_sync_late_ms: Input should be greater than 0"),
        (LINK + "lip_sync_early_ms = inf", "link 1: lip_sync_early_ms: Input should be a finite number"),
        (LINK + "sound_stream = 257\nno_sound = true", "link 1: A sound stream is chosen, and sound is turned off"),
        (LINK + 'size = "big"', "link 1: A size is WIDTHxHEIGHT"),
        ('[[links]]\nname = "a"', "link 1: input: Field required"),
        (LINK.replace("Köln", "a/b"), "link 1: name: .* cannot be 'a/b'"),
        (LINK.replace("Köln", "a\\u001b"), "link 1: name: .* printable"),
        (LINK + LINK, "2 links are named 'Köln'"),
        ("", "1 to 64"),
        ("".join(LINK.replace("Köln", str(number)) for number in range(65)), "1 to 64 .* not 65"),
        ("listen = 8710 8\n", "not valid TOML.*line 1"),
        ('listen = "8710"\n' + LINK, "listen: '8710' is not HOST:PORT"),
        ('tls_cert = "a.pem"\n' + LINK, "both --tls-cert and --tls-key"),
        ('listen = "0.0.0.0:8710"\n' + LINK, "needs --feature-token and --read-token"),
        ('listen = "[::]:8710"\nread_token = "0123456789abcdef"\n' + LINK, "needs --feature-token"),
        ("no_auth = true\n" + TOKENS + LINK, "Remove one or the other"),
        (TOKENS.replace("fedcba9876543210", "0123456789abcdef") + LINK, "must differ"),
        (LINK + 'feature_token = "hunter2"', "link 1: feature_token: A token is 16 or more"),
        (LINK + 'feature_token_env = "hunter2"', "link 1: feature_token_env: .* no variable"),
        (TOKENS + LINK + 'feature_token = "fedcba9876543210"', "must differ"),
        ("no_auth = true\n" + LINK + 'feature_token = "fedcba9876543210"', "Remove one or the other"),
        ('allowed_hosts = ["http://a:1"]\n' + LINK, "allowed_hosts: .* no scheme or port"),
        ('read_token = "hunter2"\n' + LINK, "read_token: A token is 16 or more"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", value)[-30:],
)
def test_a_mistake_is_named(load, text, words):
    with pytest.raises(InputError, match=words) as caught:
        load(text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("keys", [TOKENS, "no_auth = true\n"])
def test_another_address_is_allowed_with_tokens_or_with_no_auth(load, keys):
    assert load('listen = "0.0.0.0:8710"\n' + keys + LINK).listen == "0.0.0.0:8710"


def test_a_links_token_can_come_from_the_environment_and_stands_in_for_the_agents(load, monkeypatch):
    monkeypatch.setenv("OWN", "0123456789abcdef")
    text = 'listen = "0.0.0.0:8710"\nread_token = "fedcba9876543210"\n' + LINK + 'feature_token_env = "OWN"\n'
    assert load(text).links[0].feature_token.get_secret_value() == "0123456789abcdef"
    with pytest.raises(InputError, match="needs --feature-token"):
        load(text + LINK.replace("Köln", "open"))


def test_options_win_over_the_file_and_their_mistakes_are_named_as_flags(load):
    assert load("retention_days = 5\n" + LINK, retention_days=7).retention_days == 7
    with pytest.raises(InputError, match=r"^--retention-days: "):
        load(LINK, retention_days=0)


def test_rectangles_to_ignore_are_checked_as_the_file_is_read(load):
    link = '[[links]]\nname = "a"\ninput = "udp://127.0.0.1:5000"\nignore = '
    assert load(link + '"1,2,3,4"').links[0].ignore == ("1,2,3,4",)
    with pytest.raises(InputError, match="link 1: ignore: '1,2,3' is no rectangle"):
        load(link + '["1,2,3"]')
