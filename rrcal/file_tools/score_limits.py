"""The limits of `align`. Scores are judged as it measured them, from every pixel; the rest are the calibration's."""

from core.results.result import Result
from rrcal.file_tools.alignment import Alignment
from rrcal.limits import FIGURES, FileLimits, LimitCheck, check_result, check_value

# Each limit's score, and how that is pooled.
OF_LIBVMAF = {
    "vmaf": ("vmaf", "mean"),
    **{f"vmaf_{pool}": ("vmaf", pool) for pool in ("harmonic_mean", "min", "p1", "p5", "p10")},
    "ssim": ("ssim", "mean"),
    "ssim_min": ("ssim", "min"),
    "cambi": ("cambi", "mean"),
    "cambi_max": ("cambi", "max"),
}
ALIGN_FIGURES = tuple(dict.fromkeys((*FIGURES, *OF_LIBVMAF)))


def check_alignment(limits: FileLimits, alignment: Alignment, calibration: Result | None) -> tuple[LimitCheck, ...]:
    checks = []
    for figure, limit in limits.items():
        if alignment.pooled is None or calibration is None:
            checks.append(check_value(figure, limit, None, "the videos could not be aligned"))
        elif figure in OF_LIBVMAF:
            score, pool = OF_LIBVMAF[figure]
            pooled = getattr(alignment.pooled, score)
            checks.append(check_value(figure, limit, pooled and getattr(pooled, pool), "the picture is too small"))
        elif figure == "psnr_db":
            checks.append(check_value(figure, limit, alignment.psnr_after_db))
        else:
            checks.append(check_result(figure, limit, calibration))
    return tuple(checks)
