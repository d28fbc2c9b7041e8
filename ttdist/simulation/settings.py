"""What a simulated bulletin is like."""

from ttdist.core.settings import Section, setting


class Simulation(Section):
    """The simulator (`ttdist simulate --set`)."""

    stations: int = setting(
        522, "Number of stations: those of the 1983 paper, then made-up ones around them", ge=10, le=200_000
    )
    readings: float = setting(200.0, "Mean lines an event, roughly; a small network gives fewer", ge=8, le=1e6)
    model: str = setting("ak135", "The true Earth model")
    first_year: int = setting(1990, "The bulletin starts with this year", ge=1900, le=2100)
    years: float = setting(12.0, "and lasts this long", ge=1e-6, le=99)
    min_mb: float = setting(4.6, "Magnitudes follow b = 1 from here", ge=-5, le=10)
    max_mb: float = setting(6.8, "up to here", ge=-5, le=12)
    zones: int = setting(280, "Number of seismic zones, each some 200 km wide", ge=1, le=280)
    deep_share: float = setting(0.2, "Share of the events that lie in a slab, deeper than 50 km", ge=0, le=1)
    reading_error_s: float = setting(
        0.6, "Standard deviation of P's own error; later phases have 1.3 to 3 times as much", ge=0, le=1000
    )
    correlated_error_s: float = setting(0.5, "The same for the error that neighbouring stations share", ge=0, le=1000)
    correlation_km: float = setting(700.0, "Distance at which that correlation has fallen to 1/e", ge=1e-6, le=1e12)
    outlier_share: float = setting(0.02, "Share of readings with a further long-tailed, mostly late error", ge=0, le=1)
    duplicate_share: float = setting(0.15, "Share of onsets that a second agency reports too", ge=0, le=1)
    depth_phase_share: float = setting(0.12, "Share of teleseismic stations that report depth phases", ge=0, le=1)
    sks_share: float = setting(0.0, "Share of the stations at 84-126 degrees that report SKS and SKKS", ge=0, le=1)
    swapped_share: float = setting(
        0.15, "Share of pP and sP under each other's name; pwP is always called pP", ge=0, le=1
    )
    unnamed_share: float = setting(0.03, "Share of later phases without a name", ge=0, le=1)
    station_terms: float = setting(
        1.0, "Factor on the planted station terms, which are the 1983 paper's", ge=0, le=1000
    )
    path_anomaly_s: float = setting(0.4, "Rms of the planted anomalies by source and station", ge=0, le=1000)
    curve_anomaly_s: float = setting(
        0.2, "Amplitude of the planted departure of the P curve from the model", ge=0, le=1000
    )
    clock_faults: int = setting(0, "Number of stations whose clock is off for a tenth of the time", ge=0)
    epicentre_error_km: float = setting(
        12.0, "Standard deviation of the reported epicentre, along each axis", ge=0, le=20_000
    )
    depth_error_km: float = setting(10.0, "Standard deviation of the reported depth", ge=0, le=6371)
    amplitude_share: float = setting(
        0.4, "Share of first arrivals that are measured, if above the threshold", ge=0, le=1
    )
    amplitude_term_sigma: float = setting(0.18, "Standard deviation of the stations' amplitude terms", ge=0, le=5)
    amplitude_sigma: float = setting(0.3, "Standard deviation of log10(A/T)", ge=0, le=5)
