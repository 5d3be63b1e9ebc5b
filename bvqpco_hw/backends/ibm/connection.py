"""Sign in with the client's own stored account, and pick the QPU."""

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, IBMInputValueError, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from requests.adapters import HTTPAdapter

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.ibm.failures import HOW_TO_SIGN_IN, calling_ibm, redact
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.errors import InputError

_CONNECT_AND_READ_SECONDS = (10.0, 300.0)


def connect(profile: IbmProfile, width: int, *, fixed: str | None) -> IBMBackend:
    """Open the QPU that a campaign is fixed to, else the profile's, else the least busy."""
    with calling_ibm("sign in"):
        service = _sign_in(profile.account)
        name = fixed or profile.backend
        try:
            device = service.backend(name) if name else service.least_busy(width)
        except QiskitBackendNotFoundError:
            # The client also answers so when it could not fetch the list.
            names = [device.name for device in service.backends()]
            if name and names and not fixed:
                raise InputError(
                    f"This IBM account has no QPU named '{name}'. {suggest(name, names)}"
                ) from None
            wanted = f"QPU named '{name}'" if name else f"QPU online with {width} qubits"
            raise DeviceUnavailable(
                f"IBM lists no {wanted} for this account: it may be offline. Try again later."
            ) from None
    # The client would repeat a POST that was answered with 5xx, buying the job again, and would
    # wait for a reply forever. It has no public setting for either.
    for client in (device._api_client, *service._get_api_clients().values()):
        client._session._timeout = _CONNECT_AND_READ_SECONDS
        for scheme in ("http://", "https://"):
            client._session.mount(scheme, HTTPAdapter(max_retries=0))
    service._active_api_client = device._api_client
    return device


def _sign_in(account: str | None) -> QiskitRuntimeService:
    try:
        return QiskitRuntimeService(name=account)
    except AccountNotFoundError:
        named = f" named '{account}'" if account else ""
        cause = f"No IBM Quantum account{named} was found. {HOW_TO_SIGN_IN}."
    except IBMInputValueError as failure:
        cause = f"The IBM account has no such instance. {redact(failure.message)}"
    raise DeviceUnavailable(cause)
