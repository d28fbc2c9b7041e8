"""Compiles the locator, or finds it in the cache, without the time tables. It can be run as a program."""

import numpy as np

from ttdist.core.collector import spare_the_collector
from ttdist.earth.lookup import Tables
from ttdist.methods.locator import records
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import Predictor


def compile_locator() -> None:
    """Locate no events, with arrays of the types that real ones have."""

    def empty(*kinds: str) -> list[np.ndarray]:
        return [np.zeros((0,) * int(kind[0]), kind[1:]) for kind in kinds]

    tables = Tables(*empty("1f8", "2f8", "2i8", "3f8", "4i2"))
    predictor = Predictor._make([tables, *empty("4f8", "2f4", "2f4", "2f8", "2f8"), True])
    picks = Picks(np.zeros(1, np.int64), *empty("1i4", "1f8", "1i1", "1i1", "1i1", "2f4"))
    locate(predictor, rules_for(Locate()), np.zeros(0, records.STATION), np.zeros(0, records.START), picks)


if __name__ == "__main__":
    spare_the_collector()
    compile_locator()
