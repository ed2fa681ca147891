from dataclasses import fields

import typer
from typer.testing import CliRunner

from rrcal.cli.input_options import FLAGS, with_input_options, with_live_input_options
from video_io.inputs.options import InputOptions


def test_every_option_has_a_flag():
    assert list(FLAGS) == [field.name for field in fields(InputOptions)]


def test_verifying_is_turned_off_only_by_its_flag():
    app, given = typer.Typer(), []

    @app.command()
    @with_live_input_options
    def command(options: InputOptions):
        given.append(options.input_verify)

    for flags in ("", "--input-verify", "--no-input-verify"):
        CliRunner().invoke(app, flags)
    assert given == [None, True, False]


def test_each_input_gets_its_own_flags():
    app, given = typer.Typer(), []

    @app.command()
    @with_input_options
    def command(name: str, source_options: InputOptions, processed_options: InputOptions, loud: bool = False):
        given.extend([name, source_options, processed_options, loud])

    flags = "x --source-size 720x486 --source-pixel-format uyvy422 --processed-scan bff --processed-stream 257 --loud"
    assert CliRunner().invoke(app, flags).exit_code == 0
    assert given == ["x", InputOptions("720x486", pixel_format="uyvy422"), InputOptions(scan="bff", stream=257), True]
