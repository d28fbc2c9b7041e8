"""`ttdist view`: a page on loopback on which to look into results."""
