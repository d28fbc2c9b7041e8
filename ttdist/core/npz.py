"""Reading numpy's .npz files from several threads."""

import threading
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ttdist.core.types import Columns

# numpy parses each array's header with `ast`, which in Python 3.11 and 3.12 fails now and then if two threads use it.
_lock = threading.Lock()


def read_npz(file: Path | BinaryIO) -> Columns:
    with _lock, np.load(file) as saved:
        return dict(saved)
