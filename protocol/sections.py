"""The bit-packed parts of a feature message, and their quantisers."""

import numpy as np

from core.features.batch import Blocks, FeatureBatch, SampledFeatures, Tracks
from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.features.layout import layout_of
from core.features.motion import FRAMES_APART
from core.media.picture import Floats, Ints, VideoFormat
from core.results.result import Region
from protocol.bits import BitReader, BitWriter
from protocol.budget import MEAN_BITS, PIXEL_BITS, TEMPORAL_BITS
from protocol.errors import require
from protocol.series import read_series, series_bits, write_series

TI_CODES_PER_ROOT_LEVEL = 256  # the square root spends the codes where slow motion needs them
YMEAN_CODES_PER_LEVEL = 16
MEAN_CODES_PER_LEVEL = 4
COUNT_BITS = 16
BYTE_BITS = 8
CELL_BITS = 12
TRACK_BITS = 10
TRACK_STEPS = (0.25, 0.5, 1.0, 2.0)
TRACK_HEADER_BITS = BYTE_BITS + 2


def pack_temporal(batch: FeatureBatch) -> bytes:
    codes = [_ti_codes(batch.ti2), _ti_codes(batch.ti10), _quantise(batch.ymean, YMEAN_CODES_PER_LEVEL, TEMPORAL_BITS)]
    return _packed_series(np.array(codes), TEMPORAL_BITS)


def unpack_temporal(data: bytes, video: VideoFormat, frames: int, history: int) -> tuple[Floats, Floats, Floats]:
    ti2, ti10, ymean = _unpacked_series(data, "temporal", 3, frames * video.instants_per_frame)
    return _ti(ti2, "ti2", video, history), _ti(ti10, "ti10", video, history), ymean / YMEAN_CODES_PER_LEVEL


def pack_ti4(ti4: Floats) -> bytes:
    return _packed_series(_ti_codes(ti4)[None], TEMPORAL_BITS)


def unpack_ti4(data: bytes, video: VideoFormat, frames: int, history: int) -> Floats:
    return _ti(_unpacked_series(data, "ti4", 1, frames * video.instants_per_frame)[0], "ti4", video, history)


def pack_sampled(sampled: SampledFeatures) -> tuple[int, bytes, bytes, bytes]:
    """The sampled frame's place, then its spatial, region and gain sections."""
    spatial = BitWriter()
    spatial.fixed([sampled.seed, len(sampled.pixels)], [BYTE_BITS, COUNT_BITS])
    spatial.fixed(sampled.pixels.astype(np.int64), PIXEL_BITS)
    for profile in (sampled.row_profile, sampled.column_profile):
        write_series(spatial, _quantise(profile, MEAN_CODES_PER_LEVEL, MEAN_BITS)[None], MEAN_BITS)

    region, valid = BitWriter(), sampled.valid_region
    region.fixed([valid.top, valid.left, valid.bottom, valid.right], COUNT_BITS)

    gain, blocks = BitWriter(), sampled.blocks
    planes = np.array([plane for plane in (blocks.y, blocks.cb, blocks.cr) if plane is not None])
    gain.fixed([blocks.side, len(planes) > 1], [BYTE_BITS, 1])
    gain.fixed(blocks.kept, 1)
    write_series(gain, _quantise(planes, MEAN_CODES_PER_LEVEL, MEAN_BITS), MEAN_BITS)
    return sampled.frame, spatial.bytes(), region.bytes(), gain.bytes()


def unpack_sampled(frame: int, spatial: bytes, region: bytes, gain: bytes, video: VideoFormat) -> SampledFeatures:
    layout = layout_of(video)
    reader = BitReader(spatial, "spatial")
    seed, pixel_count = reader.one(BYTE_BITS), reader.one(COUNT_BITS)
    require(pixel_count <= layout.pixel_count, f"spatial has {pixel_count} pixels, over {layout.pixel_count}")
    pixels = reader.repeated(pixel_count, PIXEL_BITS).astype(np.float32)
    rows, columns = (_means(reader, 1, side)[0] for side in (layout.interior.height, layout.interior.width))
    reader.finish()
    valid = _unpack_region(region, layout.whole)
    return SampledFeatures(frame, seed, rows, columns, pixels, valid, _unpack_blocks(gain, valid))


