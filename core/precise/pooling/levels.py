"""A link's gain and offset, pooled over scenes."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from core.media.picture import BLACK, Floats
from core.precise.levels.change import CURVED, STRAIGHT, TONE_MAPPED, departure_from_alike
from core.precise.levels.fit import CHANGE_LEVELS, BlockPairs, LevelFit, fit_levels
from core.precise.levels.line_fit import LevelLine, robust_line
from core.precise.levels.tone import Tone, ToneFit, pixel_levels
from core.precise.pooling.pool import Pool
from core.precise.pooling.track_fit import TrackFit
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results.reading import Series
from core.results.result import Event, EventKind, Level

REFIT_SHARE = 0.18  # of the pool; fewer new sampled frames would barely move its lines
NEW_LEVELS = 3.0  # unless they reach this far beyond it
WAITING_FRAMES = 12
TRAILS = 0.75  # of a frame: how far a blend or a denoiser may be from the source's moment, which in a fade is a gain
FAR_BETTER = 3.0  # as a ratio of scatters
SMEARED_LEVELS = 1.7  # as a median distance from the line; heavy coding leaves 1.3
LONGEST_UNCONFIRMED_S = 10.0  # so that a link which always loses a little can still change its levels


@dataclass
class _Spell:
    """The evidence from one change to the next."""

    blocks: Pool[BlockPairs] = field(default_factory=Pool)
    block_fit: LevelFit | None = None
    began_s: float = 0.0
    tracks: Pool[Series] = field(default_factory=Pool)
    track_line: LevelLine | None = None
    tones: ToneFit = field(default_factory=ToneFit)
    across_hdr: bool = False
    steady_frames: int = 0  # those in no fade
    _joined: tuple[LevelFit, LevelLine, LevelFit] | None = None  # it is asked for at every picture

    @property
    def curved(self) -> bool:
        return self.across_hdr or bool(self.block_fit and self.block_fit.curve)

    @property
    def tone(self) -> Tone | None:
        return self.tones.tone if self.curved else None

    @property
    def fit(self) -> LevelFit | None:
        if self.block_fit and self.tone:
            return replace(self.block_fit, tone=self.tone)
        if not (self.block_fit and self.track_line):
            return self.block_fit
        if not (self._joined and self._joined[0] is self.block_fit and self._joined[1] is self.track_line):
            self._joined = self.block_fit, self.track_line, self.block_fit.with_tracks(self.track_line)
        return self._joined[2]

    def explains(self, blocks: BlockPairs, least: float = CHANGE_LEVELS) -> bool:
        if (fit := self.fit) is None or (departure := fit.departure(blocks, least)).max() < 1:
            return True
        # The newest may have followed a slow change of gain, which would then never be seen.
        items = self.blocks.items if self.curved else self.blocks.items[: -(len(self.blocks.items) // 3) or None]
        slack = TONE_MAPPED if self.across_hdr else CURVED if self.curved else STRAIGHT
        return bool(np.minimum(departure, departure_from_alike(fit, BlockPairs.joined(items), blocks, slack)).max() < 1)

    def smeared(self, blocks: BlockPairs, earlier: "_Spell") -> bool:
        """Damage that was concealed before the last encoder bears no mark, but scatters far more than a gain does."""
        if self.block_fit is None or (usual := earlier.block_fit) is None:
            return False
        own = BlockPairs.joined(earlier.blocks.items)
        return bool(self.block_fit.scatter(blocks)[0] > max(SMEARED_LEVELS, FAR_BETTER * usual.scatter(own)[0]))


class PooledLevels:
    """A decoder's concealment smears one scene into the next, which passes for other levels.

    So a change that rests on damaged pictures is followed, but not told until a whole picture bears it out.
    """

    def __init__(self) -> None:
        self._spell = _Spell()
        self._before_damage: _Spell | None = None
        self._unconfirmed_s = 0.0
        self._last_concealed = False
        self._unfitted = 0
        self._pixels: deque[tuple[float, Series]] = deque(maxlen=WAITING_FRAMES)  # most links never need them

    @property
    def blocks(self) -> Pool[BlockPairs]:
        return self._spell.blocks

    @property
    def fit(self) -> LevelFit | None:
        return self._spell.fit

    @property
    def unconfirmed(self) -> bool:
        return self._before_damage is not None

    @property
    def tone(self) -> Tone | None:
        """To undo before matching."""
        return self._spell.tone

    @property
    def luma(self) -> Level | None:
        """For matching, once `tone` is undone. The line through a curve serves better than none."""
        if self.tone or (fit := self.fit) is None:
            return None
        return fit.lines[0].level if fit.lines[0] and (fit.curve or fit.tight[0]) else None

    @property
    def black(self) -> float:
        """What the link makes of the source's."""
        if self.tone:
            return float(self.tone.of(np.array(BLACK)))
        return luma.gain * BLACK + luma.offset if (luma := self.luma) else BLACK

    def add_pixels(self, pair: SampledPair, warp: Warp) -> None:
        """Of any sampled frame that the output should be showing, matched or not."""
        self._spell.across_hdr = pair.sampled.format.hdr != pair.shown[0].format.hdr
        if not pair.concealed:
            self._pixels.append((pair.time_s, pixel_levels(pair, warp)))

    def luma_misfit(self, blocks: BlockPairs) -> Floats:
        fit = self._spell.block_fit
        return replace(fit, tone=self.tone).luma_misfit(blocks) if fit else np.zeros(len(blocks.source))

    def add_sampled(self, pair: SampledPair, blocks: BlockPairs) -> list[Event]:
        """Gives the change that this sampled frame confirms."""
        if not len(blocks.source):
            return []
        damaged, self._last_concealed = pair.concealed or self._last_concealed, pair.concealed
        if self._before_damage and not pair.concealed and self._before_damage.explains(blocks):
            self._spell, self._before_damage = self._before_damage, None
        fitted = self._spell.block_fit.blocks.sampled_frames if self._spell.block_fit else 0
        if len(self.blocks.items) > 2 * fitted:  # a file brings many frames at once, and may change among its first
            self._refit()
        earlier = replace(self._spell, blocks=replace(self.blocks, outlier=None))
        old = earlier.fit
        if old is None or earlier.explains(blocks):
            self.blocks.add(blocks, pair.time_s)
            self._spell.steady_frames += TRAILS * pair.fade < CHANGE_LEVELS
            if before := self._before_damage:
                whole = not (pair.concealed or self._spell.smeared(blocks, before))
                return self._confirm() if whole or pair.time_s > self._unconfirmed_s + LONGEST_UNCONFIRMED_S else []
        elif earlier.explains(blocks, CHANGE_LEVELS + TRAILS * pair.fade):
            self.blocks.outlier = self.blocks.outlier or (blocks, pair.time_s)  # it may begin a change, but proves none
        elif not old.conversion and (converted := self._with_conversion(blocks)):
            self.blocks.add(blocks, pair.time_s)
            self._spell.block_fit = converted
        elif self.blocks.dissent(blocks, pair.time_s, lambda each: _new_levels(blocks, each, old)):
            fit = fit_levels(BlockPairs.joined(self.blocks.items))
            self._spell = _Spell(self.blocks, fit, self.blocks.first_s, across_hdr=earlier.across_hdr, steady_frames=2)
            if earlier.steady_frames < 2:
                return []  # the first levels rested on less than a change must, so they were mistaken
            if not (damaged or self._spell.smeared(blocks, self._before_damage or earlier)):
                return self._confirm()
            if not self.unconfirmed:
                self._before_damage, self._unconfirmed_s = earlier, pair.time_s
        return []

    def refit(self, new_frames: int) -> None:
        self._unfitted += new_frames
        fit, items = self._spell.block_fit, self.blocks.items
        widened = fit and new_frames and any(_beyond(each, fit.blocks) for each in items[-new_frames:])
        if items and (widened or self._unfitted > REFIT_SHARE * len(items)):
            self._refit()
        spell = self._spell
        while spell.curved and self._pixels:
            time_s, pixels = self._pixels.popleft()
            if time_s >= spell.began_s:
                spell.tones.add(pixels)

    def add_tracks(self, fits: list[TrackFit]) -> None:
        spell = self._spell
        for fit in fits:
            if fit.luma and not self.blocks.outlier and fit.time_s >= spell.began_s:
                spell.tracks.add(fit.luma, fit.time_s)
        if lumas := spell.tracks.items:
            spell.track_line = robust_line(Series(np.hstack([s.x for s in lumas]), np.hstack([s.y for s in lumas])))

    def _refit(self) -> None:
        self._spell.block_fit, self._unfitted = fit_levels(BlockPairs.joined(self.blocks.items)), 0

    def _with_conversion(self, blocks: BlockPairs) -> LevelFit | None:
        """A change of matrix that was always there shows itself only with the first strong colours."""
        fit = fit_levels(BlockPairs.joined([*self.blocks.items, blocks]))
        return fit if fit.conversion and fit.departure(blocks).max() < 1 else None

    def _confirm(self) -> list[Event]:
        self._before_damage = None
        luma = self._spell.block_fit and self._spell.block_fit.levels.y
        now = f": luma gain is now {luma.gain:.2f} and offset {luma.offset:+.1f}" if luma else ""
        message = f"Levels changed{now}."
        return [Event(kind=EventKind.LEVELS_CHANGE, time_s=self._spell.began_s, duration_s=0, message=message)]


def _beyond(blocks: BlockPairs, known: BlockPairs) -> bool:
    """Whether they have levels or colours that the others lack."""
    low, high = known.source.min(axis=0) - NEW_LEVELS, known.source.max(axis=0) + NEW_LEVELS
    return bool(((blocks.source < low) | (blocks.source > high)).any())


def _new_levels(first: BlockPairs, second: BlockPairs, old: LevelFit) -> bool:
    """Whether one set of lines fits both tightly, and far better than the old. A starved encoder scatters both."""
    both = fit_levels(joined := BlockPairs.joined([first, second]))
    if not (both.tight[0] or both.curve) or max(both.departure(each).max() for each in (first, second)) >= 0.5:
        return False
    return bool(((old.departure(joined) >= 1) & (old.scatter(joined) > FAR_BETTER * both.scatter(joined))).any())
