"""Circuits too wide for a table of all outcomes, through the noiseless backend and the ledger."""

import numpy as np
import pytest

from bvqpco_hw.backends.contract import Job
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.counts import as_table
from bvqpco_hw.estimators.outcomes import read_table
from bvqpco_hw.ledger.payloads import _decode_counts, _encode_counts
from tests.support.ibm_jobs import turned, turned_probabilities
from tests.support.wide import chances_of_one, ones_by_wire, staircase


@pytest.mark.parametrize("device", ["lightning", "lightning-shots"])
def test_thirty_qubits_are_stored_beside_a_narrow_circuit(device):
    requests = [staircase(30, shots=4000), turned([[0.4, 2.0]], 4000)]
    backend = open_backend(load_profile(device), width=30)
    tables = backend.fetch("job", Job("job", requests, 0, 0.0)).counts
    blob = _encode_counts(list(map(as_table, tables)))
    wide, narrow = map(read_table, _decode_counts(blob, requests))
    moments = wide.expect(ones_by_wire((10, 10, 10)))
    errors = np.sqrt(np.diagonal(moments.covariance, axis1=1, axis2=2))
    assert (np.abs(moments.mean - chances_of_one(requests[0])) < 4 * errors + 1e-12).all()
    assert errors.max() < (1e-12 if wide.exact else 0.01) and len(blob) < 50_000
    np.testing.assert_allclose(narrow.frequencies(), turned_probabilities([[0.4, 2.0]]), atol=0.03)
    with pytest.raises(InputError, match="tomography = false"):
        wide.frequencies()
