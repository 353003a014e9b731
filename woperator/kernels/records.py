"""Records with named fields, which Python and kernels share.

A record is a row of 64-bit words, one for each field, and a kernel gets only its address. Unlike a
tuple of arrays, it can be changed in place, and it costs next to nothing to pass or to compile.
"""

import array
import inspect
import typing
from typing import (
    Annotated,
    Any,
    ClassVar,
    Final,
    NamedTuple,
    NoReturn,
    Self,
    TypeAlias,
    dataclass_transform,
)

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
Int64Array: TypeAlias = Annotated[Any, np.int64]
Int32Array: TypeAlias = Annotated[Any, np.int32]
UInt8Array: TypeAlias = Annotated[Any, np.uint8]
Float64Array: TypeAlias = Annotated[Any, np.float64]
Int16Array: TypeAlias = Annotated[Any, np.int16]
Int8Array: TypeAlias = Annotated[Any, np.int8]
Float32Array: TypeAlias = Annotated[Any, np.float32]

#: The value of an array field that a kernel will point somewhere, or that is not needed.
UNSET: Any = None

_WORD = ir.IntType(64)


class _FieldLayout(NamedTuple):
    """What numba needs to know of a record's field."""

    name: str
    position: int  # of its word in the record
    numba_type: Any
    is_final: bool


class _Field:
    """The descriptor through which Python reads and writes one word of a record.

    `hint` is the field's annotation: int, bool, float, an array type or a record class, with or
    without `Final`. The array or record that the word points to is kept alive.
    """

    def __init__(self, name: str, position: int, hint: Any) -> None:
        is_final = typing.get_origin(hint) is Final
        if is_final:
            (hint,) = typing.get_args(hint)
        self.name = name
        self.position = position
        self.is_integer = hint in (int, bool)
        self.array_dtype = None
        if hasattr(hint, "__metadata__"):  # one of the `Annotated` array types
            self.array_dtype = np.dtype(hint.__metadata__[0])
            numba_type = types.CPointer(getattr(types, self.array_dtype.name))
        elif hint is float:
            numba_type = types.float64
        elif self.is_integer:
            numba_type = types.int64
        else:
            numba_type = hint._numba_type_
        self.layout = _FieldLayout(name, position, numba_type, is_final)

    def __get__(self, record: Any, _: Any = None) -> Any:
        """Return an integer as it is in the word, and anything else as Python last set it."""
        if self.is_integer:
            return record._words[self.position]
        return record.__dict__[self.name]

    def __set__(self, record: Any, value: Any) -> None:
        """Put in the word an integer, the address of an array or record, or a float's bits."""
        if self.is_integer:
            record._words[self.position] = int(value)
            return
        record.__dict__[self.name] = value
        if value is UNSET:
            word = 0
        elif self.array_dtype is not None:
            assert value.dtype == self.array_dtype and value.flags.c_contiguous, self.name
            word = value.ctypes.data
        elif isinstance(value, Record):
            word = value.address
        else:
            word = int(np.float64(value).view(np.int64))
        record._words[self.position] = word


