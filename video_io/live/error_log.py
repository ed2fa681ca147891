"""Errors that nobody foresaw, in an input's threads."""

import logging
import traceback

log = logging.getLogger(__name__)


class ErrorLog:
    """Each is logged once, however often it comes back."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._logged: set[tuple[type[Exception], str, int | None]] = set()

    def note(self, error: Exception) -> str:
        """Gives words for the result. Of a URL's errors even the log has no text, which may quote any part of it."""
        frames = traceback.extract_tb(error.__traceback__)
        if (kind := (type(error), frames[-1].filename, frames[-1].lineno)) not in self._logged:
            self._logged.add(kind)
            trace = "".join(traceback.format_list(frames))
            text = "" if "://" in self._name else f": {error}"
            log.error("Reading %s failed.\n%s%s%s", self._name, trace, type(error).__name__, text)
        return f"Reading {self._name} failed with {type(error).__name__}. The log has the cause."
