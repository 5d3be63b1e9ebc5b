"""The client's many exceptions as the contract's three, with no credential in the message."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from qiskit_ibm_runtime import IBMInputValueError
from qiskit_ibm_runtime.accounts.exceptions import AccountsError
from qiskit_ibm_runtime.api.rest.base import RestAdapterBase

from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.errors import BvqpcoError

_VERSION_HEADER = "IBM-API-Version"
API_VERSION = max("2026-04-15", RestAdapterBase._HEADER_API_VERSION[_VERSION_HEADER])
"""Clients before 0.48 would send a version that IBM ends on 2027-01-01."""
HOW_TO_SIGN_IN = (
    "Set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, or save an account with "
    "QiskitRuntimeService.save_account"
)
_SECRETS = re.compile(r"(?i)\b(?:bearer|apikey) [^\s\"']+|crn:[^\s\"']+|[\w.-]{32,}")
"""Authorization headers, instance names, and any word as long as an API key or a token."""
_LONGEST_QUOTE = 300
_CLIENT_LOGS = ("qiskit_ibm_runtime", "ibm-cloud-sdk-core")


class Outdated(DeviceUnavailable):
    """IBM has ended the API version in use."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            f"IBM no longer accepts API version {API_VERSION}. Upgrade bvqpco-hw and its client "
            '(pip install --upgrade ".[ibm]" qiskit-ibm-runtime), then resume: IBM keeps the jobs.'
        )


def redact(text: str) -> str:
    """Make the service's words fit to store: one short line without credentials."""
    if key := os.environ.get("QISKIT_IBM_TOKEN", "").strip():
        text = text.replace(key, "[hidden]")
    return " ".join(_SECRETS.sub("[hidden]", text).split())[:_LONGEST_QUOTE]


def _http_status(failure: BaseException) -> int | None:
    """The status of the reply behind a failure."""
    replies = (getattr(cause, "response", None) for cause in _causes(failure))
    statuses = [reply.status_code for reply in replies if reply is not None]
    statuses += [getattr(cause, "status_code", -1) for cause in _causes(failure)]
    return next((status for status in statuses if status > 0), None)


@contextmanager
def calling_ibm(action: str, *, submitting: bool = False) -> Iterator[None]:
    """Translate the client's failures. Its warnings and logs quote replies, so they stay off.

    The API version is put back afterwards, since an older client's other users expect its own.
    """
    header = RestAdapterBase._HEADER_API_VERSION
    RestAdapterBase._HEADER_API_VERSION = {_VERSION_HEADER: API_VERSION}
    levels = {logger: logger.level for logger in map(logging.getLogger, _CLIENT_LOGS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except BvqpcoError:
        raise
    except Exception as failure:
        raise _translate(failure, action, submitting) from None
    finally:
        RestAdapterBase._HEADER_API_VERSION = header
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def unless_answered(*statuses: int) -> Iterator[None]:
    """Leave the block quietly if IBM answers one of these statuses. For use in `calling_ibm`."""
    try:
        yield
    except Exception as failure:
        if _http_status(failure) not in statuses or _refuses_version(failure):
            raise


def _refuses_version(failure: Exception) -> bool:
    return bool(re.search(r"(?i)\bapi.version", str(failure)))


def _causes(failure: BaseException | None) -> Iterator[BaseException]:
    """The client wraps failures, often hiding the cause from tracebacks but not from here."""
    while failure is not None:
        yield failure
        failure = failure.__context__


def _translate(failure: Exception, action: str, submitting: bool) -> BvqpcoError:
    status = _http_status(failure)
    said = f"IBM could not {action}: {redact(str(failure))}"
    unanswered = status is None and any(isinstance(cause, OSError) for cause in _causes(failure))
    if unanswered:
        return TransientError(f"IBM could not be reached to {action}. Check the connection.")
    if status is not None and (status in (408, 429) or status >= 500):
        return TransientError(f"IBM answered HTTP {status} when asked to {action}.")
    if status is not None and _refuses_version(failure):
        return Outdated()
    if status == 401 or isinstance(failure, AccountsError):
        return DeviceUnavailable(
            f"IBM refused the credentials: the API key is wrong or has expired. {HOW_TO_SIGN_IN}."
        )
    if submitting and status == 409:
        return DeviceUnavailable(f"The instance's quota may be exhausted; check its usage. {said}")
    if submitting and (status in (400, 413, 422) or isinstance(failure, IBMInputValueError)):
        return JobRejected(said)
    if status is not None:
        return DeviceUnavailable(f"Check the account's instance and its permissions. {said}")
    # A reply that could not be read says nothing of whether the call took effect.
    return TransientError(said)
