"""Corrections by source region, and summary curves (Morelli and Dziewonski 1993)."""
