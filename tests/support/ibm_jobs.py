"""Small jobs with known answers, for IBM's backends."""

import numpy as np

from bvqpco_hw.backends.contract import Job
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from tests.support.counts import written_out

FLIP_FIRST = Template(3, (Gate("PauliX", (0,)),), (0, 1, 2))
TURN_AND_COPY = Template(
    3, (Gate("RY", (0,), 1, 1.0), Gate("RY", (1,), 0, 1.0), Gate("CNOT", (0, 2))), (2, 1)
)


def turned(angles, shots):
    angles = np.array(angles, float)
    return Request(TURN_AND_COPY, angles, np.broadcast_to(shots, len(angles)), "readout")


def turned_probabilities(angles):
    """The outcome's high bit follows the second angle, and its low bit the first."""
    halves = np.array(angles) / 2
    return np.array([np.kron(*[(np.cos(h) ** 2, np.sin(h) ** 2) for h in r[::-1]]) for r in halves])


def flipped(shots, rows=1):
    return Request(FLIP_FIRST, np.zeros((rows, 0)), np.full(rows, shots), "calibration")


def make_job(*requests, key="key-1", seed=0, **fields):
    return Job(key, requests or [flipped(100)], seed, 0.0, **fields)


def packed_jobs(backend, requests):
    return [
        make_job(*(requests[p.request].select(p.rows, p.shots) for p in pieces), key=f"key-{i}")
        for i, pieces in enumerate(backend.pack(requests))
    ]


def open_device(name="ibm", *, state=None, offline=False, **keys):
    return open_backend(
        load_profile(name, overrides=keys), width=3, state=state or {}, offline=offline
    )


def run_job(backend, job):
    job_id = backend.submit(job)
    backend.status(job_id)
    return written_out(backend.fetch(job_id, job))
