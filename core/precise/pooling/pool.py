"""Evidence for one setting of a link, which begins again when two sampled frames agree that it has changed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

MAX_SAMPLED = 32
Item = TypeVar("Item")


@dataclass
class Pool(Generic[Item]):
    """Evidence since the last change. When it is full, the older half is thinned, so it still spans many scenes."""

    items: list[Item] = field(default_factory=list)
    first_s: float = 0.0
    newest_s: float = 0.0
    outlier: tuple[Item, float] | None = None  # one sampled frame that disagreed is not yet a change

    def add(self, item: Item, time_s: float) -> None:
        if not self.items:
            self.first_s = time_s
        if len(self.items) == MAX_SAMPLED:
            del self.items[1 : MAX_SAMPLED // 2 : 2]
        self.items.append(item)
        self.newest_s, self.outlier = time_s, None

    def dissent(self, item: Item, time_s: float, agrees: Callable[[Item], bool]) -> bool:
        """Note an item that does not fit. If the one before it did not either, and they agree, start again."""
        outlier, self.outlier = self.outlier, (item, time_s)
        if outlier is None or not agrees(outlier[0]):
            return False
        self.items = []
        self.add(*outlier)
        self.add(item, time_s)
        return True

    @property
    def span_s(self) -> float:
        return self.newest_s - self.first_s
