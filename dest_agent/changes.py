"""What a running agent must do to go from its settings to new ones, or why it cannot."""

from dataclasses import dataclass

from core.errors import InputError
from dest_agent.config import DestConfig, LinkConfig

# Any other key is refused, and not passed over: an old token must not stay in force unnoticed.
FOLLOWED_KEYS = ("links", "webhooks", "webhook_secret", "retention_days", "allowed_hosts", "tls_cert", "tls_key")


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
    """Limits and tokens are checked outside a link's measuring, so they change without costing its lock."""
    return link.model_copy(update={"limits": {}, "feature_token": None})
