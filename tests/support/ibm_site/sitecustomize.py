"""Give a child process the socket guard, whose file this one shadows, and then the redirection."""

import runpy
from pathlib import Path

SUPPORT = Path(__file__).parent.parent

runpy.run_path(str(SUPPORT / "site" / "sitecustomize.py"))
runpy.run_path(str(SUPPORT / "ibm_redirect.py"))["redirect"]()
