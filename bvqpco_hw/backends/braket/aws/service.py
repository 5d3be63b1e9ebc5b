"""Calls to AWS, which fail only in the contract's three ways and never reveal a credential."""

import logging
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import Any, NamedTuple

import boto3
import botocore.session
from botocore import exceptions
from botocore.config import Config
from botocore.loaders import create_loader
from braket.aws import AwsSession

from bvqpco_hw.backends.braket.profile import sdk_reservation
from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.errors import BvqpcoError

logger = logging.getLogger(__name__)

RESERVATION = "RESERVATION_TIME_WINDOW_ARN"
"""The type of the association that ties a task to a reservation."""

_KEY_TAG = "bvqpco-key"
_SIMULATOR_REGIONS = ("us-east-1", "us-west-1", "us-west-2", "eu-west-2")
_CLOCK_SKEW_SECONDS = 900
"""AWS refuses requests from a clock that is further off than this."""

_POLLS, _SEARCHES = (90, 200), (5, 20)
"""Calls a second, and the burst before them. Braket's quotas are (100, 500) and (5, 50), which
leaves room for the account's other programs. Each page of a search is a call."""

_SIGN_IN = "Renew them (`aws sso login` or `aws configure`), then resume."
_BAD_CREDENTIALS = re.compile("Token|Signature|UnrecognizedClient|AccessKey|Expired|TimeTooSkewed")
_PAUSES = {
    "DeviceOfflineException": "The device is offline. Resume when it is back.",
    "DeviceRetiredException": "The device is retired. Start a campaign on another.",
    "ServiceQuotaExceededException": "A quota is exhausted. Wait or raise it, then resume.",
    "ResourceNotFoundException": "Check the device's ARN, and that this is the right AWS account.",
    "NoSuchKey": "A paid result is missing from S3. Restore it, then resume.",
    "NoSuchBucket": "Create the S3 bucket, or name another with --set profile.s3_uri=s3://...",
}
_FIX_ACCOUNT = "Check the account's permissions, spending limit and S3 bucket, then resume."
_FIX_RESERVATION = (
    "Resume with the reservation that is to come, or on demand with "
    "--set profile.reservation_arn=none."
)
_ABOUT_ACCOUNT = re.compile(r"spending limit|bucket|\bs3\b|role", re.IGNORECASE)
_CONNECTION_LOST = (
    exceptions.HTTPClientError,
    exceptions.SSLError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
)


class Refused(DeviceUnavailable):
    """A refusal that pauses the campaign, unless its `code` tells the caller something."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class SpendingLimit(NamedTuple):
    """What the account may spend on a QPU. Outside the period, Braket takes no task at all."""

    usd_left: float
    start: datetime
    end: datetime

    @property
    def usd_now(self) -> float:
        """What a task that is sent now may cost."""
        return self.usd_left if self.in_period else 0.0

    @property
    def in_period(self) -> bool:
        """Whether tasks are taken now."""
        return self.start <= datetime.now(UTC) <= self.end


class _Rate:
    """A token bucket: after a burst of calls, the rest are spaced out."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._per_second, self._burst = per_second, burst
        self._tokens, self._counted = float(burst), time.monotonic()

    def wait(self) -> None:
        now = time.monotonic()
        earned, self._counted = (now - self._counted) * self._per_second, now
        self._tokens = min(self._tokens + earned, self._burst) - 1
        if self._tokens < 0:
            time.sleep(-self._tokens / self._per_second)


_load_models = cache(create_loader)


def _open_session(region: str) -> boto3.Session:
    """Read the credentials and settings afresh, but parse AWS's API models only once."""
    core = botocore.session.get_session()
    core.register_component("data_loader", _load_models(core.get_config_variable("data_path")))
    return boto3.Session(region_name=region, botocore_session=core)


def _simulator_region() -> str:
    """Take the region of the user's AWS settings, or the nearest that has SV1 and DM1."""
    own = os.environ.get("AWS_REGION") or boto3.Session().region_name or _SIMULATOR_REGIONS[0]
    if own in _SIMULATOR_REGIONS:
        return own
    nearest = "eu-west-2" if own.startswith("eu-") else _SIMULATOR_REGIONS[0]
    logger.warning(
        "Braket has no simulators in %s, so %s is used. The profile's region chooses another.",
        *(own, nearest),
    )
    return nearest


