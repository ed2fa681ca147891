"""Messages about an input name flags such as --scan, which not every command has under that name."""

import re
from dataclasses import fields

from video_io.inputs.options import InputOptions

_NAMES = "|".join(field.name.replace("_", "-") for field in fields(InputOptions))
_INPUT_FLAG = re.compile(rf"(?<!\S)--({_NAMES})(?![\w-])")


def for_one_of_two(words: str, end: str) -> str:
    """For a command that reads two videos. `end` is source or processed."""
    return _INPUT_FLAG.sub(rf"--{end}-\1", words)


def for_no_options(words: str) -> str:
    """For a command that takes no input options: other advice in place of the sentences that name one."""
    sentences = re.split(r"(?<=\.) ", words)
    kept = [sentence for sentence in sentences if not _INPUT_FLAG.search(sentence)]
    return words if kept == sentences else " ".join([*kept, "Convert it to a file that states its own format."])
