"""R's serialisation format, as "R Internals" describes it.

A workspace may hold functions, byte code, environments and pointers beside the data. Each has to be
walked to find where the next object begins, but only vectors and lists are kept. Nothing is run.
"""

import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from ivsurv_core.data.reading import limits
from ivsurv_core.errors import ReadError

MISSING_INTEGER = -(2**31)


class Kind(IntEnum):
    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEAT = 243
    REPEAT_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_PAIRS = {Kind.PAIRLIST, Kind.CLOSURE, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_WITH_ATTRIBUTES = {Kind.PAIRLIST_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES}
_COMPILED_PAIRS = {Kind.PAIRLIST, Kind.CALL, Kind.REPEAT_DEFINITION, *_WITH_ATTRIBUTES}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1, _IS_UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass(eq=False)
class RObject:
    """`value` is an array for numbers, and a list for text, lists and pairlists."""

    kind: Kind
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)  # of a pairlist

    def by_tag(self) -> dict[str, "RObject"]:
        """A pairlist, which is how R stores both a workspace and an object's attributes."""
        return dict(zip(self.tags, self.value or (), strict=False))


def unserialise(data: bytes, encoding: str | None) -> RObject:
    """The one object of an RDS file, or the pairlist of a workspace's objects."""
    if data.startswith(b"RD"):
        data = data[data.index(b"\n") + 1 :]
    stream = _TextStream(data) if data.startswith(b"A") else _BinaryStream(data)
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    native = stream.string(stream.integer()).decode() if version == 3 else None
    try:
        return _Parser(stream, encoding or native or "utf-8").item()
    except RecursionError:
        raise ReadError(
            "An object in the R file is nested too deeply to be read past. In R, save the data "
            "frame alone, with saveRDS()."
        ) from None


class _BinaryStream:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 2
        self._order = ">" if data.startswith(b"X") else "<"
        self._integer = struct.Struct(f"{self._order}i")

    def integer(self) -> int:
        self._position += 4
        return int(self._integer.unpack_from(self._data, self._position - 4)[0])

    def numbers(self, count: int, dtype: str) -> np.ndarray:
        values = np.frombuffer(self._data, self._order + dtype, count, self._position)
        self._position += values.nbytes
        return values.astype(dtype)

    def string(self, length: int) -> bytes:
        self._position += length
        return self._data[self._position - length : self._position]

    def skip_raw(self, length: int) -> None:
        self._position += length


class _TextStream:
    """What `ascii = TRUE` writes: one value a line."""

    def __init__(self, data: bytes) -> None:
        self._lines = iter(data.splitlines()[1:])

    def integer(self) -> int:
        line = next(self._lines)
        return MISSING_INTEGER if line == b"NA" else int(line)

    def _real(self) -> float:
        line = next(self._lines).decode()
        if line == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def numbers(self, count: int, dtype: str) -> np.ndarray:
        read = self.integer if dtype == "i4" else self._real
        return np.array([read() for _ in range(count)], dtype)

    def string(self, length: int) -> bytes:
        return next(self._lines).replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def skip_raw(self, length: int) -> None:
        for _ in range(length):
            next(self._lines)


