"""Calls to AWS, which fail only in the contract's three ways and never reveal a credential."""

import logging
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import boto3
from botocore import exceptions
from botocore.config import Config
from braket.aws import AwsSession

from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.errors import BvqpcoError

_KEY_TAG = "bvqpco-key"
_DEFAULT_REGION = "us-east-1"
_CLOCK_SKEW_SECONDS = 900
"""AWS refuses requests from a clock that is further off than this."""

_FREE_PAGES = 20
_PAGE_SECONDS = 0.2
"""Braket takes 5 searches a second, after a burst of 50, and each page is a search."""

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


class Service:
    """One device, and its tasks, in the account of the user's AWS credentials."""

    def __init__(self, arn: str, region: str | None) -> None:
        self._arn = arn
        self._credentials: Any = None
        # Its debug log holds session tokens, so turning on every log must not turn on this one.
        if logging.getLogger("botocore").level == logging.NOTSET:
            logging.getLogger("botocore").setLevel(logging.INFO)
        with self._translated():
            region = arn.split(":")[3] or region or os.environ.get("AWS_REGION")
            self.region: str = region or boto3.Session().region_name or _DEFAULT_REGION
            session = boto3.Session(region_name=self.region)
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
        with self._translated():
            return self._session.get_device(self._arn)

    def dollars_left(self) -> float | None:
        """What the spending limits in force leave for the device; None if there are none."""
        filters = [{"name": "deviceArn", "operator": "EQUAL", "values": [self._arn]}]
        client, now = self._session.braket_client, datetime.now(UTC)
        with self._translated():
            limits = client.search_spending_limits(filters=filters, maxResults=100)
        left = (
            float(limit["spendingLimit"]) - float(limit["totalSpend"]) - float(limit["queuedSpend"])
            for limit in limits["spendingLimits"]
            if limit["timePeriod"]["startAt"] <= now <= limit["timePeriod"]["endAt"]
        )
        return min(left, default=None)

    def create_task(self, key: str, action: str, shots: int, bucket: str, prefix: str) -> str:
        """Submit a task. Repeating the call with the same key does not create another."""
        with self._translated():
            return self._session.create_quantum_task(
                deviceArn=self._arn,
                action=action,
                shots=shots,
                outputS3Bucket=bucket,
                outputS3KeyPrefix=prefix,
                clientToken=key,
                tags={_KEY_TAG: key},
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
            for number, page in enumerate(pages):
                tasks += page["quantumTasks"]
                if number >= _FREE_PAGES:
                    time.sleep(_PAGE_SECONDS)
        found = defaultdict(list)
        for task in sorted(tasks, key=lambda task: task["createdAt"]):
            found[task.get("tags", {}).get(_KEY_TAG)].append(task["quantumTaskArn"])
        return dict(found)

    def describe_task(self, task_arn: str) -> dict[str, Any]:
        """Fetch a task's state, with its place in the queue."""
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
        if code in _PAUSES or status in (401, 403) or _ABOUT_ACCOUNT.search(message):
            return Refused(f"{said} {_PAUSES.get(code, _FIX_ACCOUNT)}", code)
        return JobRejected(said)
