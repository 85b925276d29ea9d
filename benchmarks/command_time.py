"""Wall time of `distsel screen` on the DLBCL study, from an empty kernel cache. Needs SurvSet."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import best_time

BASELINE = "import dask, distributed, numba, pandas, scipy, zarr; pandas.read_csv('dlbcl.csv')"
SCREEN = ["-m", "distsel", "screen", "dlbcl.csv", "--time", "time", "--event", "event"]

with tempfile.TemporaryDirectory() as folder:

    def seconds(*arguments, repeats=1):
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        options = {"cwd": folder, "env": environment, "check": True, "stdout": subprocess.DEVNULL}
        return best_time(lambda: subprocess.run([sys.executable, *arguments], **options), repeats)[
            0
        ]

    def cache():
        return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.nb?")}

    seconds(Path(__file__).resolve().parents[1] / "examples/survset.py", "DLBCL", "dlbcl.csv")
    print(f"first run: {seconds(*SCREEN, '-o', 'hits.csv'):.2f} s")
    compiled = cache()
    print(f"second run: {seconds(*SCREEN, '-o', 'hits.csv'):.2f} s")
    print(f"compiled again: {cache() != compiled}")
    print(f"with --workers 2: {seconds(*SCREEN, '--workers', '2'):.2f} s")
    print(f"imports and pandas.read_csv: {seconds('-c', BASELINE, repeats=3):.2f} s")
    print(f"--help: {seconds('-m', 'distsel', '--help', repeats=3):.2f} s")