def pack_tracks(tracks: Tracks) -> bytes:
    writer = BitWriter()
    writer.fixed([len(tracks.cells), TRACK_STEPS.index(tracks.step)], [BYTE_BITS, 2])
    writer.fixed(tracks.cells, CELL_BITS)
    write_series(writer, _track_codes(tracks), TRACK_BITS)
    return writer.bytes()


def unpack_tracks(data: bytes, video: VideoFormat, frames: int) -> Tracks:
    reader = BitReader(data, "tracks")
    count, step = reader.one(BYTE_BITS), TRACK_STEPS[reader.one(2)]
    cells = reader.repeated(count, CELL_BITS)
    require(count and cells.max() < CELL_ROWS * CELL_COLUMNS, "tracks names no cell, or one outside the grid")
    codes = read_series(reader, count, (frames + 1) * video.instants_per_frame, TRACK_BITS)
    reader.finish()
    return Tracks(tuple(cells.tolist()), step, (codes * step).astype(np.float32))


def track_section_bits(tracks: Tracks) -> Ints:
    """The section's size with the first track, with the first two, and so on."""
    return TRACK_HEADER_BITS + np.cumsum(series_bits(_track_codes(tracks), TRACK_BITS) + CELL_BITS)


def _unpack_region(data: bytes, whole: Region) -> Region:
    reader = BitReader(data, "region")
    top, left, bottom, right = reader.repeated(4, COUNT_BITS).tolist()
    reader.finish()
    require(top <= bottom <= whole.bottom and left <= right <= whole.right, "region lies outside the picture")
    return Region(top=top, left=left, bottom=bottom, right=right)


def _unpack_blocks(data: bytes, region: Region) -> Blocks:
    reader = BitReader(data, "gain")
    side, has_chroma = reader.one(BYTE_BITS), reader.one(1)
    require(side >= 8, f"gain has blocks of {side} pixels, under 8")
    shape = region.height // side, region.width // side
    kept = reader.repeated(shape[0] * shape[1], 1).astype(bool).reshape(shape)
    y, *chroma = _means(reader, 3 if has_chroma else 1, int(kept.sum()))
    reader.finish()
    return Blocks(side, kept, y, *(chroma or (None, None)))


def _means(reader: BitReader, count: int, length: int) -> Floats:
    return (read_series(reader, count, length, MEAN_BITS) / MEAN_CODES_PER_LEVEL).astype(np.float32)


def _packed_series(codes: Ints, width: int) -> bytes:
    writer = BitWriter()
    write_series(writer, codes, width)
    return writer.bytes()


def _unpacked_series(data: bytes, name: str, count: int, length: int) -> Ints:
    reader = BitReader(data, name)
    codes = read_series(reader, count, length, TEMPORAL_BITS)
    reader.finish()
    return codes


def _quantise(values: Floats, codes_per_unit: float, width: int) -> Ints:
    return np.clip(np.floor(values * codes_per_unit + 0.5), 0, (1 << width) - 1).astype(np.int64)


def _track_codes(tracks: Tracks) -> Ints:
    return _quantise(tracks.values, 1 / tracks.step, TRACK_BITS)


def _ti_codes(ti: Floats) -> Ints:
    return _quantise(np.sqrt(np.nan_to_num(ti)), TI_CODES_PER_ROOT_LEVEL, TEMPORAL_BITS)


def _ti(codes: Ints, name: str, video: VideoFormat, history: int) -> Floats:
    ti = (codes / TI_CODES_PER_ROOT_LEVEL) ** 2
    ti[: max(FRAMES_APART[name] - history, 0) * video.instants_per_frame] = np.nan
    return ti
