"""Short names for array types, and the hash that names an array."""

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]


def array_hash(array: Array) -> str:
    # Adding zero turns -0.0 into 0.0.
    digest = hashlib.sha256(f"{array.shape}".encode())
    digest.update(np.ascontiguousarray(array + 0, dtype=array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
