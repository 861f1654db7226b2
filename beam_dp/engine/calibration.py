"""Divides the budget of a request among its mechanisms, and calibrates their noise."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

from beam_dp.algorithms.base import Encoder
from beam_dp.algorithms.expiring import Expiring
from beam_dp.algorithms.k_anonymity import MEMBERS, KAnonymity
from beam_dp.algorithms.suffixes import Grid, Suffixes
from beam_dp.engine.discovery import NAMES, Discovery, name_test
from beam_dp.engine.request import Request
from beam_dp.engine.selecting import VOTES, Votes
from beam_dp.privacy.accounting import Allowance, Sensitivity
from beam_dp.privacy.choice import ADAPTIVE, Demand, choose
from beam_dp.privacy.counters import AdditiveCounter, ContinualCounter
from beam_dp.privacy.selection import (
    LATE_START_TICKS,
    SparseVectorTest,
    group_test,
    sparse_vector_test,
)
from beam_dp.privacy.sparse_vector import SparseVector
from beam_dp.privacy.windowed import Differenced, Latch, Restarted

# Differencing keeps a window of noise for each counter. Beyond this many values, restart instead.
_MOST_DIFFERENCED = 4096


class Calibration:
    """Together, `tests` and `counters` spend at most the budget.

    Attributes:
        algorithm: The request's, tuned to the noise and the window.
        encoders: The algorithm's, and those that count votes and find names.
        counters: The mechanism of each of the algorithm's encoders.
        tests: Those that the names of groups and items must pass.
        grid: Of a smooth histogram.
    """

    def __init__(self, request: Request) -> None:
        self.algorithm = request.algorithm
        self.encoders: dict[str, Encoder] = {}
        self.counters: dict[str, ContinualCounter] = {}
        self.tests: dict[str, Any] = {}
        self._window = window = request.sliding
        self.grid = Grid.of(window, request.instances) if window and request.instances else None
        self._caps, self._mechanism = request.caps(), request.mechanism
        # The ticks after which a test or counter starts afresh, or ends.
        self._ticks = window or request.reader.clock.ticks
        self._epsilon, self._delta = Fraction(request.budget.epsilon), request.budget.delta
        self._selects = request.reader.public_groups is None
        self._require_delta()

        if isinstance(self.algorithm, KAnonymity):
            self._calibrate_latch(self.algorithm)
        else:
            self._calibrate_tests()
            self._calibrate_counters()

    @property
    def mechanisms(self) -> dict[str, Any]:
        return {**self.counters, **self.tests}

    def _require_delta(self) -> None:
        if self._selects and not self._delta:
            raise ValueError(
                "Publishing group names needs a public list or a delta. Pass Groups(field, "
                "public=[...]), or give the budget a delta, such as Budget(1, delta=1e-9)."
            )
        if self.algorithm.discovers_names and not self._delta:
            raise ValueError(
                "Publishing item names needs a universe or a delta. Pass universe=[...], a "
                "public list or range of the possible items, for pure epsilon-DP; or give the "
                "budget a delta, such as Budget(1, delta=1e-9), to discover names privately."
            )

    def _take(self, share: Fraction) -> tuple[Fraction, float]:
        """That share of the epsilon that is left, and half of the delta."""
        epsilon = self._epsilon * share
        self._epsilon -= epsilon
        self._delta /= 2
        return epsilon, self._delta

    def _calibrate_tests(self) -> None:
        caps, window, ticks = self._caps, self._window, self._ticks
        if self._selects:
            # A unit with many groups makes selection the harder part.
            epsilon, delta = self._take(Fraction(1, 2) if caps.groups == 1 else Fraction(2, 3))
            if window:  # A vote lasts one window, and so shows in two blocks.
                self.tests["groups"] = sparse_vector_test(epsilon, delta, 2 * caps.groups, ticks)
            else:
                self.tests["groups"] = group_test(epsilon, delta, caps.groups, ticks)
            self.encoders[VOTES] = Expiring(Votes(), window) if window else Votes()
        if self.algorithm.discovers_names:
            self.tests[NAMES] = name_test(*self._take(Fraction(2, 5)), caps.events, ticks)
            self.encoders[NAMES] = Discovery(self.tests[NAMES], window)

    def _calibrate_counters(self) -> None:
        """Spends the rest of the budget."""
        grid, window, mechanism = self.grid, self._window, self._mechanism
        ticks = grid.lifetime if grid else self._ticks
        allowance = Allowance.of(self._epsilon, self._delta)
        if mechanism == "auto" and self._selects and ticks > LATE_START_TICKS:
            mechanism = "tree"
        if grid:
            allowance = allowance.share(Fraction(1, grid.instances))
            # Which instances an event falls into depends on earlier releases.
            if mechanism == "auto":
                mechanism = ADAPTIVE
            else:
                allowance = replace(allowance, rho=Fraction(0))
        (count,) = choose([Demand(self._caps.scale(Sensitivity(1, 1)))], allowance, ticks)
        self.algorithm = self.algorithm.tuned(math.sqrt(count.mean_variance))
        if window and not grid:
            self.algorithm = self.algorithm.windowed(window)

        encoders = self.algorithm.encoders
        differenced = {
            name: encoder.encoder
            for name, encoder in encoders.items()
            if isinstance(encoder, Expiring) and encoder.size * ticks <= _MOST_DIFFERENCED
        }
        counted = {**encoders, **differenced}.values()
        demands = [Demand(self._caps.scale(e.sensitivity), e.weight) for e in counted]
        chosen = choose(demands, allowance, ticks, mechanism)
        for (name, encoder), counter in zip(encoders.items(), chosen, strict=True):
            if window and not grid:
                restarted = Restarted(cast(AdditiveCounter, counter), window)
                counter = Differenced(restarted) if name in differenced else restarted
            self.counters[name] = counter
            self.encoders[name] = (
                Suffixes(encoder, grid) if grid and not encoder.linear else encoder
            )

    def _calibrate_latch(self, algorithm: KAnonymity) -> None:
        """A group is tested for selection or by its latch, never both, so they share the budget."""
        runs = self._caps.events * (2 if self._window else 1)
        test = SparseVector.calibrated(self._epsilon, runs, monotone=True, bar_share=Fraction(1, 2))
        self.counters[MEMBERS] = Latch(replace(test, threshold=algorithm.k), algorithm.window)
        self.encoders.update(algorithm.encoders)
        if self._selects:
            hiding = test.hiding(self._caps.events, runs * self._ticks, self._delta, algorithm.k)
            self.tests["groups"] = SparseVectorTest(hiding)
