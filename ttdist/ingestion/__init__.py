"""From files to a committed store. It is not called `ingest`, as that would hide the function `ttdist.ingest`."""
