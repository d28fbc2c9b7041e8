"""A class for each kind of correction. Every module here is found by itself, so a new kind edits no list."""
