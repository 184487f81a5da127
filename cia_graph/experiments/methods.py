"""The interface through which every method is tried: its inputs, and the checks on its answer."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.split import Band, Scoring, Split
from cia_graph.errors import InputError

# A method's name, or a function of a trial and α.
Method: TypeAlias = str | Callable[..., Any]
Methods: TypeAlias = Method | Sequence[Method] | Mapping[str, Method]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What all the trials of one repeat share: the held-out items, and the sets cut to them."""

    items: Mask
    sets: sparse.csr_array
    scoring: Scoring


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """A method's inputs in one trial of ``evaluate`` or ``evaluate_groups``.

    A method is a function ``mine(trial, alpha)``. It returns two arrays, with a lower and an upper
    end for each set's sum over its test items. Sets with no test item are not judged. The items are
    a network's edges or a table's rows, and every array has an entry for each, in order.

    Attributes:
        sets: A sparse matrix that says how often each set (a row) holds each item (a column).
        calibration: Which items were hidden from the model, and have a label to calibrate on.
        test: Which items were hidden from the model, and are asked about.
        label: The labels; NaN on the test items, and where there never was one.
        seed: For a method that draws at random.
        repeat: Which model this is, from 0.
        number: Which trial of that repeat, from 0.

    Examples:
        >>> from cia_graph import evaluate
        >>> from cia_graph.synthetic.region import generate_region
        >>> def widened(trial, alpha):
        ...     lower, upper = trial.interval("cia-split", alpha)
        ...     return lower - 1, upper + 1
        >>> result = evaluate(generate_region(400), model="constant", methods=[widened], trials=2)
        >>> set(result.to_frame()["method"])
        {'widened'}
    """

    sets: sparse.csr_array
    calibration: Mask
    test: Mask
    label: Floats
    seed: int
    repeat: int
    number: int
    _predicted: Predictions = field(repr=False)
    _held_out: HeldOut = field(repr=False)
    _unit: float = field(default=1.0, repr=False)

    @property
    def prediction(self) -> Floats:
        """The model's prediction of each item. Judge it on calibration and test items alone."""
        return self._predicted.centre * self._unit

    @property
    def scale(self) -> Floats:
        """The likely size of each prediction's error."""
        return self._predicted.scale * self._unit

    def quantile(self, level: float) -> Floats:
        """The model's quantile of each item at this level, as CQR needs.

        Examples:
            >>> def summed_quantiles(trial, alpha):
            ...     ends = (trial.quantile(level) for level in (alpha / 2, 1 - alpha / 2))
            ...     return [trial.sets @ (end * trial.test) for end in ends]
        """
        return self._predicted.quantile(level) * self._unit

    def interval(self, method: str, alpha: float) -> tuple[Floats, Floats]:
        """The answer of one of our methods in this trial, to build on.

        Examples:
            >>> def stricter(trial, alpha):
            ...     return trial.interval("cia-split", alpha / 2)
        """
        check_choice("method", method, tuple(METHODS))
        split = self._split_at(replace(self._held_out.scoring, alphas=(alpha,)))
        ends = np.zeros((2, self.sets.shape[0]))
        ends[:, split.unknown.rows] = np.vstack(METHODS[method](split)) * self._unit
        return ends[0], ends[1]

    @cached_property
    def _split(self) -> Split:
        return self._split_at(self._held_out.scoring)

    def _split_at(self, scoring: Scoring) -> Split:
        items, sets = self._held_out.items, self._held_out.sets
        label, calibration = self.label[items] / self._unit, self.calibration[items]
        return Split(
            scoring, sets, label, calibration=calibration, unknown=self.test[items], seed=self.seed
        )


def split_of(trial: Trial) -> Split:
    """The trial as our own methods take it."""
    return trial._split


def bounds_of(name: str, method: Method, trial: Trial) -> Band:
    """A method's ends for the sets that have a test item, with a row for each level.

    Ours work out all the levels at once. Another gets a copy, so that it cannot spoil the trial.
    """
    if isinstance(method, str):
        return METHODS[method](trial._split)
    arrays = ("sets", "calibration", "test", "label")
    copied = replace(trial, **{array: getattr(trial, array).copy() for array in arrays})
    judged, found = trial._split.unknown.rows, []
    for alpha in trial._held_out.scoring.alphas:
        where = f"method {name}, repeat {trial.repeat}, trial {trial.number}, alpha {alpha:g}"
        asked = Asked(where, "set", trial.sets.shape[0])
        ends = answer_of(method, copied, alpha, asked)
        check_ends(ends[0, judged], ends[1, judged], asked, judged)
        found.append(ends[:, judged] / trial._unit)
    return Band(*np.stack(found, axis=1))


class Asked(NamedTuple):
    """What a user's method was asked for, in the words of an error.

    Attributes:
        where: The method, the trial and the level.
        each: What it is to bound: a ``"set"`` or a ``"trip"``.
        n: How many of those there are.
    """

    where: str
    each: str
    n: int


def answer_of(
    method: Callable[..., Any],
    trial: object,
    alpha: float,
    asked: Asked,
    n_rows: tuple[int, ...] = (2,),
) -> Floats:
    """What a user's method returns, as rows with an entry for each set or trip."""
    where, each, n = asked
    try:
        answer = method(trial, alpha)
    except Exception as error:
        raise InputError(f"{where}: it raised {type(error).__name__}: {error}") from error
    try:
        shape: object = (rows := np.array(list(answer), dtype=float)).shape
    except (TypeError, ValueError):
        shape = None
    if shape not in [(count, n) for count in n_rows]:
        given = f"shape {shape}" if shape else f"a {type(answer).__name__} that is no such pair"
        raise InputError(
            f"{where}: it must return lower and upper, with {n:,} numbers each, one a {each};"
            f" it gave {given}"
        )
    return rows


def check_ends(lower: Floats, upper: Floats, asked: Asked, numbers: Ints) -> None:
    """Refuse what is no interval. An end may be unbounded."""
    for bad, fault in (
        (np.isnan(lower) | np.isnan(upper), "has an end that is NaN"),
        ((lower > upper) | (lower == np.inf) | (upper == -np.inf), "has crossed ends"),
    ):
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"{asked.where}: {asked.each} {numbers[row]} {fault}:"
                f" {lower[row]:g} to {upper[row]:g}"
            )


def named_methods(methods: Methods, ours: Iterable[str]) -> dict[str, Method]:
    """The methods by name: a function's own, or its key if they come in a mapping."""
    found: dict[str, Method] = {}
    listed: Any = [methods] if isinstance(methods, str) or callable(methods) else methods
    pairs = (
        listed.items()
        if isinstance(listed, Mapping)
        else ((_name(method), method) for method in listed)
    )
    for name, method in pairs:
        if not callable(method):
            check_choice("method", method, tuple(ours))
        if found.setdefault(str(name), method) != method:
            raise InputError(
                f"two methods are called {name}: name them in a dict, as in {{'mine': function}}"
            )
    return found


def _name(method: Any) -> str:
    if not callable(method):
        return str(method)
    function = getattr(method, "func", method)  # A partial has no name of its own.
    return str(getattr(method, "__name__", getattr(function, "__name__", type(method).__name__)))
