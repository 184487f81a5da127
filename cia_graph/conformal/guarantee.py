"""What a result promises, and on what grounds."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Basis = Literal["theorem", "measurement", "none"]

_NO_PROMISE = "These figures are a guide, and come with no promise."
NOT_DIVERTED = "traffic diverted onto other links is not modelled"


@dataclass(frozen=True)
class Guarantee:
    """The promise that comes with a result. ``brief`` sums it up, and ``str()`` says it in full.

    Attributes:
        method: The name of the method.
        level: The coverage asked for, 1−α.
        basis: Whether the promise rests on a theorem, on measurement, or on nothing.
        claim: The promise in words, with its assumptions.
        proven_level: The coverage that a theorem gives, if one does. It may be below ``level``.
        confidence: The chance that ``level`` is reached on this one data set, if one was asked.
        failed_assumptions: Each assumption that was seen to fail, in words.
        bounded: False if there is too little data for any finite interval at this level.
        measured_claim: Beside a theorem, what is left to promise of sums that it is not about.
        changed: Whether the user has closed or slowed links since the fit.
    """

    method: str
    level: float
    basis: Basis
    claim: str
    proven_level: float | None = None
    confidence: float | None = None
    failed_assumptions: tuple[str, ...] = ()
    bounded: bool = True
    measured_claim: str | None = field(default=None, repr=False)
    changed: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        if not self.failed_assumptions:
            return f"{self.claim}.{self._of_changes}"
        return f"{self.claim}; but {', and '.join(self.failed_assumptions)}.{self._of_changes}"

    @property
    def brief(self) -> str:
        """The promise in one short sentence. ``str()`` gives it with its conditions.

        >>> Guarantee("folds", 0.9, "measurement", "...", proven_level=0.72).brief
        'About 9 in 10 such answers hold, by measurement.'
        """
        return self._in_brief + self._of_changes

    @property
    def _of_changes(self) -> str:
        return f" Links are closed or slowed, and {NOT_DIVERTED}." * self.changed

    @property
    def _in_brief(self) -> str:
        if self.basis == "none":
            return _NO_PROMISE if self.bounded else "There is too little data to set a limit."
        if self.proven_level == 1:
            return "These figures are exact."
        proved = self.basis == "theorem"
        doubt = ", but here fewer may" if self.failed_assumptions else ""
        share = _in_so_many((self.proven_level if proved else None) or self.level)
        least, grounds = ("At least", "by a theorem") if proved else ("About", "by measurement")
        return f"{least} {share} such answers hold, {grounds}{doubt}."

    def unproved(self) -> "Guarantee":
        """The promise for trips that a theorem is not about. Exact costs stay exact.

        Examples:
            >>> promise = Guarantee("split", 0.9, "theorem", "They hold", 0.9)
            >>> promise.unproved().basis
            'measurement'
        """
        if self.basis != "theorem" or self.proven_level == 1:
            return self
        claim = self.measured_claim or f"About {percent(self.level)} of such answers should hold"
        return replace(self, basis="measurement", claim=claim, proven_level=None)

    def to_dict(self) -> dict[str, Any]:
        """The promise as JSON-ready values.

        Examples:
            >>> promise = Guarantee("split", 0.9, "theorem", "They hold", 0.9)
            >>> promise.to_dict()["level"]
            0.9
        """
        return {
            "method": self.method,
            "level": self.level,
            "basis": self.basis,
            "proven_level": self.proven_level,
            "confidence": self.confidence,
            "failed_assumptions": list(self.failed_assumptions),
            "brief": self.brief,
            "sentence": str(self),
        }


def _in_so_many(share: float) -> str:
    whole = next((n for n in (10, 20, 100, 1000) if round(share * n, 9) % 1 == 0), None)
    return f"{round(share * whole)} in {whole}" if whole else f"{percent(share, digits=3)} of"


def chance_in_words(chance: float) -> str:
    """A chance in whole per cent. Rounding never makes it look sure.

    >>> [chance_in_words(chance) for chance in (0.874, 0.998, 1.0, float("nan"))]
    ['87%', '99%', '100%', '']
    """
    return "" if math.isnan(chance) else f"{chance if chance == 1 else min(chance, 0.99):.0%}"


def percent(share: float, *, digits: int = 6) -> str:
    """A share in per cent, with the digits that keep a high level from reading as 100%.

    >>> percent(0.9), percent(0.9995)
    ('90%', '99.95%')
    """
    return f"{100 * share:.{digits}g}%"
