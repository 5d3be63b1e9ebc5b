"""The folder in S3 where Braket leaves results, apart from its record of each task."""

import json
import logging
import os
from contextlib import suppress
from typing import Any

from bvqpco_hw.backends.braket.aws.service import Refused, Service
from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError

logger = logging.getLogger(__name__)

_PROBE = "bvqpco-probe.json"
_BUCKET_VARIABLE = "AMZN_BRAKET_OUT_S3_BUCKET"


def damaged(path: str, symptom: str) -> TransientError:
    """The fault of a result that cannot be read. It is downloaded again, never bought again."""
    return TransientError(
        f"The result s3://{path} {symptom}. It stays in S3, and is not bought again. Restore it "
        "or, if Braket has changed its format, upgrade bvqpco-hw; then resume."
    )


class Storage:
    """Where new tasks' results go, and the reading of any task's. A folder is "bucket/prefix"."""

    def __init__(self, service: Service, s3_uri: str | None) -> None:
        self._service = service
        self._named = (s3_uri or os.environ.get(_BUCKET_VARIABLE, "")).removeprefix("s3://")
        self._prepared = False

    @property
    def folder(self) -> str:
        """The folder that holds a folder for each new task."""
        bucket, _, prefix = self._named.partition("/")
        bucket = bucket or f"amazon-braket-{self._service.region}-{self._service.account}"
        return f"{bucket}/{prefix.strip('/') or 'bvqpco'}"

    def prepare(self) -> None:
        """Before the first task, prove that a file in the folder can be read back."""
        if self._prepared:
            return
        bucket, prefix = self.folder.split("/", 1)
        if not self._named:
            self._service.create_default_bucket()
            logger.warning(
                "Results go to Braket's default S3 bucket, %s, which is created if it is absent. "
                "The profile's s3_uri chooses another.",
                bucket,
            )
        # Braket writes results under a role of its own, so a user need not be allowed to.
        with suppress(Refused, JobRejected):
            self._service.write_object(bucket, f"{prefix}/{_PROBE}", b"{}")
        self._probe()
        self._prepared = True

    def inspect(self) -> str:
        """Say whether results could be read, changing nothing; raise if they could not."""
        if self._probe(may_be_absent=not self._named):
            return f"S3 allows reading in s3://{self.folder}."
        return f"The first task will create the bucket of s3://{self.folder}."

    def read(self, path: str, *, required: bool) -> dict[str, Any]:
        """Download a result file; one that is absent and not required reads as empty."""
        try:
            body = self._service.read_object(*path.split("/", 1))
        except Refused as refusal:
            if refusal.code == "NoSuchKey" and not required:
                return {}
            raise DeviceUnavailable(f"Cannot read s3://{path}. {refusal}") from None
        try:
            return dict(json.loads(body))
        except (ValueError, TypeError):
            raise damaged(path, "did not arrive whole") from None

    def _probe(self, *, may_be_absent: bool = False) -> bool:
        """Read one file in the folder, there or not, and say whether the bucket exists."""
        try:
            self._service.read_object(*f"{self.folder}/{_PROBE}".split("/", 1))
        except Refused as refusal:
            if refusal.code == "NoSuchKey" or (refusal.code == "NoSuchBucket" and may_be_absent):
                return refusal.code == "NoSuchKey"
            fix = "Create the S3 bucket"
            if refusal.code != "NoSuchBucket":
                fix = "Allow s3:GetObject and s3:ListBucket on the S3 bucket"
            raise DeviceUnavailable(
                f"Results could not be read from s3://{self.folder} ({refusal.code}), so no task "
                f"is sent. {fix}, or name another with --set profile.s3_uri=s3://..."
            ) from None
        return True
