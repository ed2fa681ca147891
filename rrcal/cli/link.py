"""rrcal link"""

from functools import partial
from typing import Annotated

import typer

from core.choices import GENERATED, Codec
from rrcal.cli.agent_process import INPUT_HELP, run_agent
from rrcal.cli.input_options import with_live_input_options
from rrcal.lab.schedule import DEFAULT_DELAY_S, Schedule
from video_io.inputs.options import InputOptions

OUTPUT_HELP = "Takes MPEG-TS: tcp://HOST:PORT (listens), udp://HOST:PORT, a named pipe, a new .ts file, or -."
AT_HELP = "A change, such as 20:delay=0.7, 30:freeze=1, 35:black=2 or 40:skip=0.2. Any fault can be changed."
SPEED_HELP = "Such as 25/24. The delay drifts; over 1, it stops falling at 0.2 s, so give a long --delay."
LIP_SYNC_HELP = "Make the sound later than the picture; a negative time makes it earlier."
SWAP_HELP = "Exchange the first two sound channels. In --at it is swap-channels=on or off."
MUTE_HELP = "Send silence. In --at it is mute=on, off or a number of seconds."
PULLDOWN_HELP = "Interlace by 3:2 pulldown, at 5/4 of the rate. In --at it is pulldown=on or off."


@with_live_input_options
def link(
    input: Annotated[str, typer.Argument(help=f"{INPUT_HELP} `{GENERATED}` is an endless built-in programme.")],
    output: Annotated[str, typer.Argument(help=OUTPUT_HELP)],
    options: InputOptions,
    delay: Annotated[float, typer.Option(metavar="SECONDS", help="As an agent sees it.")] = DEFAULT_DELAY_S,
    shift: Annotated[str, typer.Option(metavar="X,Y", help="Pixels right and down.")] = "0,0",
    scale: Annotated[str, typer.Option(metavar="X[,Y]", help="About the centre.")] = "1",
    gain: Annotated[float, typer.Option(metavar="RATIO", help="Of luma.")] = 1,
    offset: Annotated[float, typer.Option(metavar="LEVELS", help="Of luma, added after the gain.")] = 0,
    output_size: Annotated[str | None, typer.Option(metavar="WxH", help="Resize the picture.")] = None,
    output_rate: Annotated[str | None, typer.Option(metavar="FPS", help="Drop or repeat frames to this rate.")] = None,
    at: Annotated[list[str] | None, typer.Option(metavar="SECONDS:FAULT=VALUE", help=AT_HELP)] = None,
    repeat: Annotated[float | None, typer.Option(metavar="SECONDS", help="Start the changes again this often.")] = None,
    codec: Annotated[Codec, typer.Option(help="The encoder.")] = Codec.H264,
    quantiser: Annotated[int | None, typer.Option(metavar="N", help="H.264's CRF (23), or MPEG-2's scale (5).")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Play a file over and over.")] = False,
    speed: Annotated[str, typer.Option(metavar="RATIO", help=SPEED_HELP)] = "1",
    pulldown: Annotated[bool, typer.Option("--pulldown", help=PULLDOWN_HELP)] = False,
    lip_sync: Annotated[float, typer.Option(metavar="SECONDS", help=LIP_SYNC_HELP)] = 0,
    sound_gain: Annotated[float, typer.Option(metavar="DB", help="Negative makes it quieter.")] = 0,
    swap_channels: Annotated[bool, typer.Option("--swap-channels", help=SWAP_HELP)] = False,
    mute: Annotated[bool, typer.Option("--mute", help=MUTE_HELP)] = False,
) -> None:
    """Relay video and sound in real time through encoders, with chosen faults."""
    given = {"delay": delay, "shift": shift, "scale": scale, "gain": gain, "offset": offset}
    given |= {"output-size": output_size, "output-rate": output_rate, "speed": speed}
    given |= {"lip-sync": lip_sync, "sound-gain": sound_gain}
    given |= {
        name: "on" for name, on in (("pulldown", pulldown), ("swap-channels", swap_channels), ("mute", mute)) if on
    }
    schedule = Schedule({name: str(value) for name, value in given.items() if value is not None}, at or (), repeat)

    from rrcal.lab.feed import open_feed
    from rrcal.lab.link import Coder, Link
    from rrcal.lab.outlets import open_outlet

    relay = Link(schedule, Coder(codec, quantiser))
    run_agent(partial(relay.run, open_feed(input, options, loop), open_outlet(output)))
