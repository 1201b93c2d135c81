"""The question that the reader asks when it would otherwise have to guess."""

from ivsurv_core.errors import ReadError


class AmbiguousFileError(ReadError):
    """A file can be read in several ways. Read it again with `option` set to one of `choices`.

    Parameters
    ----------
    message : str
        What is unclear, and the remedy.
    option : str
        The field of `ReadOptions` to set.
    choices : dict of str to str
        Each value that it can take, with a short description.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> content = b"days;cost\\n12;1.234\\n30;5.678\\n"
    >>> try:
    ...     iv.read_table(content)
    ... except iv.AmbiguousFileError as question:
    ...     print(question.option, list(question.choices))
    decimal ['.', ',']
    >>> iv.read_table(content, iv.ReadOptions(decimal=",")).frame["cost"].tolist()
    [1234, 5678]
    """

    def __init__(self, message: str, option: str, choices: dict[str, str]) -> None:
        super().__init__(message)
        self.option = option
        self.choices = choices

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.option, self.choices)
