"""The stand-in's reading of a request for a task, and the files that a program set leaves."""

import json

from tests.support import braket_devices as devices
from tests.support.braket_qasm import Invalid, Qasm


def validate(request, document, buckets):
    """Raise Invalid for a task that the service would refuse."""
    if request["outputS3Bucket"] not in buckets:
        raise Invalid("The caller cannot access the S3 bucket.")
    if len(request["action"]) > 5_000_000:
        raise Invalid("The action exceeds 5 MB.")
    programs = programs_of(request)
    circuits = sum(len(rows) for _, rows in programs)
    if is_set(request):
        limits = document["action"].get(devices.PROGRAM_SET)
        if not limits:
            raise Invalid("The device takes no program sets.")
        if circuits > limits["maximumExecutables"]:
            raise Invalid("Too many executables.")
        if request["shots"] > limits["maximumTotalShots"] or request["shots"] % circuits:
            raise Invalid("The shots are too many, or cannot be shared equally.")
    fewest, most = document["service"]["shotsRange"]
    if not fewest <= request["shots"] // circuits <= most:
        raise Invalid(f"Shots must be between {fewest} and {most}.")
    for qasm, rows in programs:
        qasm.check(document)
        if qasm.inputs != rows[0].keys():
            raise Invalid("The inputs are not those that the program declares.")


def is_set(request):
    return f'"{devices.PROGRAM_SET}"' in request["action"]


def programs_of(request):
    """Each program of a task, with its rows of inputs."""
    action = json.loads(request["action"])
    if not is_set(request):
        return [(Qasm(action["source"]), [action["inputs"] or {}])]
    programs = []
    for program in action["programs"]:
        inputs = program["inputs"] or {}
        rows = [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]
        programs.append((Qasm(program["source"]), rows or [{}]))
    return programs


def set_files(results, failure, metadata):
    """A program set's results: an index, one more for each program, and a file per executable."""
    failure = {"failureMetadata": {"category": "DEVICE"} | failure}
    files, indexes = {}, [f"programs/{number}/results.json" for number in range(len(results))]
    for index, program in zip(indexes, results, strict=True):
        names = [f"executables/{row}.json" for row in range(len(program))]
        files[index] = {"executableResults": names}
        for row, result in enumerate(program):
            path = index.replace("results.json", names[row])
            files[path] = {"inputsIndex": row} | (result or failure)
    top = {"programResults": indexes, "taskMetadata": "metadata.json"}
    return files | {"results.json": top, "metadata.json": metadata}
