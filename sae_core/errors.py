"""Errors that a user can act on. The command line and the pages show these without a traceback."""


class Sae203Error(Exception):
    """Base of every error whose message is written for the user."""


class InputError(Sae203Error):
    """A file cannot be read as asked. The message names the file, the place and the cause."""


class SettingsError(Sae203Error):
    """An option is out of range, or does not suit the data."""


class ModelError(Sae203Error):
    """The data cannot support the model that was asked for."""


class StoreError(Sae203Error):
    """The store cannot be opened or written, or does not hold what was asked for."""


class JobError(Sae203Error):
    """A job cannot be started, resumed or finished."""


class JobCancelledError(JobError):
    """A job stopped because someone cancelled it."""
