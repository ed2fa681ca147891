"""Calibrating two files: the live engine, driven as fast as they decode."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from core.choices import Method
from core.errors import InputError
from core.estimator import Estimator
from core.media.ignored import rectangles
from core.media.picture import Picture
from core.media.samples import Samples
from core.results.hop import own_hop
from core.results.lip_sync_limits import LipSyncLimits
from core.results.notices import OF_MISSING_STREAM
from core.results.reading import Evidence
from core.results.result import FileResult
from core.sound.tracker import REACH_S
from protocol.messages import FeatureMessage
from rrcal.feature_files import feature_messages, is_feature_file, stored_bytes
from rrcal.pair import EndFile, warnings_of
from rrcal.progress import Progress, reported_with_sound
from rrcal.read_ahead import read_ahead
from video_io.inputs.options import InputOptions

MESSAGES_AHEAD = 16
SPARE_AHEAD_S = 3.0  # the path may look a little past the range searched


def calibrate(
    source: str | PathLike[str],
    processed: str | PathLike[str],
    *,
    method: Method | str = Method.PRECISE,
    max_delay: float | None = None,
    source_options: InputOptions | None = None,
    processed_options: InputOptions | None = None,
    lip_sync_limits: LipSyncLimits | None = None,
    ignore: Sequence[str] = (),
) -> FileResult:
    """Measure what a link did to a video: its delay, geometry, levels and valid region, and to its sound.

    `source` is a video or an .rrf feature file. `max_delay` is in seconds, either way; it defaults to 120 for the
    precise method and 1 for the others. Sound beyond `lip_sync_limits`, EBU R37's by default, raises a warning.
    `ignore` has rectangles of the processed video to leave out, such as "550,20,70,40" or "85%,5%,12%,12%".
    A figure that could not be measured is None, and `status` and `warnings` say why.
    Unreadable input raises InputError.
    """
    with threadpool_limits(1, "blas"):  # the matrices are small, so more threads only spin
        return examine(
            source,
            processed,
            method=method,
            max_delay=max_delay,
            source_options=source_options,
            processed_options=processed_options,
            lip_sync_limits=lip_sync_limits,
            ignore=ignore,
        )[0]


def examine(
    source: str | PathLike[str],
    processed: str | PathLike[str],
    *,
    method: Method | str = Method.PRECISE,
    max_delay: float | None = None,
    source_options: InputOptions | None = None,
    processed_options: InputOptions | None = None,
    lip_sync_limits: LipSyncLimits | None = None,
    ignore: Sequence[str] = (),
    progress: Progress | None = None,
    sub_pixel: bool = False,
    shared_source: EndFile | None = None,
) -> tuple[FileResult, Evidence]:
    """As `calibrate`, with what the figures rest on."""
    if method not in list(Method):
        raise InputError(f"there is no method {method!r}; choose from {', '.join(Method)}")
    rectangles(ignore, Method(method))  # refuses before any file is opened
    if method == Method.SEARCH:
        from rrcal.search_method import calibrate_by_search  # the other methods start sooner without it

        return calibrate_by_search(
            Path(source), Path(processed), max_delay, source_options, processed_options, sub_pixel, progress
        )
    source = Path(source)
    with ExitStack() as stack:
        original = None if is_feature_file(source) else shared_source or EndFile("source", source, source_options)
        video = stack.enter_context(EndFile("processed", Path(processed), processed_options))
        with_sound = video.has_sound is not None and not (source_options and source_options.no_sound)
        estimator = Estimator(Method(method), max_delay, False, lip_sync_limits, sound=with_sound, ignore=ignore)
        chunks = stored_bytes(source) if original is None else original.features()
        messages = stack.enter_context(read_ahead(feature_messages(chunks, source), MESSAGES_AHEAD))
        result, evidence = run_estimator(estimator, messages, reported_with_sound(video, progress))
        warnings = warnings_of(original, video) if original else video.warnings
    # A stream that could not be decoded here is not one that the link lost.
    unread = any(notice.code == "sound_unreadable" for notice in video.warnings)
    kept = (notice for notice in result.warnings if not (unread and notice.code in OF_MISSING_STREAM))
    return result.model_copy(update={"warnings": (*kept, *warnings)}), evidence


def run_estimator(
    estimator: Estimator, messages: Iterator[tuple[FeatureMessage, int]], output: Iterable[Picture | Samples]
) -> tuple[FileResult, Evidence]:
    """Each update sees the features as far ahead as a delay may reach, however fast they were read."""
    size_bytes, start_s, end_s = 0, None, 0.0
    ahead_s = estimator.max_delay_s + SPARE_AHEAD_S

    def read_features(time_s: float) -> None:
        nonlocal size_bytes, start_s, end_s, ahead_s
        while start_s is None or end_s < time_s + ahead_s:
            message, size = next(messages, (None, 0))
            if message is None:
                break
            estimator.add_features(message.batch)
            if message.batch.sound or message.batch.more_sound:
                ahead_s = estimator.max_delay_s + SPARE_AHEAD_S + REACH_S
            start_s = message.batch.start_s if start_s is None else start_s
            size_bytes, end_s = size_bytes + size, message.batch.end_s

    read_features(-ahead_s)  # the first message only, whose format says where to read the first pictures
    time_s, due_s = 0.0, estimator.file_hop_s
    for item in output:
        if isinstance(item, Samples):
            estimator.add_sound(item)
            continue
        if item.time_s >= due_s:
            read_features(time_s)
            estimator.update()
            due_s = item.time_s + estimator.file_hop_s
        estimator.add_picture(item)
        time_s = item.time_s
    read_features(time_s)
    estimator.update(final=True)
    result, evidence = estimator.summary()
    rate = round(8 * size_bytes / (end_s - (start_s or 0))) if size_bytes else None
    return result.model_copy(update={"feature_bits_per_second": rate, "hop": own_hop(result)}), evidence
