"""The table of a link's figures. History, CSV, Prometheus, limits, the command line and the charts all follow it.

Its names are released, and its order is that of the history's columns: add rows at the end, and never change one.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command line reads this table as it starts
    from core.results.result import Result


class HopRule(StrEnum):
    """How the figures of two points of a chain give that of the hop between them."""

    DIFFERENCE = "difference"
    RATIO = "ratio"


@dataclass(frozen=True)
class Gauge:
    """A Prometheus family, without its prefix. `scale` brings a figure to the family's base unit."""

    name: str
    help: str
    scale: Callable[[float], float] = float


@dataclass(frozen=True)
class Chart:
    """`least_span` is the smallest range of the value axis, so that noise does not look like a fault."""

    name: str
    title: str
    least_span: float


@dataclass(frozen=True)
class Metric:
    name: str  # in history and CSV
    label: str
    path: str  # in the result
    unit: str
    decimals: int
    gauge: Gauge | None
    gauge_labels: Mapping[str, str] = field(default_factory=dict)
    _: KW_ONLY
    whole: bool = False
    signed: bool = False
    hop: HopRule | None = None
    scaled_by: str | None = None  # the ratio by which a hop also multiplies what this figure was before it
    step: float | None = None  # a larger change is a step, across which two points' figures cannot be compared
    limit: str | None = None  # its name among a link's limits, if it can have one
    chart: Chart | None = None
    heading: str | None = None  # its column in `rrcal status`, which several may share
    reported: bool = False  # whether the report gives its percentiles

    @property
    def withheld(self) -> str:
        """The key of `Result.withheld` that says why it is null."""
        return self.path.partition(".")[0]

    @property
    def hop_name(self) -> str:
        """Its name in `Result.hop`."""
        return self.limit or self.name

    def of_hop(self) -> "Metric":
        """What one hop adds to it, as a figure of its own."""
        gauge = self.gauge and replace(self.gauge, name=f"hop_{self.gauge.name}", help="What this link's hop adds.")
        name, label = f"hop_{self.hop_name}", f"{self.label} of this hop"
        return replace(self, name=name, label=label, path=f"hop.{self.hop_name}", gauge=gauge, limit=name, chart=None)

    def value(self, result: "Result") -> float | None:
        found: Any = result
        for step in self.path.split("."):
            found = getattr(found, step, None)
        return found  # type: ignore[no-any-return]

    def text(self, value: float) -> str:
        return f"{value:{'+' * self.signed}z.{self.decimals}f} {self.unit}".rstrip()


def _seconds(name: str, help: str) -> Gauge:
    return Gauge(f"{name}_seconds", help, lambda ms: ms / 1000)


def amplitude(gain_db: float) -> float:
    return 10 ** (gain_db / 20)


_SHIFT = Gauge("shift_pixels", "How far the picture has moved right (x) or down (y), in source pixels.")
_SCALE = Gauge("scale_ratio", "The processed picture's scale against the source's; negative where it is mirrored.")
_GAIN = Gauge("gain_ratio", "processed = gain * source + offset.")
_OFFSET = Gauge("offset_levels", "processed = gain * source + offset, in 8-bit levels.")
_REGION = Gauge("valid_region_pixels", "The edges of the source pixels that hold picture at both ends.")
_GAINS, _OFFSETS = Chart("gain", "Gain", 0.1), Chart("offset", "Offset, levels", 10)
_SHORT_TERM = Gauge("loudness_short_term_lufs", "Loudness over the last 3 s, by ITU-R BS.1770.")
_INTEGRATED = Gauge("loudness_integrated_lufs", "Gated loudness over the last 10 minutes, by ITU-R BS.1770.")
_PEAK = Gauge("true_peak_ratio", "The highest true peak of the last 10 s, against full scale.", amplitude)
_LOUDNESS = Chart("loudness", "Short-term loudness, LUFS", 10)