class _Parser:
    def __init__(self, stream: _BinaryStream | _TextStream, encoding: str) -> None:
        self._stream, self._encoding = stream, encoding
        self._seen: list[RObject] = []  # what a later reference can point to

    def item(self, flags: int | None = None) -> RObject:
        flags = self._stream.integer() if flags is None else flags
        kind = Kind(flags & 0xFF)
        if kind in _PAIRS:
            return self._pairlist(flags)
        if kind is Kind.REFERENCE:
            return self._seen[((flags >> 8) or self._stream.integer()) - 1]
        if kind is Kind.ALTREP:
            description, state, attributes = self.item(), self.item(), self.item()
            found = _expanded(description.value[0].value, state)
            return RObject(found.kind, found.value, attributes.by_tag())
        found = RObject(kind)
        if kind in (Kind.PERSISTENT, Kind.PACKAGE, Kind.NAMESPACE):
            self._stream.integer()
            self._strings(self._stream.integer())
            self._seen.append(found)
        elif kind is Kind.SYMBOL:
            found.value = self._strings(1)[0]
            self._seen.append(found)
        elif kind is Kind.ENVIRONMENT:
            self._seen.append(found)
            self._stream.integer()
            self._skip(4)  # its parent, frame, hash table and attributes
        elif kind <= Kind.S4:
            found.value = self._content(found, flags)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = self.item().by_tag()
        return found

    def _content(self, found: RObject, flags: int) -> Any:
        stream = self._stream
        match found.kind:
            case Kind.LOGICAL | Kind.INTEGER:
                return stream.numbers(self._length(), "i4")
            case Kind.REAL:
                return stream.numbers(self._length(), "f8")
            case Kind.STRINGS:
                return self._strings(self._length())
            case Kind.LIST | Kind.EXPRESSION:
                return [self.item() for _ in range(self._length())]
            case Kind.STRING:
                return self._string(flags)
            case Kind.COMPLEX:
                stream.numbers(2 * self._length(), "f8")
            case Kind.RAW:
                stream.skip_raw(self._length())
            case Kind.SPECIAL | Kind.BUILTIN:
                stream.string(self._length())
            case Kind.POINTER:
                self._seen.append(found)
                self._skip(2)
            case Kind.WEAK_REFERENCE:
                self._seen.append(found)
            case Kind.BYTE_CODE:
                stream.integer()
                self._skip_byte_code()
        return None

    def _length(self) -> int:
        if (length := self._stream.integer()) < 0:
            raise ValueError("A vector has a negative length.")
        return length

    def _strings(self, count: int) -> list[str | bytes | None]:
        return [self._string(self._stream.integer()) for _ in range(count)]

    def _string(self, flags: int) -> str | bytes | None:
        """Text that cannot be decoded stays as bytes, since it may be in an object not wanted."""
        if (length := self._stream.integer()) < 0:
            return None
        content = self._stream.string(length)
        encoding = "utf-8" if flags & _IS_UTF_8 else self._encoding
        try:
            return content.decode("latin-1" if flags & _IS_LATIN_1 else encoding)
        except (UnicodeDecodeError, LookupError):
            return content.decode() if content.isascii() else content

    def _pairlist(self, flags: int) -> RObject:
        """Read in a loop, since each cell holds the rest of the list."""
        found = RObject(Kind(flags & 0xFF), [])
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            found.tags.append(str(self.item().value) if flags & _HAS_TAG else "")
            found.value.append(self.item())
            flags = self._stream.integer()
        self.item(flags)
        return found

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self._stream.integer()):
            if (kind := self._stream.integer()) == Kind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_compiled_call(kind)

    def _skip_compiled_call(self, kind: int) -> None:
        while kind in _COMPILED_PAIRS:
            if kind == Kind.REPEAT_DEFINITION:
                _, kind = self._stream.integer(), self._stream.integer()
            self._skip(2 if kind in _WITH_ATTRIBUTES else 1)
            self._skip_compiled_call(self._stream.integer())
            kind = self._stream.integer()
        if kind == Kind.REPEAT:
            self._stream.integer()
        else:
            self.item()


def _expanded(form: str, state: RObject) -> RObject:
    """A vector that R stored in a compact form, such as `1:100`."""
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = state.value
        # One value past the limit is enough for a table to be refused.
        values = first + step * np.arange(min(count, limits.MAX_ROWS + 1))
        if form == "compact_intseq":
            return RObject(Kind.INTEGER, values.astype("i4"))
        return RObject(Kind.REAL, values)
    if form.startswith("wrap_"):
        wrapped: RObject = state.value[0]
        return wrapped
    if form == "deferred_string":
        numbers = state.value[0].value.tolist()
        text = [None if np.isnan(x) or x == MISSING_INTEGER else f"{x:.15g}" for x in numbers]
        return RObject(Kind.STRINGS, text)
    return RObject(Kind.ALTREP)