@dataclass_transform(kw_only_default=True)
class Record:
    """The base of records. Declare fields as in a dataclass: numbers, arrays and other records.

    Kernels may change a field unless it is `Final`, which lets them keep it in a register. Python
    sees their changes to whole numbers, and to the contents of arrays.
    """

    _numba_type_: ClassVar[Any]  # numba looks here for the type of an argument
    _defaults: ClassVar[dict[str, Any]]  # those that are not zero, as every word starts out
    _field_count: ClassVar[int]

    def __init_subclass__(cls) -> None:
        """Turn each annotation of the subclass into a field, and make its type for numba."""
        hints = inspect.get_annotations(cls)
        cls._defaults = {name: vars(cls)[name] for name in hints if vars(cls).get(name)}
        layouts = []
        for position, (name, hint) in enumerate(hints.items()):
            field = _Field(name, position, hint)
            setattr(cls, name, field)
            layouts.append(field.layout)
        cls._numba_type_ = _RecordType(cls.__name__, tuple(layouts))
        cls._field_count = len(layouts)

    def __init__(self, **values: Any) -> None:
        self._allocate(record_count=1)
        for name, value in (self._defaults | values).items():
            setattr(self, name, value)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a record holds addresses, so it cannot be pickled or copied")

    def update(self, **values: Any) -> None:
        """Set the named fields, even final ones. No kernel may be using the record."""
        for name, value in values.items():
            setattr(self, name, value)

    @classmethod
    def array_of(cls, length: int, **values: Any) -> Self:
        """Make `length` equal records side by side in memory, and return the first.

        Fields that are not among the `values` are zero. Kernels reach the later records with
        `record_at`.
        """
        first = cls.__new__(cls)
        first._allocate(record_count=length)
        first.update(**values)
        if values:
            memoryview(first._words)[:] = first._words[: cls._field_count] * length
        return first

    def _allocate(self, record_count: int) -> None:
        """Give this object zeroed words for `record_count` records, and note their `address`."""
        self._words = array.array("q", [0]) * (record_count * self._field_count)
        self.address, _length = self._words.buffer_info()


@intrinsic
def record_at(_: Any, first: Any, index: Any) -> Any:
    """Return the record that lies `index` records after `first` in memory."""
    words_per_record = _WORD(len(first.layout))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the address of that record."""
        first_word, records_ahead = args
        return builder.gep(first_word, [builder.mul(records_ahead, words_per_record)])

    return first(first, types.int64), emit


def record_from_address(kind: type[Record]) -> Any:
    """Return an intrinsic with which kernels turn an int64 address into a record of that `kind`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], _WORD.as_pointer())

    def record_at(_: Any, address: Any) -> Any:
        return kind._numba_type_(types.int64), emit

    return intrinsic(record_at)


# The rest teaches numba to take a record as an argument, and to read and write its fields.


class _RecordType(types.Type):
    """numba's type for the records of one class."""

    def __init__(self, name: str, layout: tuple[_FieldLayout, ...]) -> None:
        self.layout = layout
        self.fields = {field.name: field for field in layout}
        super().__init__(name)

    @property
    def key(self) -> Any:
        """Return what numba compares to tell whether two record types are the same."""
        return self.name, self.layout


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    """Tells numba to hold a record as a pointer to its first word."""

    def __init__(self, manager: Any, record_type: _RecordType) -> None:
        super().__init__(manager, record_type, _WORD.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """Tells numba the types of a record's attributes."""

    key = _RecordType

    def generic_resolve(self, record_type: _RecordType, name: str) -> Any:
        """Return numba's type for the field `name`, or None if the record has no such field."""
        if name not in record_type.fields:
            return None
        return record_type.fields[name].numba_type


def _field_pointer(context: Any, builder: Any, record: Any, field: _FieldLayout) -> Any:
    """Emit the address of a field's word in `record`, as a pointer to the field's type."""
    word = builder.gep(record, [_WORD(field.position)])
    return builder.bitcast(word, context.get_value_type(field.numba_type).as_pointer())


@lower_getattr_generic(_RecordType)
def _emit_field_load(
    context: Any, builder: Any, record_type: _RecordType, record: Any, name: str
) -> Any:
    """Emit the code of ``record.name``. LLVM is told that a final field never changes."""
    field = record_type.fields[name]
    value = builder.load(_field_pointer(context, builder, record, field))
    if field.is_final:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_RecordType)
def _emit_field_store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    """Emit the code of ``record.name = value``, which converts the value to the field's type."""
    record_type, value_type = signature.args
    record, value = args
    field = record_type.fields[name]
    assert not field.is_final, name
    converted = context.cast(builder, value, value_type, field.numba_type)
    builder.store(converted, _field_pointer(context, builder, record, field))


@unbox(_RecordType)
def _emit_unboxing(record_type: _RecordType, record: Any, unboxing: Any) -> Any:
    """Emit the code that passes a Python record to a kernel, as the pointer in its `address`."""
    address = unboxing.pyapi.object_getattr_string(record, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(unboxing.builder.bitcast(pointer, _WORD.as_pointer()))
