"""Solvers, smoothing and robust statistics that several methods share."""
