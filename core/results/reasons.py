"""Why a figure is missing. The codes are released: add to them, and never change one."""

REASONS = {
    "no_video": "No video is arriving",
    "no_features": "No features are arriving",
    "acquiring": "Not enough video yet",
    "still_source": "The source is still",
    "frozen_output": "The output is frozen",
    "no_source_sound": "The source sends no sound",
    "narrow_luma": "The picture spans too few levels",
    "method": "This method does not measure it",
}


def in_words(code: str) -> str:
    """A newer agent may give a code that is not here."""
    return REASONS.get(code, code.replace("_", " ").capitalize())
