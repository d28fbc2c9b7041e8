"""Amplitude curves, station terms and magnitudes, free of threshold bias (Lilwall 1986)."""
