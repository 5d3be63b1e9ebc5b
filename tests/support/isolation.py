"""Keep tests, benchmarks and their child processes on loopback, with dummy credentials."""

import os
import runpy
from pathlib import Path

GUARD = Path(__file__).parent / "site" / "sitecustomize.py"

ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "DUMMYACCESSKEYID",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-access-key",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_EC2_METADATA_DISABLED": "true",
    "RAY_AUTH_TOKEN": "dummy-ray-token",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray then takes loopback as its address, and does not look for a route to the internet.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Nothing on loopback uses TLS, and IBM's client would load every certificate at each sign-in.
    "SSL_CERT_FILE": os.devnull,
    "MPLBACKEND": "Agg",
}


def install():
    for name in list(os.environ):
        if name.startswith(("AWS_", "QISKIT_IBM_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(ENVIRONMENT)
    # Otherwise each of the many child processes compiles the package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    paths = [str(GUARD.parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    runpy.run_path(str(GUARD))
