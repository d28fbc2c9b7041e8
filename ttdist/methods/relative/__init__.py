"""Relative and calibrated relocation of groups of nearby events."""