class Service:
    """One device, and its tasks, in the account of the user's AWS credentials."""

    def __init__(self, arn: str, region: str | None) -> None:
        self._arn = arn
        self._credentials: Any = None
        self._polls, self._searches = _Rate(*_POLLS), _Rate(*_SEARCHES)
        # Its debug log holds session tokens, so turning on every log must not turn on this one.
        if logging.getLogger("botocore").level == logging.NOTSET:
            logging.getLogger("botocore").setLevel(logging.INFO)
        with self._translated():
            self.region: str = arn.split(":")[3] or region or _simulator_region()
            session = _open_session(self.region)
            # The runner retries. A retry in here would blur whether a task was accepted.
            config = Config(retries={"mode": "standard", "total_max_attempts": 1})
            # Its user agent names the schemas, without which a document omits OpenQASM.
            self._session = AwsSession(session, config=config)
            self._s3 = session.client("s3", config=config)
            self._credentials = session.get_credentials()

    @cached_property
    def account(self) -> str:
        """The number of the account that the credentials belong to."""
        with self._translated():
            return str(self._session.account_id)

    def describe_device(self) -> dict[str, Any]:
        """Fetch the device's status, its queue and its capability document."""
        try:
            with self._translated():
                return self._session.get_device(self._arn)
        except Refused as refusal:
            elsewhere = "/quantum-simulator/" in self._arn and self.region not in _SIMULATOR_REGIONS
            if elsewhere and refusal.code == "ResourceNotFoundException":
                raise DeviceUnavailable(
                    f"Braket's simulators are not in {self.region}. Set profile.region to one of "
                    f"{', '.join(_SIMULATOR_REGIONS)}."
                ) from None
            raise

    def spending_limit(self) -> SpendingLimit | None:
        """Fetch the device's spending limit: the tightest in force, or else one that is not."""
        filters = [{"name": "deviceArn", "operator": "EQUAL", "values": [self._arn]}]
        with self._translated():
            found = self._session.braket_client.search_spending_limits(
                filters=filters, maxResults=100
            )
        limits = (
            SpendingLimit(
                float(each["spendingLimit"])
                - float(each["totalSpend"])
                - float(each["queuedSpend"]),
                each["timePeriod"]["startAt"].astimezone(UTC),
                each["timePeriod"]["endAt"].astimezone(UTC),
            )
            for each in found["spendingLimits"]
        )
        return min(limits, key=lambda limit: (not limit.in_period, limit.usd_left), default=None)

    def create_task(
        self, key: str, action: str, shots: int, folder: str, reservation: str | None
    ) -> str:
        """Submit a task. Repeating the call with the same key does not create another."""
        bucket, prefix = folder.split("/", 1)
        reserved = {}
        if reservation and not sdk_reservation(self._arn):  # The SDK adds its own.
            reserved["associations"] = [{"arn": reservation, "type": RESERVATION}]
        with self._translated():
            return self._session.create_quantum_task(
                deviceArn=self._arn,
                action=action,
                shots=shots,
                outputS3Bucket=bucket,
                outputS3KeyPrefix=prefix,
                clientToken=key,
                tags={_KEY_TAG: key},
                **reserved,
            )

    def find_tasks(self, since: float) -> dict[str, list[str]]:
        """List each key's tasks, oldest first. The search itself cannot filter by tag."""
        start = datetime.fromtimestamp(since - _CLOCK_SKEW_SECONDS, UTC)
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [self._arn]},
            {"name": "createdAt", "operator": "GTE", "values": [f"{start:%Y-%m-%dT%H:%M:%S}.000Z"]},
        ]
        tasks = []
        with self._translated():
            search = self._session.braket_client.get_paginator("search_quantum_tasks")
            pages = search.paginate(filters=filters, PaginationConfig={"PageSize": 100})
            for page in pages:
                tasks += page["quantumTasks"]
                self._searches.wait()
        found = defaultdict(list)
        for task in sorted(tasks, key=lambda task: task["createdAt"]):
            found[task.get("tags", {}).get(_KEY_TAG)].append(task["quantumTaskArn"])
        return dict(found)

    def describe_task(self, task_arn: str) -> dict[str, Any]:
        """Fetch a task's state, with its place in the queue."""
        self._polls.wait()
        with self._translated():
            # AwsSession's own method logs the service's errors word for word.
            return self._session.braket_client.get_quantum_task(
                quantumTaskArn=task_arn, additionalAttributeNames=["QueueInfo"]
            )

    def cancel_task(self, task_arn: str) -> None:
        """Ask for a task to be cancelled, unless it is too late."""
        too_late = ("ConflictException", "ValidationException", "ResourceNotFoundException")
        with self._translated(ignore=too_late):
            self._session.cancel_quantum_task(task_arn)

    def read_object(self, bucket: str, key: str) -> bytes:
        """Download a file from S3."""
        with self._translated():
            return bytes(self._s3.get_object(Bucket=bucket, Key=key)["Body"].read())

    def write_object(self, bucket: str, key: str, body: bytes) -> None:
        """Upload a file to S3."""
        with self._translated():
            self._s3.put_object(Bucket=bucket, Key=key, Body=body)

    def create_default_bucket(self) -> None:
        """Create the bucket that the SDK uses when none is named, if it is absent."""
        try:
            with self._translated():
                self._session.default_bucket()
        except ValueError:
            raise DeviceUnavailable(
                "Another account owns Braket's default S3 bucket. Name one of yours with "
                "--set profile.s3_uri=s3://..."
            ) from None

    def redact(self, text: str) -> str:
        """Remove credentials from the service's words, and put those on one line."""
        # Reading a refreshable credential's public attributes would renew it, which can fail.
        known = vars(self._credentials) if self._credentials else {}
        for name, secret in known.items():
            if name.lstrip("_") in ("access_key", "secret_key", "token") and secret:
                text = text.replace(secret, "[hidden]")
        return " ".join(text.split())[:500]

    @contextmanager
    def _translated(self, ignore: tuple[str, ...] = ()) -> Iterator[None]:
        """Raise the contract's errors, without the originals, whose text may hold credentials."""
        try:
            yield
        except exceptions.ClientError as error:
            if error.response["Error"].get("Code") not in ignore:
                raise self._explain_refusal(error.response) from None
        except _CONNECTION_LOST as error:
            raise TransientError(f"The connection to AWS broke ({type(error).__name__}).") from None
        except exceptions.ConnectionError:
            raise DeviceUnavailable(
                f"AWS cannot be reached in {self.region}. Check the connection and the region, "
                "then resume."
            ) from None
        except exceptions.ParamValidationError as error:
            raise JobRejected(f"Braket's client refused: {self.redact(str(error))}") from None
        except (exceptions.BotoCoreError, RuntimeError) as error:
            # botocore raises a bare RuntimeError when renewed credentials are still expired.
            raise DeviceUnavailable(
                f"The AWS credentials are missing, expired or unreadable ({type(error).__name__}). "
                f"{_SIGN_IN}"
            ) from None

    def _explain_refusal(self, response: dict[str, Any]) -> BvqpcoError:
        code = response["Error"].get("Code") or ""
        status = response["ResponseMetadata"].get("HTTPStatusCode", 500)
        if _BAD_CREDENTIALS.search(code):
            # These messages quote the signed request.
            return DeviceUnavailable(
                f"The AWS credentials are expired or wrong ({code}). {_SIGN_IN}"
            )
        message = response["Error"].get("Message") or "no reason given"
        failures = response.get("programSetValidationFailures") or [{}]
        message = " ".join([message, *failures[0].get("errors", [])])
        said = self.redact(f"AWS answered {code or status}: {message}").rstrip(".") + "."
        if status >= 500 or status in (408, 409, 429) or code.startswith("Throttling"):
            return TransientError(said)
        if code == "ServiceQuotaExceededException" and "concurren" in message.lower():
            # The account's other tasks hold places on the simulator, and will give them up.
            return TransientError(f"{said} If this lasts, lower profile.max_tasks.")
        if "reservation" in message.lower():
            return Refused(f"{said} {_FIX_RESERVATION}", code)
        if code in _PAUSES or status in (401, 403) or _ABOUT_ACCOUNT.search(message):
            return Refused(f"{said} {_PAUSES.get(code, _FIX_ACCOUNT)}", code)
        return JobRejected(said)
