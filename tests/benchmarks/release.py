"""The first release, unpacked from git, to be measured beside today's code."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from functools import cache

from timing import HERE

COMMIT = "a856c1d"


@cache
def site():
    """A folder from which `import gaugecool` gives the release."""
    root = HERE.parent.parent
    folder = root / "build" / COMMIT
    if not (folder / "gaugecool" / "kernels").exists():
        shutil.rmtree(folder, ignore_errors=True)
        archive = subprocess.check_output(["git", "archive", COMMIT, "sweep", "kernels"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        (folder / "sweep").rename(folder / "gaugecool")
        (folder / "kernels").rename(folder / "gaugecool" / "kernels")
    return folder


def python(script, *, released):
    """Run a script on the release or on today's code, and read its last line as JSON."""
    environment = os.environ | {"PYTHONPATH": str(site()) if released else ""}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment)
    return json.loads(output.splitlines()[-1])
