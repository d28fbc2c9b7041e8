"""The errors a user can cause and mend. The command line prints them without a traceback."""


class TtdistError(Exception):
    """The job cannot be done; the message names the cause."""


class UsageError(TtdistError, ValueError):
    """An argument or a setting is wrong."""


class InputError(TtdistError):
    """An input file cannot be used."""


class StoreError(TtdistError):
    """A store or a results folder is missing, damaged, busy or too new."""
