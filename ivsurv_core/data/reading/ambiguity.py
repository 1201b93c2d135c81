"""The question that the reader asks when it would otherwise have to guess."""

from ivsurv_core.errors import ReadError


class AmbiguousFileError(ReadError):
    """A file can be read in several ways. Read it again with `option` set to one of `choices`."""

    def __init__(self, message: str, option: str, choices: dict[str, str]) -> None:
        super().__init__(message)
        self.option = option  # a field of ReadOptions
        self.choices = choices  # value -> short description

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.option, self.choices)
