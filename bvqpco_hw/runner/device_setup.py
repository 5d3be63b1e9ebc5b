"""A run's work on an open device: how trials are made, and what their circuits cost."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from bvqpco_hw.backends.calibration import Snapshot, calibration_requests, shipped_snapshot
from bvqpco_hw.backends.contract import Compiled, Demand
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.registry import open_backend
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.counts import MAX_WIRES, Table
from bvqpco_hw.ledger.payloads import piece_requests
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.mitigation.copies import Pool, share_shots
from bvqpco_hw.mitigation.folding import fold_order
from bvqpco_hw.mitigation.mitigator import Device, Mitigator
from bvqpco_hw.problems.classical import classical_outputs, solve_classically
from bvqpco_hw.runner.choices import settle_readout
from bvqpco_hw.runner.seeds import derive_seed
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.vqls.forecast import Forecast, Truth
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.trial import Trial

# Training gives some circuits far more shots than others, and uneven shots take more jobs.
_SPARE_JOBS = 0.3


class Setup:
    """Shared by the engine and the plan, so that both pack and price the same circuits."""

    def __init__(
        self,
        work: Work,
        *,
        state: Mapping[str, Any] | None = None,
        offline: bool = False,
        demand: Callable[[], Demand | None] = lambda: None,
    ) -> None:
        self.work, self.campaign, self._offline = work, work.campaign, offline
        profile, folded = self.campaign.profile, len(self.campaign.mitigation.folds) > 1
        if (width := work.width()) > MAX_WIRES:
            raise InputError(
                f"These circuits have {width} wires, past the limit of {MAX_WIRES}. Use the "
                "grouped estimator and the interference readout, or a coarser grid."
            )
        self.backend = open_backend(
            profile,
            width=width,
            state=state or {},
            fold=fold_order if folded else None,
            offline=offline,
            demand=demand,
        )
        if not (offline or profile.simulated):
            work.confirm_device(self.backend.name)
        self.forecast = cache(self._forecast)
        self._compiled: Callable[[Template], Compiled] = self.backend.compiled
        device = self._trial_settings["device"]
        self.campaign, self.choices = settle_readout(work, device, self.mitigator())
        limited = profile.copies != 1 and profile.gate_limit
        if limited and not state and work.waves():
            rounds = self._forecast(False).rounds
            self.backend.make_room([sent for asked in rounds for sent in self.expand(asked)])

    def close(self) -> None:
        """Let go of the device."""
        self.backend.close()

    def validate(self) -> None:
        """Refuse a snapshot of another device, and shots that cannot cover the circuits."""
        _ = self.given_snapshot
        if self.work.waves():
            self.forecast(False)

    def mitigator(self) -> Mitigator:
        """Apply the campaign's mitigation on this device."""
        device = Device(
            self.backend.compiled,
            noisy=self.campaign.profile.noisy,
            min_shots=self._min_samples,
            chains=len(self.backend.chains),
            readout_shots=self.campaign.readout.shots,
            calibration=partial(calibration_requests, self.backend),
        )
        return Mitigator(self.campaign.mitigation, device)

    def expand(self, requests: Sequence[Request], seed: int = 0) -> list[Request]:
        """Turn what a trial asks for, in samples, into what the device runs, in executions."""
        return share_shots(self.mitigator().expand(requests, seed), len(self.backend.chains))

    def pool(
        self, asked: Sequence[Request], tables: Sequence[Table], figures: DeviceErrors | None
    ) -> Pool:
        """Weigh the chains of one batch, by the figures of the job that ran it."""
        chains, quality = self.backend.chains, None
        if len(chains) > 1:
            longest = max((request.template for request in asked), key=lambda t: len(t.gates))
            quality = [
                self.backend.compiled(longest, i, figures).fidelity for i in range(len(chains))
            ]
        return Pool(tables, chains, figures, quality)

    @contextmanager
    def as_it_ran(
        self, pool: Pool, figures: DeviceErrors | None
    ) -> Iterator[Callable[[Template], Compiled]]:
        """Let trials judge circuits by a batch's own chains and figures, and not by today's."""
        self._compiled = cache(pool.compiled(lambda t, i: self.backend.compiled(t, i, figures)))
        try:
            yield self._compiled
        finally:
            self._compiled = self.backend.compiled

    def trial(self, record: TrialRecord, *, warm_start: Any = None, state: Any = None) -> Trial:
        """Begin a trial, or continue one from its stored state."""
        return Trial(
            *self.work.pose(record.design),
            **self._trial_settings,
            seed=derive_seed(self.campaign.seed, "trial", record.index),
            warm_start=warm_start,
            state=state,
        )

    @cached_property
    def needs_calibration(self) -> bool:
        """Whether some batch is corrected from a snapshot, having no calibration of its own."""
        settings = self.campaign.mitigation
        if not (settings.needs_calibration and self.campaign.profile.noisy):
            return False
        if not (settings.calibrates_in_job and self.work.waves()):
            return True
        rounds = [r for warm in {False, self.warms_up} for r in self.forecast(warm).rounds]
        return any(map(self.mitigator().needs_snapshot, rounds))

    def is_fresh(self, snapshot: Snapshot) -> bool:
        """Say whether a snapshot still describes the device."""
        return not snapshot.is_stale(
            self.backend, self.campaign.mitigation.calibration_max_age_hours
        )

    @cached_property
    def given_snapshot(self) -> Snapshot | None:
        """The user's snapshot or a shipped one, if one is needed and fresh."""
        if not self.needs_calibration:
            return None
        settings, snapshot = self.campaign.mitigation, self.campaign.calibration
        if snapshot is None:
            snapshot = shipped_snapshot(self.backend) if settings.shipped_calibration else None
        elif not (self._offline and self.campaign.profile.paid):
            # Offline, a service's device and qubits are not yet known.
            snapshot.check(self.backend, f"The calibration {settings.calibration}")
        return snapshot if snapshot and self.is_fresh(snapshot) else None

    def calibration_requests(self) -> list[Request]:
        """List the circuits of one calibration."""
        return calibration_requests(self.backend, self.campaign.mitigation.calibration_shots)

    def price(self, requests: Sequence[Request]) -> Usage:
        """Price one round."""
        jobs = self.backend.pack(requests) if requests else []
        price = sum((self.backend.price(piece_requests(job, requests)) for job in jobs), Usage())
        return replace(price, samples=price.shots * len(self.backend.chains))

    def price_wave(self, trials: int, *, first: bool, calibrated: bool) -> Usage:
        """Give the most that trials which run together take, with the calibration they need."""
        prices = []
        for warm in self.later_starts(not first):
            rounds = [self.expand(requests) * trials for requests in self.forecast(warm).rounds]
            if rounds and self.needs_calibration and not calibrated:
                calibrations = trials if self.work.independent else 1
                rounds[0] = self.calibration_requests() * calibrations + rounds[0]
            price = self._bound if self.forecast(warm).upper_bound else self.price
            prices.append(astuple(sum(map(price, rounds), Usage())))
        return Usage(*map(max, zip(*prices, strict=True)))

    def later_starts(self, later: bool) -> set[bool]:
        """List whether a wave's trials may start warm, cold or either way.

        With tomography and no refinement, a `later` one starts cold if no trial has converged.
        """
        vqls, warm = self.campaign.vqls, later and self.warms_up
        return {warm} if vqls.refinements or vqls.from_expectations else {False, warm}

    @property
    def warms_up(self) -> bool:
        """Whether later waves start from the device's angles or solutions for earlier ones."""
        vqls = self.campaign.vqls
        inherits = vqls.train_on == "device" or vqls.refinements > 0
        return inherits and vqls.warm_start and not self.work.independent

    def _bound(self, requests: Sequence[Request]) -> Usage:
        """Price a forecast round so that it covers a real one, whose shots pack differently."""
        price, asked = self.price(requests), sum(int(r.shots.sum()) for r in requests)
        if 0 < price.shots < asked:
            ratio = asked / price.shots
            price = replace(
                price,
                shots=asked,
                samples=asked * len(self.backend.chains),
                qpu_seconds=price.qpu_seconds * ratio,
                usd=price.usd * ratio,
            )
        if price.jobs <= 1:
            return price
        least = requests[0].select(np.array([0]), np.array([self.backend.min_shots]))
        fee = replace(self.backend.price([least]), shots=0, samples=0)
        return sum([fee] * math.ceil(_SPARE_JOBS * price.jobs), price)

    def _forecast(self, warm: bool) -> Forecast:
        system, objective = self.work.pose(self.work.design)
        trial = Trial(system, objective, **self._trial_settings, seed=0)
        solution = solve_classically(system) if system.small else None
        return trial.forecast(Truth(solution, classical_outputs(system)), warm=warm)

    @property
    def _min_samples(self) -> int:
        return self.backend.min_shots * len(self.backend.chains)

    @property
    def _trial_settings(self) -> dict[str, Any]:
        noisy = self.campaign.profile.noisy
        device = DeviceTraits(
            exact=self.campaign.profile.exact,
            noisy=noisy,
            min_shots=len(self.campaign.mitigation.folds) * self._min_samples,
            fidelity=(lambda template: self._compiled(template).fidelity) if noisy else None,
        )
        return {"vqls": self.campaign.vqls, "readout": self.campaign.readout, "device": device}
