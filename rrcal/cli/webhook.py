"""rrcal test-webhook, and the options that it shares with rrcal dest."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from core.errors import InputError

Webhooks = Annotated[
    list[str] | None, typer.Option(metavar="URL", help="Post faults here as JSON, in place of the file's. Repeatable.")
]
WebhookFormat = Annotated[
    str | None, typer.Option(metavar="NAME", help="What --webhook is sent: rrcal (the default) or alertmanager.")
]
WebhookSecret = Annotated[
    str | None, typer.Option(metavar="SECRET", help="Sign with this (whsec_...), unless a webhook has its own.")
]


def webhook_settings(urls: list[str] | None, format_name: str | None, secret: str | None) -> dict[str, Any]:
    if format_name and not urls:
        raise InputError("--webhook-format is for --webhook. In a file, each [[webhooks]] table has its own `format`.")
    webhooks = [{"url": url, "format": format_name or "rrcal"} for url in urls or ()]
    given = {"webhooks": webhooks, "webhook_secret": secret}
    return {key: value for key, value in given.items() if value not in (None, [])}


def send_test(
    webhook: Webhooks = None,
    webhook_format: WebhookFormat = None,
    webhook_secret: WebhookSecret = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file with [[webhooks]].")] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="Only the webhook of this name.")] = None,
) -> None:
    """Send a test message to each webhook, once. Exits 0 only if all of them take it."""
    from dest_agent.alerts import wording
    from dest_agent.alerts.messages import Message, MessageType, new_message_id
    from dest_agent.alerts.receiver import Receiver
    from dest_agent.config_file import load_webhooks

    flags = webhook_settings(webhook, webhook_format, webhook_secret)
    receivers = [Receiver(each) for each in load_webhooks(config, flags)]
    if not receivers:
        raise InputError("Give --webhook URL, or --config FILE with a [[webhooks]] table in it.")
    if not (chosen := [receiver for receiver in receivers if name in (None, receiver.name)]):
        raise InputError(f"No webhook is named {name!r}. The names are {', '.join(each.name for each in receivers)}.")
    message, failed = Message(type=MessageType.TEST, timestamp=datetime.now(UTC), text=wording.TEST), False
    for receiver in chosen:
        answer = receiver.post(new_message_id(), receiver.config.body_of(message), datetime.now(UTC))
        delivered = f"delivered, {'signed' if receiver.config.secret else 'unsigned'}"
        typer.echo(f"{receiver.name}: {delivered if answer.taken else 'not delivered'}. {answer.words}")
        failed |= not answer.taken
    raise typer.Exit(int(failed))
