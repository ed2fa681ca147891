"""The flags that a message names."""

import re

from docs.generate import flags


def named_flags(words):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9]*(?:-[a-z0-9]+)*", words))


def foreign_flags(arguments, printed):
    """Those that `rrcal ARGUMENTS` printed, does not have, and was not given."""
    line = " ".join(["rrcal", *arguments, ""])
    own = [name for command, names in flags().items() if line.startswith(f"{command} ") for name in names]
    return named_flags(printed) - {"--help", *own} - named_flags(line)
