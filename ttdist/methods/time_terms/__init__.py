"""P curves, azimuthal station terms and clock faults (Dziewonski and Anderson 1983)."""