# fmt: off
METRICS = (
    Metric("delay_ms", "Delay", "delay.ms", "ms", 1,
           _seconds("delay", "From a picture's arrival at the source agent to its arrival at the destination agent."),
           hop=HopRule.DIFFERENCE, step=10, limit="delay_ms", chart=Chart("delay", "Delay, ms", 20), heading="delay",
           reported=True),
    Metric("delay_frames", "Delay in frames", "delay.frames", "frames", 1, None, hop=HopRule.DIFFERENCE),
    Metric("delay_confidence", "Confidence", "delay.confidence", "", 2,
           Gauge("delay_confidence_ratio",
                 "A margin over the nearest rival delays, from 0 to 1. It is not a probability.")),
    Metric("shift_x", "Shift right", "geometry.shift_x", "", 2, _SHIFT, {"axis": "x"}, signed=True,
           hop=HopRule.DIFFERENCE, scaled_by="scale_x", step=0.5, heading="shift"),
    Metric("shift_y", "Shift down", "geometry.shift_y", "", 2, _SHIFT, {"axis": "y"}, signed=True,
           hop=HopRule.DIFFERENCE, scaled_by="scale_y", step=0.5, heading="shift"),
    Metric("scale_x", "Scale across", "geometry.scale_x", "", 3, _SCALE, {"axis": "x"},
           hop=HopRule.RATIO, step=0.004, heading="scale"),
    Metric("scale_y", "Scale down", "geometry.scale_y", "", 3, _SCALE, {"axis": "y"},
           hop=HopRule.RATIO, step=0.004, heading="scale"),
    Metric("y_gain", "Y gain", "levels.y.gain", "", 3, _GAIN, {"plane": "y"},
           hop=HopRule.RATIO, step=0.02, limit="gain", chart=_GAINS, heading="gain"),
    Metric("y_offset", "Y offset", "levels.y.offset", "", 1, _OFFSET, {"plane": "y"},
           signed=True, hop=HopRule.DIFFERENCE, scaled_by="y_gain", step=3, chart=_OFFSETS, heading="offset"),
    Metric("cb_gain", "Cb gain", "levels.cb.gain", "", 3, _GAIN, {"plane": "cb"}, hop=HopRule.RATIO, chart=_GAINS),
    Metric("cb_offset", "Cb offset", "levels.cb.offset", "", 1, _OFFSET, {"plane": "cb"},
           signed=True, hop=HopRule.DIFFERENCE, scaled_by="cb_gain", chart=_OFFSETS),
    Metric("cr_gain", "Cr gain", "levels.cr.gain", "", 3, _GAIN, {"plane": "cr"}, hop=HopRule.RATIO, chart=_GAINS),
    Metric("cr_offset", "Cr offset", "levels.cr.offset", "", 1, _OFFSET, {"plane": "cr"},
           signed=True, hop=HopRule.DIFFERENCE, scaled_by="cr_gain", chart=_OFFSETS),
    *(Metric(f"valid_{edge}", f"Valid region's {edge}", f"valid_region.{edge}", "", 0, _REGION, {"edge": edge},
             whole=True) for edge in ("top", "left", "bottom", "right")),
    Metric("bits_per_second", "Traffic", "traffic.bits_per_second", "bit/s", 0,
           Gauge("traffic_bytes_per_second", "All HTTP on the feature connection, both ways.", lambda bits: bits / 8),
           whole=True),
    Metric("speed", "Speed", "speed", "", 4, Gauge("speed_ratio", "Seconds of source shown in a second of output."),
           hop=HopRule.RATIO),
    Metric("lip_sync_ms", "Lip-sync", "sound.lip_sync_ms", "ms", 1,
           _seconds("lip_sync", "How much later the link made the sound than the picture."),
           signed=True, hop=HopRule.DIFFERENCE, step=10, limit="lip_sync_ms",
           chart=Chart("lip-sync", "Lip-sync, ms", 20), heading="lip-sync", reported=True),
    Metric("sound_delay_ms", "Sound delay", "sound.delay_ms", "ms", 1,
           _seconds("sound_delay", "The sound's own delay."), hop=HopRule.DIFFERENCE, step=10, heading="delay"),
    Metric("sound_gain_db", "Sound gain", "sound.gain_db", "dB", 1,
           Gauge("sound_gain_ratio", "The output's sound level over the source's, in amplitude.", amplitude),
           signed=True, hop=HopRule.DIFFERENCE, step=1, limit="sound_gain_db", heading="gain"),
    Metric("psnr_db", "PSNR", "quality.psnr_db", "dB", 1,
           Gauge("psnr_decibels", "Luma PSNR over the last 10 s, once delay, geometry and levels are undone."),
           hop=HopRule.DIFFERENCE, limit="psnr_db", chart=Chart("psnr", "Luma PSNR, dB", 10), heading="PSNR",
           reported=True),
    Metric("psnr_uncertainty_db", "PSNR's uncertainty", "quality.uncertainty_db", "dB", 1,
           Gauge("psnr_uncertainty_decibels", "Two standard errors of the PSNR, which comes from sampled pixels.")),
    Metric("short_term_lufs", "Output short-term loudness", "loudness.output.short_term_lufs", "LUFS", 1,
           _SHORT_TERM, {"end": "output"}, limit="short_term_lufs", chart=_LOUDNESS),
    Metric("integrated_lufs", "Output integrated loudness", "loudness.output.integrated_lufs", "LUFS", 1,
           _INTEGRATED, {"end": "output"}, limit="integrated_lufs"),
    Metric("true_peak_dbtp", "Output true peak", "loudness.output.true_peak_dbtp", "dBTP", 1,
           _PEAK, {"end": "output"}, limit="true_peak_dbtp"),
    Metric("source_short_term_lufs", "Source short-term loudness", "loudness.source.short_term_lufs", "LUFS", 1,
           _SHORT_TERM, {"end": "source"}, chart=_LOUDNESS),
    Metric("source_integrated_lufs", "Source integrated loudness", "loudness.source.integrated_lufs", "LUFS", 1,
           _INTEGRATED, {"end": "source"}),
    Metric("source_true_peak_dbtp", "Source true peak", "loudness.source.true_peak_dbtp", "dBTP", 1,
           _PEAK, {"end": "source"}),
    Metric("vmaf", "VMAF estimate", "quality.vmaf", "", 1,
           Gauge("vmaf_estimate", "An estimate of the mean VMAF over the last 10 s, from 0 to 100."),
           hop=HopRule.DIFFERENCE, limit="vmaf", chart=Chart("vmaf", "VMAF estimate", 20), heading="VMAF est.",
           reported=True),
    Metric("vmaf_uncertainty", "VMAF estimate's uncertainty", "quality.vmaf_uncertainty", "", 1,
           Gauge("vmaf_uncertainty", "The true VMAF lies within this of the estimate, nine times in ten or more.")),
)
# fmt: on

HOP_METRICS = tuple(metric.of_hop() for metric in METRICS if metric.hop and metric.limit)
