"""A program with settings of its own, which prints its state before and after a study."""

import csv
import gc
import json
import logging
import multiprocessing
import os
import signal
import sys
import threading
import tomllib
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import psutil
import pyogrio
import sklearn  # noqa: F401  (It sets variables of the environment when imported.)

import hazardmap as hm


def state():
    children = [" ".join(child.cmdline()) for child in psutil.Process().children(recursive=True)]
    loggers = {"": logging.root, **logging.root.manager.loggerDict}
    return {
        "logging": {name: one.level for name, one in loggers.items() if getattr(one, "level", 0)},
        "handlers": len(logging.root.handlers),
        "gc": [gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()],
        "warnings": repr(warnings.filters),
        "matplotlib": {key: repr(value) for key, value in matplotlib.rcParams.items()},
        "pyplot": "matplotlib.pyplot" in sys.modules,
        "gdal": pyogrio.get_gdal_config_option("OGR_CURRENT_DATE"),
        "environment": dict(os.environ),
        "signals": {int(one): repr(signal.getsignal(one)) for one in signal.valid_signals()},
        "folder": os.getcwd(),
        "csv": csv.field_size_limit(),
        "numpy": [np.geterr(), np.random.get_state()[1].tolist()],  # noqa: NPY002
        "pandas": pd.describe_option(_print_desc=False),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "threads": [thread.name for thread in threading.enumerate()],
        # Python keeps its idle trackers of semaphores, for all libraries, until it ends.
        "processes": [child for child in children if "resource_tracker" not in child],
    }


path, out = map(Path, sys.argv[1:])
study = tomllib.loads(path.read_text(encoding="utf-8"))
study["grid"]["model"] = "dc"
del study["resilience"]["cases"]
os.chdir(path.parent)
matplotlib.rcParams.update({"backend": "pdf", "font.size": 33})
pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2001-02-03T00:00:00Z"})
before = state()
hm.run(study, out, workers=2, cache=False)
print(json.dumps([before, state()]))
