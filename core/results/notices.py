"""Every warning that a reduced-reference method can give, with what to check."""

from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Notice

STILL = Notice(code="still_source", message="The source does not move enough to be timed. Wait for moving video.")
FROZEN = Notice(
    code="frozen_output", message="The source moves and the output does not. Check the link's decoder and its input."
)
BLACK = Notice(code="black_output", message="The output is black and the source is not. Check the link's signal.")
MISMATCH = Notice(
    code="no_match",
    message="The output matches no part of the source at hand. Check the routing, and that the delay is under "
    "--max-delay and under the time for which features have been arriving.",
)
EDGE_OF_SEARCH = Notice(
    code="edge_of_search",
    message="The best match is at the edge of the range searched, so a better one may lie outside. Raise --max-delay.",
)
PERIODIC = Notice(
    code="periodic_content",
    message="The source repeats itself, so several delays fit equally well. "
    "Use other content, or set --max-delay below the length of the loop.",
)
WEAK_MOTION = Notice(
    code="weak_motion", message="The motion that survives the link is too slight to tell neighbouring frames apart."
)
EVEN_PAN = Notice(
    code="even_pan",
    message="The whole picture slides at an even speed, so a delay cannot be told from a shift. Wait for other video.",
)
REPEATED_FRAMES = Notice(
    code="repeated_frames", message="The output repeats frames all the time. Check the link's frame rate and its load."
)
SPEED_DIFFERS = Notice(
    code="speed_differs",
    message="The output plays faster or slower than the source, so the delay drifts. "
    "Check the frame rate that the link's playout or converter takes the video to have.",
)
PULLDOWN = Notice(code="pulldown", message="The link converts the frame rate by 3:2 pulldown, or undoes one.")
BLENDED_FRAMES = Notice(
    code="blended_frames", message="The link converts the frame rate by blending neighbouring frames."
)
MIRRORED = Notice(
    code="mirrored", message="The picture is reversed or upside down. Check the link's flip and rotation settings."
)
CROPPED = Notice(
    code="cropped", message="Part of the picture is cut off. Check the link's aspect-ratio conversion and zoom."
)
OVERLAY = Notice(code="overlay", message="A logo, caption or ticker is laid over the picture. It is left out.")
NONLINEAR_LEVELS = Notice(
    code="nonlinear_levels",
    message="Luma follows a curve, which no one gain describes. Check the link's gamma and tone mapping.",
)
DEGRADED = Notice(
    code="degraded_picture",
    message="The pictures are the right ones, and far worse than this link's usual. "
    "Check the encoder's bit rate, and for packet loss ahead of a decoder.",
)
TOO_SHORT = Notice(
    code="too_short", message="The videos overlap too briefly to measure. Use longer ones, or lower --max-delay."
)
FORMATS_DIFFER = Notice(
    code="formats_differ", message="This method needs the same format at both ends. Use --method precise."
)
NO_TI4 = Notice(code="no_ti4", message="The features hold no TI4, so the cascade passed over that step.")
DELAY_VARIES = Notice(
    code="delay_varies", message="The delay changes along the video, and the figure is the one that holds longest."
)
SETTINGS_VARY = Notice(
    code="settings_vary",
    message="Geometry or levels change along the video, and the figures are those that hold longest.",
)
NO_GEOMETRY = Notice(
    code="little_detail", message="The pictures hold too little detail, both across and down, to fix shift and scale."
)
HDR_AGAINST_SDR = Notice(
    code="hdr_against_sdr", message="One end is HDR and the other is not, so their levels are not comparable."
)
RANGE_STRETCHED = Notice(
    code="range_stretched",
    message="Luma gain is near 1.164: limited-range video was stretched to full range, or full-range video lacks "
    "its tag. Check the range settings of the link's converter and encoder.",
)
RANGE_SQUEEZED = Notice(
    code="range_squeezed",
    message="Luma gain is near 0.859: limited-range video was taken for full range and squeezed again. "
    "Check the range settings of the link's converter and encoder.",
)
SWAPPED_CHROMA = Notice(
    code="swapped_chroma",
    message="Cb and Cr have changed places. Check the component cables and the pixel format (I420 against YV12).",
)
FIELD_ORDER = Notice(
    code="field_order",
    message="The output shows each frame's later field first. Check the field order set in the encoder and decoder.",
)
REFRAMED = Notice(
    code="reframed",
    message="The link pairs the fields into frames differently from the source, so the delay ends in half a frame. "
    "Check the frame synchroniser and any odd vertical shift.",
)
CRUSHED_BLACKS = Notice(
    code="crushed_blacks",
    message="Dark levels that differ in the source are one in the output. Check black level, range and legaliser.",
)
CLIPPED_WHITES = Notice(
    code="clipped_whites",
    message="Bright levels that differ in the source are one in the output. Check gain, range and legaliser.",
)
ADDED_BARS = Notice(
    code="added_bars",
    message="The output has black bars that the source has not. Check the link's aspect-ratio conversion.",
)
FLAT_AREAS_ALIKE = Notice(
    code="uncertain_levels",
    message="The picture's flat areas are all of nearly one luma, so its gain was not fitted. "
    "More varied video will help.",
)
NO_SOUND = Notice(
    code="no_sound",
    message="The source has sound, and the output has no sound stream. Check that the link carries it.",
)
SILENT_OUTPUT = Notice(
    code="silent_output",
    message="The output's sound is silent and the source's is not. Check the link's mutes and its sound routing.",
)
OTHER_SOUND = Notice(
    code="other_sound",
    message="The output's sound matches none of the source's within 5 s of the picture. "
    "Check the sound's routing, and that both ends read the sound stream of the same language.",
)
CHANNELS_DIFFER = Notice(
    code="channels_differ",
    message="The sound was mixed down or up to other channels. Check the encoder's channel layout.",
)
CAPTIONS_LOST = Notice(
    code="captions_lost",
    message="The source carries captions, and the output does not. Check the link's encoder and multiplexer.",
)
_LIP_SYNC_CODE = "lip_sync"
# The codes of notices whose words name the channels, or give a rate.
SWAPPED_CHANNELS, INVERTED_POLARITY = "swapped_channels", "inverted_polarity"
DEAD_CHANNEL, LOST_CHANNEL = "dead_channel", "lost_channel"
SOUND_DRIFTS, CHANNELS_UNMEASURED = "sound_drifts", "channels_unmeasured"
SOUND_CODES = frozenset(notice.code for notice in (NO_SOUND, SILENT_OUTPUT, OTHER_SOUND, CHANNELS_DIFFER))
SOUND_CODES |= {_LIP_SYNC_CODE, SWAPPED_CHANNELS, INVERTED_POLARITY, DEAD_CHANNEL, LOST_CHANNEL, SOUND_DRIFTS}
OF_MISSING_STREAM = frozenset([DEAD_CHANNEL, LOST_CHANNEL, CHANNELS_DIFFER.code])
SHAPE_CODES = frozenset(notice.code for notice in (ADDED_BARS, CROPPED, MIRRORED, OVERLAY))
LUMA_CODES = frozenset(notice.code for notice in (RANGE_STRETCHED, RANGE_SQUEEZED, CRUSHED_BLACKS, CLIPPED_WHITES))
LEVEL_CODES = LUMA_CODES | {SWAPPED_CHROMA.code, NONLINEAR_LEVELS.code, FLAT_AREAS_ALIKE.code}
LEVEL_CODES |= {"narrow_luma", "narrow_chroma", "colour_matrix"}
_PLANE_NAMES = {"y": "Y", "cb": "Cb", "cr": "Cr"}


