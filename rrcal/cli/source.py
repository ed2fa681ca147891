"""rrcal source"""

from typing import Annotated

import typer

from rrcal.cli.agent_process import INPUT_HELP, FeatureToken, TlsCa, run_agent
from rrcal.cli.input_options import with_live_input_options
from rrcal.cli.runtime import loading_modules
from video_io.inputs.options import InputOptions


@with_live_input_options
def source(
    location: Annotated[str, typer.Argument(metavar="INPUT", envvar="RRCAL_INPUT", help=INPUT_HELP)],
    to: Annotated[list[str], typer.Option(metavar="URL", help="A destination agent: http://HOST:PORT. Repeatable.")],
    link: Annotated[str, typer.Option(metavar="NAME", help="The link's name at the destinations.")],
    options: InputOptions,
    also_link: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another link that this video enters, such as a rendition. Repeatable."),
    ] = None,
    feature_token: FeatureToken = None,
    tls_ca: TlsCa = None,
) -> None:
    """Read video where it enters a link, and send its features to destination agents."""
    with loading_modules():
        from source_agent.agent import SourceAgent, SourceConfig

    links = link, *(also_link or ())
    run_agent(SourceAgent(SourceConfig(location, links, tuple(to), options, feature_token, tls_ca)).run)
