"""A destination agent's settings, checked before anything starts, and what a reload may change of them."""

import ipaddress
import os
import re
from collections import Counter
from dataclasses import dataclass, fields
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

import httpx
from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    SecretStr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from core.choices import Method
from core.errors import InputError
from core.estimator import LONGEST_MAX_DELAY_S
from core.media.ignored import rectangles
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Frozen
from dest_agent.alerts.settings import WebhookSettings
from dest_agent.incidents.limits import Limits, with_default
from dest_agent.incidents.windows import Ladders, WindowConfig, check_names, ladder_of
from protocol.endpoint import check_link_name, check_token
from video_io.inputs.options import InputOptions

MAX_LINKS = 64
LONGEST_LADDER_NAME = 44  # which leaves room for a rendition's
MAX_WINDOWS = 256
INPUT_KEYS = tuple(field.name for field in fields(InputOptions))
# A reload refuses any other key, and does not pass over it: an old token must not stay in force unnoticed.
FOLLOWED_KEYS = (
    "links",
    "maintenance",
    "webhooks",
    "webhook_secret",
    "retention_days",
    "allowed_hosts",
    "tls_cert",
    "tls_key",
)


def _token(token: SecretStr) -> SecretStr:
    check_token(token.get_secret_value())
    return token


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", name, re.ASCII):
        raise InputError(f"{name!r} is not a host's name, such as monitor.example.com, with no scheme or port.")
    return name.lower().removesuffix(".")


Token = Annotated[SecretStr, AfterValidator(_token)]


@dataclass(frozen=True)
class Remote:
    """A link of another agent."""

    url: str
    token: SecretStr | None
    ca: Path | None

    def __str__(self) -> str:
        return f"{self.link!r} at {self.agent}"

    @property
    def agent(self) -> str:
        return urlsplit(self.url).netloc

    @property
    def link(self) -> str:
        return unquote(self.url.rpartition("/v1/links/")[2])

    def check(self) -> None:
        try:
            url = httpx.URL(self.url)
            usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) <= 65535
        except (httpx.InvalidURL, ValueError):
            usable = False
        if not (usable and re.fullmatch(r"[^?#@\s]+/v1/links/[^/?#\s]+/?", self.url)):
            raise InputError("Give a link's name, or its URL as in http://other-agent:8710/v1/links/encoder.")


