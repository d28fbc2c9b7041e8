"""The public functions and classes, one file for each family."""
