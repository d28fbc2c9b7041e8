"""Type names shared by every layer."""

import os
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Columns = dict[str, Array]
PathLike = str | os.PathLike[str]