class LinkConfig(Frozen):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    name: Annotated[str, AfterValidator(check_link_name)]
    input: str = Field(min_length=1, repr=False)
    method: Method = Method.PRECISE
    max_delay: float | None = Field(default=None, strict=True, gt=0, le=LONGEST_MAX_DELAY_S)
    lip_sync_early_ms: float = Field(default=LipSyncLimits.early_ms, strict=True, gt=0, allow_inf_nan=False)
    lip_sync_late_ms: float = Field(default=LipSyncLimits.late_ms, strict=True, gt=0, allow_inf_nan=False)
    ignore: tuple[str, ...] = ()
    limits: Limits = Field(default_factory=dict)
    pictures: StrictBool = False
    feature_token: Token | None = None
    feature_token_env: str | None = None
    source: Annotated[str, AfterValidator(check_link_name)] | None = None
    after: str | None = Field(default=None, repr=False)
    after_token: Token | None = None
    after_token_env: str | None = None
    after_ca: Path | None = None
    backup_of: str | None = None
    renditions: Literal["all"] | None = None  # it stands for a link for each that its master lists
    ladder: str | None = None  # links that share it are renditions of one output, and a fault of several is told once
    source_frozen_after: float | None = Field(default=None, strict=True, ge=2, allow_inf_nan=False)
    source_silent_after: float | None = Field(default=None, strict=True, ge=2, allow_inf_nan=False)
    options: InputOptions = InputOptions()

    @property
    def remote(self) -> Remote | None:
        after = self.after or ""
        return Remote(after.rstrip("/"), self.after_token, self.after_ca) if "://" in after else None

    @property
    def source_name(self) -> str:
        return self.source or self.name

    @property
    def lip_sync_limits(self) -> LipSyncLimits:
        return LipSyncLimits(self.lip_sync_early_ms, self.lip_sync_late_ms)

    @property
    def all_limits(self) -> Limits:
        return with_default(self.limits, self.lip_sync_limits)

    @model_validator(mode="before")
    @classmethod
    def _gather_input_options(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "options" in keys:
            return keys
        options = {key: value for key, value in keys.items() if key in INPUT_KEYS}
        return {key: value for key, value in keys.items() if key not in options} | {"options": options}

    @model_validator(mode="before")
    @classmethod
    def _tokens_from_environment(cls, keys: Any) -> Any:
        for key in ("feature_token", "after_token"):
            if isinstance(keys, dict) and isinstance(variable := keys.get(f"{key}_env"), str):
                token = os.environ.get(variable) or keys.get(key)
                if token is None:  # the variable is not named, in case it is the token itself
                    raise InputError(
                        f"{key}_env: the agent's environment has no variable of that name, or it is empty."
                    )
                keys = keys | {key: token, f"{key}_env": None}
        return keys

    @field_validator("after")
    @classmethod
    def _is_a_name_or_a_links_url(cls, after: str) -> str:
        if after is not None and "://" in after:
            Remote(after, None, None).check()
        return after

    @model_validator(mode="after")
    def _has_no_idle_keys(self) -> Self:
        if (self.after_token or self.after_ca) and not self.remote:
            raise InputError("after_token and after_ca are for an `after` that is the URL of another agent's link.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _renditions_are_a_ladder(cls, keys: Any) -> Any:
        return {"ladder": keys.get("name")} | keys if isinstance(keys, dict) and keys.get("renditions") else keys

    @model_validator(mode="after")
    def _renditions_have_a_master(self) -> Self:
        if self.renditions and not self.input.lower().startswith(("http://", "https://")):
            raise InputError(
                "renditions is for the URL of an HLS or DASH master, which starts with http:// or https://."
            )
        if self.renditions and (self.options.rendition or self.options.stream is not None):
            raise InputError(
                "renditions watches them all, and rendition or stream chooses one. Remove one or the other."
            )
        if self.renditions and len(self.name) > LONGEST_LADDER_NAME:
            raise InputError(f"With renditions, a name is at most {LONGEST_LADDER_NAME} characters.")
        return self

    @field_validator("method")
    @classmethod
    def _works_live(cls, method: Method) -> Method:
        if method is Method.SEARCH:
            raise InputError("search needs the source video itself. A live link takes precise, standard or cascade.")
        return method

    @field_validator("ignore", mode="before")
    @classmethod
    def _one_or_several(cls, texts: Any) -> Any:
        return [texts] if isinstance(texts, str) else texts

    @field_validator("ignore")
    @classmethod
    def _are_rectangles(cls, texts: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        rectangles(texts, info.data.get("method", Method.PRECISE))
        return texts


class DestConfig(WebhookSettings):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    listen: str = "127.0.0.1:8710"
    data_dir: Path = Path("rrcal-data")
    retention_days: float = Field(default=40, strict=True, gt=0, le=36_500)  # a month, and time to report it
    pictures_max_mb: float = Field(default=200, strict=True, ge=1, le=2000)
    pictures_retention_days: float = Field(default=7, strict=True, gt=0, le=36_500)
    feature_token: Token | None = None
    read_token: Token | None = None
    maintenance_token: Token | None = None
    no_auth: StrictBool = False
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    links: tuple[LinkConfig, ...] = ()
    maintenance: tuple[WindowConfig, ...] = ()

    @property
    def ladders(self) -> Ladders:
        return {link.name: link.ladder for link in self.links}

    def link_named(self, name: str) -> LinkConfig | None:
        """For a rendition, the table that stands for it."""
        tables = (link for link in self.links if link.renditions and link.name == ladder_of(name))
        return next(tables, None) or next((link for link in self.links if link.name == name), None)

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        split_address(address)
        return address

    @model_validator(mode="after")
    def _links_are_distinct(self) -> Self:
        if not 0 < len(self.links) <= MAX_LINKS:
            raise InputError(f"An agent takes 1 to {MAX_LINKS} [[links]], not {len(self.links)}.")
        ((name, count),) = Counter(link.name for link in self.links).most_common(1)
        if count > 1:
            raise InputError(f"{count} links are named {name!r}.")
        for link in self.links:
            if (table := self.link_named(link.name)) and table is not link:
                raise InputError(f"Link {link.name!r} has the name of a rendition of {table.name!r}. Give it another.")
        if sum(link.input == "-" for link in self.links) > 1:
            raise InputError("Only one link can read standard input.")
        return self

    @model_validator(mode="after")
    def _links_form_chains(self) -> Self:
        names = (name for link in self.links for name in (link.name, link.after, link.backup_of) if name)
        links = {name: link for name in names if (link := self.link_named(name))}
        for link in self.links:
            for key, name in (("after", None if link.remote else link.after), ("backup_of", link.backup_of)):
                if name is not None and name not in links:
                    raise InputError(f"Link {link.name!r}: {key}: no link is named {name!r}.")
                if name is not None and links[name].source_name != link.source_name:
                    theirs = links[name].source_name
                    raise InputError(
                        f"Link {link.name!r}: {key}: {name!r} has the source {theirs!r}. Give both the same."
                    )
            if link.backup_of and (
                links[link.backup_of].backup_of or [each.backup_of for each in self.links].count(link.backup_of) > 1
            ):
                raise InputError(f"Link {link.name!r}: backup_of: a link has one backup, which has none itself.")
            if any(
                each.source_name == link.source_name and each.feature_token != link.feature_token for each in self.links
            ):
                raise InputError(f"The links of the source {link.source_name!r} must all have the same feature_token.")
        try:
            before = {link.name: [links[link.after].name] for link in self.links if link.after and link.after in links}
            TopologicalSorter(before).prepare()
        except CycleError as error:
            raise InputError(f"after: these links form a loop: {', '.join(map(repr, error.args[1]))}.") from None
        return self

    @model_validator(mode="after")
    def _webhooks_list_known_links(self) -> Self:
        for webhook in self.webhooks:
            if unknown := webhook.unknown_links([*self.ladders, *filter(self.link_named, webhook.links)]):
                raise InputError(f"Webhook {webhook.label}: links: no link is named {unknown[0]!r}.")
        return self

    @model_validator(mode="after")
    def _windows_list_known_links(self) -> Self:
        if len(self.maintenance) > MAX_WINDOWS:
            raise InputError(f"An agent takes up to {MAX_WINDOWS} [[maintenance]] tables, not {len(self.maintenance)}.")
        for number, window in enumerate(self.maintenance, start=1):
            check_names(
                [name for name in window.links if not self.link_named(name)],
                self.ladders,
                f"maintenance {number}: links",
            )
        return self

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        feature_tokens = [link.feature_token or self.feature_token for link in self.links]
        tokens = (*feature_tokens, self.read_token)
        if self.no_auth and any(tokens):
            raise InputError("--no-auth turns tokens off, and a token is set. Remove one or the other.")
        if not (self.no_auth or all(tokens) or is_loopback(split_address(self.listen)[0])):
            raise InputError(
                f"Other machines can reach {self.listen}, so it needs --feature-token and --read-token. "
                "--no-auth lets anyone in instead."
            )
        if self.read_token and self.read_token in (self.feature_token, *feature_tokens):
            raise InputError("--feature-token and --read-token must differ, or every reader could send features.")
        if self.maintenance_token and self.maintenance_token in (self.feature_token, *tokens):
            raise InputError("--maintenance-token must differ from the other tokens, since it stops alerts.")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InputError("TLS needs both --tls-cert and --tls-key.")
        return self


@dataclass(frozen=True)
class Changes:
    """Names of links."""

    added: tuple[str, ...]
    removed: tuple[str, ...]
    restarted: tuple[str, ...]

    def __str__(self) -> str:
        told = [f"{verb.capitalize()} {', '.join(map(repr, names))}." for verb, names in vars(self).items() if names]
        return " ".join(told) or "Every link goes on as it was."


def changes_between(old: DestConfig, new: DestConfig) -> Changes:
    fixed = [key for key in DestConfig.model_fields if key not in FOLLOWED_KEYS]
    if altered := [key for key in fixed if getattr(old, key) != getattr(new, key)]:
        raise InputError(f"A change of {', '.join(altered)} needs a restart of the agent.")
    if (old.tls_cert is None) != (new.tls_cert is None):
        raise InputError("Turning TLS on or off needs a restart of the agent.")
    before, after = ({link.name: _measuring(link) for link in config.links} for config in (old, new))
    for name, link in after.items():
        if link.input == "-" and link != before.get(name):
            raise InputError(f"Link {name!r} reads standard input, so starting it anew needs a restart of the agent.")
    return Changes(
        added=tuple(name for name in after if name not in before),
        removed=tuple(name for name in before if name not in after),
        restarted=tuple(name for name in after if name in before and after[name] != before[name]),
    )


def _measuring(link: LinkConfig) -> LinkConfig:
    """Limits, tokens and its place in a chain lie outside a link's measuring, and change without costing its lock."""
    outside = ("feature_token", "after", "after_token", "after_ca", "backup_of", "ladder")
    return link.model_copy(update={"limits": {}, **dict.fromkeys(outside)})


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    if not host or (":" in host and not bracketed) or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:8710 or [::1]:8710.")
    return host[1:-1] if bracketed else host, int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
