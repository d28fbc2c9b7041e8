"""All that touches numba. This file imports nothing, so that the command line starts quickly."""
