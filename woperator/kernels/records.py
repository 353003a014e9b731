"""Records with named fields, which Python and kernels share.

A record is a row of 64-bit words, and a kernel gets only its address. Unlike a tuple of arrays, it
can be changed in place, and it costs next to nothing to pass or to compile.
"""

import array
import inspect
import typing
from typing import Annotated, Any, ClassVar, Final, NoReturn, Self, TypeAlias, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

# A field of one of these types is a contiguous array in Python, and a `Pointer` in a kernel.
Words: TypeAlias = Annotated[Any, np.int64]
Ints: TypeAlias = Annotated[Any, np.int32]
Bytes: TypeAlias = Annotated[Any, np.uint8]
Shorts: TypeAlias = Annotated[Any, np.int16]
Signed: TypeAlias = Annotated[Any, np.int8]
Singles: TypeAlias = Annotated[Any, np.float32]
Floats: TypeAlias = Annotated[Any, np.float64]

#: The value of an array field that a kernel will point somewhere, or that is not needed.
UNSET: Any = None

_WORD = ir.IntType(64)


class _Field:
    """One word of a record. The array or record that it points to is kept alive."""

    def __init__(self, name: str, index: int, hint: Any) -> None:
        self.name, self.index = name, index
        self.is_final = typing.get_origin(hint) is Final
        hint = typing.get_args(hint)[0] if self.is_final else hint
        self.is_number = hint in (int, bool)
        self.dtype = np.dtype(hint.__metadata__[0]) if hasattr(hint, "__metadata__") else None
        if self.dtype is not None:
            self.kind = types.CPointer(getattr(types, self.dtype.name))
        elif hint is float:
            self.kind = types.float64
        else:
            self.kind = types.int64 if self.is_number else hint._numba_type_

    def __get__(self, record: Any, _: Any = None) -> Any:
        return record._words[self.index] if self.is_number else record.__dict__[self.name]

    def __set__(self, record: Any, value: Any) -> None:
        if self.is_number:
            record._words[self.index] = int(value)
            return
        record.__dict__[self.name] = value
        if value is UNSET:
            word = 0
        elif self.dtype is not None:
            assert value.dtype == self.dtype and value.flags.c_contiguous, self.name
            word = value.ctypes.data
        elif isinstance(value, Record):
            word = value.address
        else:
            word = int(np.float64(value).view(np.int64))
        record._words[self.index] = word


@dataclass_transform(kw_only_default=True)
class Record:
    """Declare fields as in a dataclass: numbers, arrays and other records.

    Kernels may change a field unless it is `Final`, which lets them keep it in a register. Python
    sees their changes to whole numbers, and to the contents of arrays.
    """

    _numba_type_: ClassVar[Any]
    _defaults: ClassVar[dict[str, Any]]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = inspect.get_annotations(cls)
        cls._defaults = {name: vars(cls)[name] for name in hints if vars(cls).get(name)}
        fields = [_Field(name, index, hint) for index, (name, hint) in enumerate(hints.items())]
        for field in fields:
            setattr(cls, field.name, field)
        layout = tuple((field.name, field.kind, field.is_final) for field in fields)
        cls._numba_type_, cls._size = _RecordType(cls.__name__, layout), len(fields)

    def __init__(self, **values: Any) -> None:
        self._allocate(1)
        for name, value in (self._defaults | values).items():
            setattr(self, name, value)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a record holds addresses, so it cannot be pickled or copied")

    def update(self, **values: Any) -> None:
        """Set fields, even final ones. No kernel may be using the record."""
        for name, value in values.items():
            setattr(self, name, value)

    @classmethod
    def several(cls, length: int, **values: Any) -> Self:
        """The first of so many equal records in a row. Kernels reach the others with `nth`."""
        first = cls.__new__(cls)
        first._allocate(length)
        first.update(**values)
        if values:
            memoryview(first._words)[:] = first._words[: cls._size] * length
        return first

    def _allocate(self, length: int) -> None:
        self._words = array.array("q", [0]) * (length * self._size)
        self.address = self._words.buffer_info()[0]


@intrinsic
def nth(_: Any, first: Any, index: Any) -> Any:
    """The record that lies `index` records after `first`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [builder.mul(args[1], _WORD(len(first.layout)))])

    return first(first, types.int64), build


def finder(kind: type[Record]) -> Any:
    """A function for kernels that takes a record's address, and gives the record."""

    @intrinsic
    def find(_: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], _WORD.as_pointer())

        return kind._numba_type_(types.int64), build

    return find


class _RecordType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, Any, bool], ...]) -> None:
        self.layout = layout
        self.fields = {name: (index, *rest) for index, (name, *rest) in enumerate(layout)}
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.layout


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _place(context: Any, builder: Any, record: Any, index: int, kind: Any) -> Any:
    word = builder.gep(record, [_WORD(index)])
    return builder.bitcast(word, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(_RecordType)
def _load(context: Any, builder: Any, record_type: _RecordType, record: Any, name: str) -> Any:
    index, kind, is_final = record_type.fields[name]
    value = builder.load(_place(context, builder, record, index, kind))
    if is_final:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_RecordType)
def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    index, kind, is_final = signature.args[0].fields[name]
    assert not is_final, name
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _place(context, builder, args[0], index, kind))


@unbox(_RecordType)
def _from_python(kind: _RecordType, record: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(record, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(unboxing.builder.bitcast(pointer, _WORD.as_pointer()))
