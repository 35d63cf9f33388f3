"""A challenger against the champion and a baseline, on data that none of them was fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass

CHALLENGER = "challenger"
CHAMPION = "champion"
BASELINE = "baseline"


@dataclass(frozen=True)
class PromotionScores:
    """``scores`` are by role. ``extent`` counts the data.

    ``p`` is the largest p-value that must be below ``level``. It tests against the rivals, or only against chance.
    """

    metric: str
    baseline: str
    scores: Mapping[str, float | None]
    extent: str
    data: str
    start: int
    end: int
    higher_is_better: bool = True
    p: float | None = None
    level: float | None = None
    is_against_chance: bool = False

    def verdict(self) -> tuple[bool, str]:
        """Say whether the challenger wins, and why."""
        rivals = {"the champion": self.scores[CHAMPION]} if CHAMPION in self.scores else {}
        rivals[self.baseline] = self.scores[BASELINE]
        has_lead = all(map(self._is_ahead_of, rivals.values()))
        is_sure = self.level is None or (self.p is not None and self.p < self.level)
        figures = " and ".join(f"{name} {_spelled(score)}" for name, score in rivals.items())
        reason = f"{self.metric} {_spelled(self.scores[CHALLENGER])} beside {figures}"
        reason += f" on {self.extent} of {self.data} data"
        if self.level is not None and self.p is not None and self.is_against_chance:
            reason += f"; {'better' if is_sure else 'not shown to be better'} than chance (p = {self.p:.2g})"
        elif self.level is not None and self.p is not None:
            reason += f", p = {self.p:.2g} against a level of {self.level:g}"
        elif self.level is not None:
            reason += ", too little for a test"
        return has_lead and is_sure, reason

    def _is_ahead_of(self, rival: float | None) -> bool:
        score = self.scores[CHALLENGER]
        if score is None or rival is None:
            return False
        return score > rival if self.higher_is_better else score < rival


def _spelled(score: float | None) -> str:
    return "n/a" if score is None else f"{score:.4g}"
