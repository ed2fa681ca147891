"""Where messages go. A URL may be a secret, so a webhook is known everywhere else by its name."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import httpx
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, SecretStr, StrictBool, model_validator

from core.errors import InputError
from core.results.result import EventKind, Frozen
from dest_agent.alerts import alertmanager
from dest_agent.alerts.messages import Fault, Message
from dest_agent.alerts.signing import key_of
from dest_agent.incidents.limits import Figure
from dest_agent.incidents.windows import ladder_of

MAX_WEBHOOKS = 16
LONGEST_NAME = 64
KINDS = sorted({kind.value for kind in (*Fault, *Figure, *EventKind)})


def _web_address(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value()
    try:
        url = httpx.URL(text)
        usable = url.scheme in ("http", "https") and bool(url.host) and 0 < (url.port or 1) <= 65535
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or any(character.isspace() for character in text):
        raise InputError("That is not a URL such as https://example.com/hook, with no spaces.")
    return secret


def _secret(secret: SecretStr) -> SecretStr:
    key_of(secret.get_secret_value())
    return secret


def _name(name: str) -> str:
    if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
        raise InputError(f"A webhook's name is 1 to {LONGEST_NAME} printable characters.")
    return name


def _kind(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"There is no kind {kind!r}. The kinds are {', '.join(KINDS)}.")
    return kind


def _composed(name: str) -> str:
    """A pasted "ö" may be one character or two."""
    return unicodedata.normalize("NFC", name)


def _listed(value: Any) -> Any:
    if not isinstance(value, str | list | tuple):
        raise InputError("Give text in quotes, or a list of them in brackets.")
    if not value:
        raise InputError("It is empty. Leave it out instead.")
    return [value] if isinstance(value, str) else value


ALL_RENDITIONS = "/*"  # after a table's name; no link can have such a name
_ONE_OR_MORE = BeforeValidator(_listed)
WebAddress = Annotated[SecretStr, AfterValidator(_web_address)]
Secrets = Annotated[tuple[Annotated[SecretStr, AfterValidator(_secret)], ...], _ONE_OR_MORE]


class WebhookConfig(Frozen):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    url: WebAddress = Field(description="http or https. A user and password in it are sent as Basic authentication.")
    name: Annotated[str, AfterValidator(_name)] | None = Field(
        default=None, description="Stands for the URL in logs and metrics. Waiting messages follow a name to a new URL."
    )
    secret: Secrets = Field(
        default=(), description="Signs its messages, in place of `webhook_secret`. It may be a list."
    )
    links: Annotated[tuple[str, ...], _ONE_OR_MORE] = Field(
        default=(), description="Only these links or ladders; all by default."
    )
    types: Annotated[tuple[Literal["fault", "limit", "event"], ...], _ONE_OR_MORE] = Field(
        default=("fault", "limit", "event"), description="Only these of `fault`, `limit` and `event`."
    )
    mute: Annotated[tuple[Annotated[str, AfterValidator(_kind)], ...], _ONE_OR_MORE] = Field(
        default=(), description='None of these kinds, such as `["no_features", "skip"]`.'
    )
    format: Literal["rrcal", "alertmanager"] = Field(
        default="rrcal", description="`rrcal`, the default, or `alertmanager`."
    )
    text_only: StrictBool = Field(default=False, description="Post only `text`, for a chat that refuses other fields.")
    ca: Path | None = Field(default=None, description="Trust this authority (PEM) in place of the system's.")
    proxy: WebAddress | None = Field(default=None, description="An HTTP proxy's URL.")

    @model_validator(mode="after")
    def _has_one_format(self) -> Self:
        if self.text_only and self.to_alertmanager:
            raise InputError("text_only is for a chat, and Alertmanager would refuse it. Remove it, or the format.")
        return self

    @property
    def to_alertmanager(self) -> bool:
        return self.format == "alertmanager"

    @property
    def label(self) -> str:
        """Its name, or else its host and a mark that tells it from others there, whatever their order in the file."""
        url = httpx.URL(self.url.get_secret_value())
        return self.name or f"{url.host}-{hashlib.sha256(url.netloc + url.raw_path).hexdigest()[:6]}"

    def unknown_links(self, names: Iterable[str]) -> list[str]:
        known = set(map(_composed, names))
        return [link for link in self.links if _composed(link) not in known]

    def wants(self, message: Message) -> bool:
        about = {_composed(link) for link in (message.data.link, *message.data.links) if link}
        about |= {ladder + ALL_RENDITIONS for ladder in map(ladder_of, about) if ladder}
        of_link = not self.links or not about.isdisjoint(map(_composed, self.links))
        return of_link and message.type.partition(".")[0] in self.types and message.data.kind not in self.mute

    def body_of(self, message: Message, beginning: Message | None = None) -> bytes:
        if self.to_alertmanager:
            return alertmanager.body_of([(message, beginning)])
        return message.model_dump_json(include={"text"} if self.text_only else None).encode()


class WebhookSettings(Frozen):
    """The part of an agent's settings that is enough to send a test message."""

    model_config = ConfigDict(hide_input_in_errors=True)

    webhook_secret: Secrets = ()
    webhooks: tuple[WebhookConfig, ...] = ()

    @model_validator(mode="after")
    def _webhooks_are_distinct(self) -> Self:
        if len(self.webhooks) > MAX_WEBHOOKS:
            raise InputError(f"An agent takes up to {MAX_WEBHOOKS} webhooks, not {len(self.webhooks)}.")
        for label, count in Counter(webhook.label for webhook in self.webhooks).items():
            if count > 1:
                raise InputError(f"{count} webhooks are known as {label!r}. Remove one, or give each its own name.")
        return self

    def signed_webhooks(self) -> list[WebhookConfig]:
        """Each with the agent's secret, unless it has its own."""
        return [each.model_copy(update={"secret": each.secret or self.webhook_secret}) for each in self.webhooks]
