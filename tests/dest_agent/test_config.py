import pytest

from core.errors import InputError
from dest_agent.config import Changes, DestConfig, changes_between


def link(name, **keys):
    return {"name": name, "input": f"{name}.ts"} | keys


def test_only_links_whose_measuring_differs_are_restarted():
    old = DestConfig(links=[link("same", input="-"), link("limited"), link("sized"), link("gone")])
    limited = link("limited", limits={"gain": {"min": 0.9}})
    links = [link("new"), link("sized", size="720x486"), limited, link("same", input="-")]
    changes = changes_between(old, DestConfig(links=links, retention_days=1, webhooks=[{"url": "http://127.0.0.1"}]))
    assert changes == Changes(added=("new",), removed=("gone",), restarted=("sized",))
    assert str(changes) == "Added 'new'. Removed 'gone'. Restarted 'sized'."


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"listen": "127.0.0.1:1", "data_dir": "x"}, "A change of listen, data_dir needs a restart"),
        ({"read_token": "0123456789abcdef"}, "A change of read_token needs a restart"),
        ({"tls_cert": "a", "tls_key": "b"}, "Turning TLS on or off"),
        ({"links": [link("a", input="-")]}, "'a' reads standard input"),
    ],
)
def test_what_a_running_agent_cannot_follow_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        changes_between(DestConfig(links=[link("a")]), DestConfig(**{"links": [link("a")]} | keys))
