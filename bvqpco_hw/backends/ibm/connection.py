"""Sign in with the client's own stored account, and pick the QPU."""

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, IBMInputValueError, QiskitRuntimeService
from requests.adapters import HTTPAdapter

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.ibm.failures import calling_ibm, redact

_CONNECT_AND_READ_SECONDS = (10.0, 300.0)


def connect(*, account: str | None, backend: str | None, width: int) -> IBMBackend:
    """Open the named QPU, or the least busy one that is wide enough."""
    with calling_ibm("sign in"):
        try:
            service = QiskitRuntimeService(name=account)
        except IBMInputValueError as failure:
            raise DeviceUnavailable(
                f"The IBM account has no such instance. {redact(failure.message)}"
            ) from None
        try:
            device = service.backend(backend) if backend else service.least_busy(width)
        except QiskitBackendNotFoundError:
            raise DeviceUnavailable(_explain_absence(service, backend, width)) from None
    # The client would repeat a POST that was answered with 5xx, buying the job again, and would
    # wait for a reply forever. It has no public setting for either.
    for client in (device._api_client, *service._get_api_clients().values()):
        client._session._timeout = _CONNECT_AND_READ_SECONDS
        for scheme in ("http://", "https://"):
            client._session.mount(scheme, HTTPAdapter(max_retries=0))
    service._active_api_client = device._api_client
    return device


def _explain_absence(service: QiskitRuntimeService, backend: str | None, width: int) -> str:
    if backend is None:
        return f"No IBM QPU with {width} qubits is online for this account. Try again later."
    names = [device.name for device in service.backends()]
    advice = suggest(backend, names) if names else "Try again later."
    return f"IBM lists no QPU named '{backend}' for this account. {advice}"
