"""rrcal dest"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from core.choices import Method
from core.errors import InputError
from core.results.metrics import METRICS
from rrcal.cli.agent_process import INPUT_HELP, FeatureToken, Hangups, ReadToken, run_agent
from rrcal.cli.input_options import Ignore, with_live_input_options
from rrcal.cli.runtime import hand_over_promptly, loading_modules
from rrcal.cli.webhook import WebhookFormat, Webhooks, WebhookSecret, webhook_settings
from video_io.inputs.options import InputOptions


@with_live_input_options
def dest(
    options: InputOptions,
    location: Annotated[str | None, typer.Argument(metavar="INPUT", envvar="RRCAL_INPUT", help=INPUT_HELP)] = None,
    link: Annotated[str | None, typer.Option(metavar="NAME", help="The link's name.")] = None,
    method: Annotated[
        Method | None, typer.Option(metavar="NAME", help="precise (the default), standard or cascade.")
    ] = None,
    max_delay: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest delay to search for; 120 for precise.")
    ] = None,
    lip_sync_early_ms: Annotated[
        float | None, typer.Option(metavar="MS", help="Warn of sound that is earlier than this; 40 by default.")
    ] = None,
    lip_sync_late_ms: Annotated[
        float | None, typer.Option(metavar="MS", help="Warn of sound that is later than this; 60 by default.")
    ] = None,
    ignore: Ignore = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE=MIN..MAX",
            help=f"Tell webhooks when a figure leaves this range: {', '.join(m.limit for m in METRICS if m.limit)}. "
            "Either bound may be left out. Repeatable.",
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of links, in place of INPUT and its options.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to serve; 127.0.0.1:8710 by default.")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where history is kept; rrcal-data by default.")
    ] = None,
    retention_days: Annotated[
        float | None, typer.Option(metavar="DAYS", help="How long history is kept; 40 by default.")
    ] = None,
    pictures: Annotated[
        bool, typer.Option("--pictures", help="Show the output live, and keep small pictures of each event.")
    ] = False,
    pictures_max_mb: Annotated[
        float | None, typer.Option(metavar="MB", help="The most that pictures take on the disk; 200 by default.")
    ] = None,
    pictures_retention_days: Annotated[
        float | None, typer.Option(metavar="DAYS", help="How long pictures are kept; 7 by default.")
    ] = None,
    feature_token: FeatureToken = None,
    read_token: ReadToken = None,
    maintenance_token: Annotated[
        str | None, typer.Option(metavar="TOKEN", help="The token for `rrcal maintenance`, which is refused with none.")
    ] = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="Listen beyond loopback with no tokens.")] = False,
    allowed_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With no read token, also answer readers who call by this name. Repeatable."),
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's private key.")] = None,
    webhook: Webhooks = None,
    webhook_format: WebhookFormat = None,
    webhook_secret: WebhookSecret = None,
) -> None:
    """Read video where it leaves a link, measure the link, and serve the results and a dashboard.

    On SIGHUP it reads --config and the certificate again.
    """
    hangups = Hangups()  # before the slow imports, during which a reload would otherwise end the agent
    hand_over_promptly()

    from dest_agent.workers.fork_server import FORK_SERVER

    FORK_SERVER.preload()

    with loading_modules():
        from dest_agent.incidents.limits import limits_from_flags

    of_link = _given(
        input=location, name=link, method=method, max_delay=max_delay, pictures=pictures or None, **vars(options)
    )
    of_link |= _given(lip_sync_early_ms=lip_sync_early_ms, lip_sync_late_ms=lip_sync_late_ms)
    of_link |= _given(limits=limits_from_flags(limit or ()) or None, ignore=ignore or None)
    if config and of_link:
        raise InputError("With --config, each link's input, name and options go in the file.")
    if not config and (location is None or link is None):
        raise InputError("Give INPUT and --link NAME, or --config FILE.")
    settings = _given(
        links=[of_link] if of_link else None,
        listen=listen,
        data_dir=data_dir,
        retention_days=retention_days,
        pictures_max_mb=pictures_max_mb,
        pictures_retention_days=pictures_retention_days,
        feature_token=feature_token,
        read_token=read_token,
        maintenance_token=maintenance_token,
        no_auth=no_auth or None,
        allowed_hosts=allowed_host or None,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )

    with loading_modules():
        from dest_agent.config_file import load_config
        from dest_agent.http.server import serve
        from video_io.live.input import LiveInput

    read_config = partial(load_config, config, settings | webhook_settings(webhook, webhook_format, webhook_secret))
    checked = read_config()
    if len(checked.links) == 1:  # among several, a mistake in one input must not stop the others
        LiveInput(checked.links[0].input, checked.links[0].options, with_sound=True).close()
    run_agent(lambda stop: serve(checked, stop, read_config, hangups.take))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
