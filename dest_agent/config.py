"""A destination agent's settings, checked before anything starts, and what a reload may change of them."""

import ipaddress
import re
from collections import Counter
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    StrictBool,
    field_validator,
    model_validator,
)

from core.errors import InputError
from dest_agent.alerts.settings import WebhookSettings
from dest_agent.incidents.windows import Ladders, WindowConfig, check_names, ladder_of
from dest_agent.link_config import LinkConfig, Token

MAX_LINKS = 64
MAX_WINDOWS = 256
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


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", name, re.ASCII):
        raise InputError(f"{name!r} is not a host's name, such as monitor.example.com, with no scheme or port.")
    return name.lower().removesuffix(".")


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
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        default=(), description="With no read token, more names by which readers may call the agent."
    )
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
