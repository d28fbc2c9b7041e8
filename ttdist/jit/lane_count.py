"""The width that `lanes` and `vector_lanes` share."""

LANES = 8
