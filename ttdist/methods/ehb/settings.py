"""The settings of the patch corrections."""

from ttdist.core.settings import Section, setting


class Patches(Section):
    """EHB's patch corrections."""

    iterations: int = setting(3, "Most rounds of relocation and patch medians", ge=0)
    tolerance_s: float = setting(0.02, "Stop when the rms change is under this", ge=0)
    holdout: float = setting(0.2, "Share of events kept aside to test the corrections", ge=0, le=0.9)
    min_windows: int = setting(9, "Azimuth windows, of 18, that a patch needs", ge=1, le=18)


SECTIONS = {"patches": Patches}
