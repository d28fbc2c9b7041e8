"""Clients of bulletin services."""
