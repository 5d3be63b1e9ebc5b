"""The ledger's bulk: requests, the pieces of jobs, and counts, all stored compactly."""

import hashlib
import io
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.backends.contract import Piece
from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.counts import Table, as_table
from bvqpco_hw.ledger.tables import Ledger

_STATE_ARRAYS = ("entries", "ranks", "places", "truncation")


@dataclass(frozen=True, eq=False)
class Batch:
    """What one trial, or one calibration, runs in one round."""

    trial: int | None
    """None if the batch measures `calibration`."""
    calibration: int | None
    asked: Sequence[Request]
    sent: Sequence[Request]
    """The asked requests at their noise scales and twirled, then mitigation's own circuits."""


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


def _encode_arrays(*arrays: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    for array in arrays:
        np.save(buffer, array, allow_pickle=False)
    return zlib.compress(buffer.getvalue(), 1)


def _decode_arrays(blob: bytes) -> list[np.ndarray]:
    data = zlib.decompress(blob)
    buffer, arrays = io.BytesIO(data), []
    while buffer.tell() < len(data):
        arrays.append(np.load(buffer, allow_pickle=False))
    return arrays


def _narrowed(numbers: np.ndarray) -> np.ndarray:
    """Put integers into the smallest type that holds them."""
    if numbers.dtype.kind == "f":
        return numbers
    return numbers.astype(np.min_scalar_type(-1 - int(np.abs(numbers).max(initial=0))))


def _widened(numbers: np.ndarray) -> np.ndarray:
    return numbers if numbers.dtype.kind == "f" else numbers.astype(np.int64)


def _encode_counts(results: Sequence[Table]) -> bytes:
    """Store each table's shape, each row's number of entries, their columns and their counts.

    A column is stored as its step from the one before, which compresses far better. Then come
    the results that are states: for each, its place in the job and its `_STATE_ARRAYS`.
    """
    states = []
    tables: list[sparse.csr_array] = list(results)
    for place, table in enumerate(tables):
        if isinstance(table, MatrixProductState):
            states += [np.array(place), *map(table.to_arrays().__getitem__, _STATE_ARRAYS)]
            tables[place] = sparse.csr_array((1, 1), dtype=float)
    shapes = np.array([table.shape for table in tables], np.int64)
    lengths = np.concatenate([np.diff(table.indptr) for table in tables])
    steps = np.diff(np.concatenate([table.indices for table in tables]), prepend=0)
    amounts = np.concatenate([table.data for table in tables])
    return _encode_arrays(shapes, *map(_narrowed, (lengths, steps, amounts)), *states)


def _decode_counts(blob: bytes, requests: Sequence[Request]) -> list[Table]:
    arrays = _decode_arrays(blob)
    if len(arrays) == 1:
        return _split_dense(_widened(arrays[0]), requests)
    shapes, lengths, steps, amounts = map(_widened, arrays[:4])
    starts, columns, tables, row = np.cumsum(np.append(0, lengths)), np.cumsum(steps), [], 0
    for rows, width in shapes.tolist():
        own = starts[row : row + rows + 1]
        entries, row = slice(own[0], own[-1]), row + rows
        parts = amounts[entries], columns[entries], own - own[0]
        tables.append(sparse.csr_array(parts, shape=(rows, width)))
    for first in range(4, len(arrays), 1 + len(_STATE_ARRAYS)):
        named = dict(zip(_STATE_ARRAYS, arrays[first + 1 :], strict=False))
        tables[int(arrays[first])] = MatrixProductState.from_arrays(named)
    return tables


def _split_dense(flat: np.ndarray, requests: Sequence[Request]) -> list[Table]:
    """Read the counts of formats 1 and 2, which list every outcome of every chain and row."""
    sizes = np.array([len(request.shots) * request.template.outcomes for request in requests])
    parts = np.split(flat, np.cumsum(sizes * (flat.size // sizes.sum()))[:-1])
    return [as_table(p.reshape(len(r.shots), -1)) for p, r in zip(parts, requests, strict=True)]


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
                [arrays[key]] = _decode_arrays(rows[0][0])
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

    def put_counts(self, job: int, tables: Sequence[Table]) -> None:
        """Store a job's count tables."""
        self._execute("UPDATE job_data SET counts = ? WHERE job = ?", _encode_counts(tables), job)

    def counts(self, job: int, requests: Sequence[Request]) -> list[Table] | None:
        """Read one table for each of a job's own requests; None if it has not ended."""
        blob = self._execute("SELECT counts FROM job_data WHERE job = ?", job)[0][0]
        return None if blob is None else _decode_counts(blob, requests)

    def discard(self) -> None:
        """Drop the requests and counts of a ledger that nobody will read again."""
        for table in ("batches", "job_data", "angles"):
            self._execute(f"DELETE FROM {table}")

    def _put_angles(self, angles: np.ndarray) -> str:
        key = hashlib.sha256(str(angles.shape).encode() + angles.tobytes()).hexdigest()[:16]
        self._execute("INSERT OR IGNORE INTO angles VALUES (?, ?)", key, _encode_arrays(angles))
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