def periodic(loop_s: float, max_delay_s: float) -> Notice:
    return Notice(
        code=PERIODIC.code,
        message=f"The source repeats itself after {loop_s:.2f} s, so several delays fit equally well. "
        f"Use other content, or set --max-delay {max_delay_s:g} if the delay is known to be under that.",
    )


def swapped_channels(channels: str) -> Notice:
    message = f"Sound has changed places, in {channels}. Check the link's wiring and channel order."
    return Notice(code=SWAPPED_CHANNELS, message=message)


def inverted_polarity(channels: str) -> Notice:
    message = f"The sound's polarity is inverted in {channels}. Check the wiring and phase switch."
    return Notice(code=INVERTED_POLARITY, message=message)


def dead_channel(channels: str) -> Notice:
    message = f"The output is silent in {channels}, and the source is not. Check the routing."
    return Notice(code=DEAD_CHANNEL, message=message)


def lost_channel(channels: str) -> Notice:
    message = f"The sound of the source's {channels} is heard nowhere in the output. Check the routing and any downmix."
    return Notice(code=LOST_CHANNEL, message=message)


def channels_unmeasured(channels: str, limit: int) -> Notice:
    message = f"Only {limit} sound channels are measured, and not {channels}. To measure those, choose their stream."
    return Notice(code=CHANNELS_UNMEASURED, message=message)


def sound_drifts(rate: float) -> Notice:
    """`rate` is the seconds by which the sound gets later in a second."""
    size = f"{100 * abs(rate):.3g} %" if abs(rate) >= 0.001 else f"{1e6 * abs(rate):.0f} ppm"
    moves = f"{1000 * abs(rate):.3g} ms a second" if abs(rate) >= 0.001 else f"{60_000 * abs(rate):.2g} ms a minute"
    pace, way = ("slower", "later") if rate > 0 else ("faster", "earlier")
    message = f"The sound runs {size} {pace} than the pictures, and so gets {way} by {moves}."
    return Notice(code=SOUND_DRIFTS, message=f"{message} Check the link's sample rate and its clocks.")


def of_stream(notice: Notice, streams: str) -> Notice:
    """Where there are several sound streams, it says which."""
    return Notice(code=notice.code, message=f"In sound {streams}: {notice.message}") if streams else notice


def lip_sync(limits: LipSyncLimits, *, late: bool) -> Notice:
    fault = f"{limits.late_ms:g} ms later" if late else f"{limits.early_ms:g} ms earlier"
    message = f"The sound is over {fault} than the picture. Check the link's audio delay."
    return Notice(code=_LIP_SYNC_CODE, message=message)


def narrow_range(plane: str) -> Notice:
    code = "narrow_luma" if plane == "y" else "narrow_chroma"
    return Notice(code=code, message=f"{_PLANE_NAMES[plane]} spans under 10 levels, so its gain was not fitted.")


DAMAGED_LEVELS = Notice(
    code="uncertain_levels", message="The video is damaged, and its concealment may pass for a change of levels."
)


def uncertain_level(plane: str) -> Notice:
    message = f"{_PLANE_NAMES[plane]} scatters too widely for its span to give a gain. More varied video will help."
    return Notice(code="uncertain_levels", message=message)


def wrong_matrix(converted_from: str, converted_to: str) -> Notice:
    return Notice(
        code="colour_matrix",
        message=f"The colours were converted from {converted_from} to {converted_to}, which the videos' tags do not "
        "account for. Levels are given with that undone. Check the matrix settings and tags along the link.",
    )
