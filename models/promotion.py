"""A challenger against the champion and a baseline, on data that none of them was fitted on."""

from dataclasses import dataclass

CHALLENGER, CHAMPION, BASELINE = "challenger", "champion", "baseline"


@dataclass(frozen=True)
class PromotionScores:
    """``scores`` are by role. ``extent`` counts the data, ``p`` is the largest p-value that must be below ``level``."""

    metric: str
    baseline: str
    scores: dict[str, float | None]
    extent: str
    data: str
    start: int
    end: int
    higher_is_better: bool = True
    p: float | None = None
    level: float | None = None

    def verdict(self) -> tuple[bool, str]:
        """Say whether the challenger wins, and why."""
        own, sign = self.scores[CHALLENGER], 1 if self.higher_is_better else -1
        rivals = {"the champion": self.scores[CHAMPION]} if CHAMPION in self.scores else {}
        rivals[self.baseline] = self.scores[BASELINE]
        figures = " and ".join(f"{name} {'n/a' if score is None else f'{score:.4g}'}" for name, score in rivals.items())
        has_lead = own is not None and all(score is not None and sign * (own - score) > 0 for score in rivals.values())
        is_sure = self.level is None or (self.p is not None and self.p < self.level)
        test = "" if self.level is None or self.p is None else f", p = {self.p:.2g} against a level of {self.level:g}"
        score = "n/a" if own is None else f"{own:.4g}"
        return (
            has_lead and is_sure,
            f"{self.metric} {score} beside {figures} on {self.extent} of {self.data} data{test}",
        )
