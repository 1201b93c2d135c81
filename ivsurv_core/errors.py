"""Errors that a user can cause. Each message names the cause and the remedy, in plain text."""


class IvsurvError(Exception):
    """Base of every error that a user can cause and mend."""


class ReadError(IvsurvError):
    """A file cannot be read as it is."""


class DataError(IvsurvError):
    """The columns cannot play the roles that they were given."""


class ModelError(IvsurvError):
    """A model or one of its options does not suit the sample."""


class CancelledError(IvsurvError):
    """The caller stopped a long computation."""


class AnalysisFileError(IvsurvError):
    """A saved analysis cannot be read, or its output cannot be written."""
