"""The ledger's bulk: requests, the pieces of jobs, and counts, all stored compactly."""

import hashlib
import io
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.backends.contract import Piece
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.ledger.tables import Ledger


@dataclass(frozen=True, eq=False)
class Batch:
    """What one trial, or one calibration, runs in one round."""

    trial: int | None
    """None if the batch measures `calibration`."""
    calibration: int | None
    asked: Sequence[Request]
    sent: Sequence[Request]
    """The asked requests after mitigation has made its copies."""


def sent_requests(batches: Sequence[Batch]) -> list[Request]:
    """List a round's requests in the order by which pieces refer to them."""
    return [request for batch in batches for request in batch.sent]


def _is_whole(piece: Piece, request: Request) -> bool:
    rows = np.arange(len(request.shots))
    return np.array_equal(piece.rows, rows) and np.array_equal(piece.shots, request.shots)


def piece_requests(pieces: Sequence[Piece], requests: Sequence[Request]) -> list[Request]:
    """Cut a job's requests out of a round's. Whole ones go on sharing their angles."""
    return [
        request if _is_whole(piece, request) else request.select(piece.rows, piece.shots)
        for piece in pieces
        for request in [requests[piece.request]]
    ]


def _encode_json(data: Any) -> bytes:
    return zlib.compress(json.dumps(data, separators=(",", ":")).encode(), 1)


def _decode_json(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))


def _encode_array(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return zlib.compress(buffer.getvalue(), 1)


def _decode_array(blob: bytes) -> np.ndarray:
    return np.load(io.BytesIO(zlib.decompress(blob)), allow_pickle=False)


class Payloads:
    """Reads and writes a ledger's arrays. Templates and angles are stored once, by content."""

    def __init__(self, ledger: Ledger) -> None:
        self._execute = ledger.execute
        self._templates: dict[str, Template] = {}

    def put_batches(self, round_number: int, batches: Sequence[Batch]) -> None:
        """Store a round's requests."""
        angle_keys: dict[int, str] = {}

        def describe(request: Request) -> list[Any]:
            if id(request.angles) not in angle_keys:
                angle_keys[id(request.angles)] = self._put_angles(request.angles)
            uniform = (request.shots == request.shots[0]).all()
            return [
                self._put_template(request.template),
                angle_keys[id(request.angles)],
                (request.shots[0] if uniform else request.shots).tolist(),
                request.purpose,
                request.constants.tolist(),
                request.fold,
                *([] if request.marks is None else [request.folded, request.marks.tolist()]),
            ]

        for position, batch in enumerate(batches):
            asked, sent = ([describe(r) for r in part] for part in (batch.asked, batch.sent))
            self._execute(
                "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)",
                *(round_number, position, batch.trial, batch.calibration),
                *(_encode_json(None if asked == sent else asked), _encode_json(sent)),
            )

    def batches(self, round_number: int) -> list[Batch]:
        """Read a round's requests."""
        arrays: dict[str, np.ndarray] = {}

        def rebuild(description: list[Any]) -> Request:
            template, key, shots, purpose, constants, fold, *variant = description
            if key not in arrays:
                rows = self._execute("SELECT data FROM angles WHERE key = ?", key)
                arrays[key] = _decode_array(rows[0][0])
            shots = np.full(len(arrays[key]), shots, dtype=np.int64)
            constants = np.array(constants, dtype=float)
            folded, marks = (variant[0], np.array(variant[1])) if variant else (1, None)
            return Request(
                self._template(template),
                arrays[key],
                shots,
                purpose,
                constants,
                fold,
                folded,
                marks,
            )

        batches = []
        for trial, calibration, asked_blob, sent_blob in self._execute(
            "SELECT trial, calibration, asked, sent FROM batches WHERE round = ? ORDER BY position",
            round_number,
        ):
            sent = [rebuild(description) for description in _decode_json(sent_blob)]
            asked = [rebuild(description) for description in _decode_json(asked_blob) or []]
            batches.append(Batch(trial, calibration, asked or sent, sent))
        return batches

    def put_pieces(self, job: int, pieces: Sequence[Piece], requests: Sequence[Request]) -> None:
        """Store which rows of a round's requests a job runs."""
        described = [
            [int(piece.request)]
            if _is_whole(piece, requests[piece.request])
            else [int(piece.request), piece.rows.tolist(), piece.shots.tolist()]
            for piece in pieces
        ]
        self._execute("INSERT INTO job_data VALUES (?, ?, NULL)", job, _encode_json(described))

    def pieces(self, job: int, requests: Sequence[Request]) -> list[Piece]:
        """Read which rows of a round's requests a job runs."""
        rows = self._execute("SELECT pieces FROM job_data WHERE job = ?", job)
        return [
            Piece(index, np.array(part[0]), np.array(part[1]))
            if part
            else Piece(index, np.arange(len(requests[index].shots)), requests[index].shots)
            for index, *part in _decode_json(rows[0][0])
        ]

    def put_counts(self, job: int, tables: Sequence[np.ndarray]) -> None:
        """Store a job's counts in the smallest type that holds them."""
        flat = np.concatenate([table.ravel() for table in tables])
        if flat.dtype.kind != "f":
            flat = flat.astype(np.min_scalar_type(int(flat.max())))
        self._execute("UPDATE job_data SET counts = ? WHERE job = ?", _encode_array(flat), job)

    def counts(self, job: int, requests: Sequence[Request]) -> list[np.ndarray] | None:
        """Read one table for each of a job's own requests; None if it has not ended."""
        blob = self._execute("SELECT counts FROM job_data WHERE job = ?", job)[0][0]
        if blob is None:
            return None
        flat = _decode_array(blob)
        flat = flat if flat.dtype.kind == "f" else flat.astype(np.int64)
        chains = flat.size // sum(len(r.shots) * r.template.outcomes for r in requests)
        shapes = [(len(r.shots), chains * r.template.outcomes) for r in requests]
        parts = np.split(flat, np.cumsum([rows * outcomes for rows, outcomes in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def discard(self) -> None:
        """Drop the requests and counts of a ledger that nobody will read again."""
        for table in ("batches", "job_data", "angles"):
            self._execute(f"DELETE FROM {table}")

    def _put_angles(self, angles: np.ndarray) -> str:
        key = hashlib.sha256(str(angles.shape).encode() + angles.tobytes()).hexdigest()[:16]
        self._execute("INSERT OR IGNORE INTO angles VALUES (?, ?)", key, _encode_array(angles))
        return key

    def _put_template(self, template: Template) -> str:
        if template.key not in self._templates:
            data = _encode_json(template.to_json())
            self._execute("INSERT OR IGNORE INTO templates VALUES (?, ?)", template.key, data)
            self._templates[template.key] = template
        return template.key

    def _template(self, key: str) -> Template:
        if key not in self._templates:
            rows = self._execute("SELECT data FROM templates WHERE key = ?", key)
            self._templates[key] = Template.from_json(_decode_json(rows[0][0]))
        return self._templates[key]
