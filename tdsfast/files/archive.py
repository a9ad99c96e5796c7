"""Read NumPy's .npz archives, without pickles and within a budget."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..atomic import Zip
from .guards import Budget, Refusal

MAGIC = b"PK"
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


class Archive:
    """The arrays of a file by name. ``np.load`` would allocate whatever a header claims."""

    def __init__(self, file: IO[bytes], budget: Budget) -> None:
        self._zip, self._budget = Zip(file), budget
        self.names = [name.removesuffix(".npy") for name in self._zip.namelist()]
        if len(set(self.names)) < len(self.names):
            raise ValueError("two arrays have one name")
        for entry in self._zip.infolist():  # this checks each name against its second copy
            self._zip.open(entry).close()

    def read(self, name: str) -> NDArray[Any]:
        """A read-only array in C order, whose checksum was right."""
        entry = self._zip.getinfo(name + ".npy")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} has a compression that NumPy does not write")
        self._budget.spend(entry.file_size)
        with self._zip.open(entry) as member:
            shape, fortran, dtype = _HEADERS[npy.read_magic(member)](member)
            if dtype.hasobject:
                raise Refusal(
                    f"{name} is stored as a pickle, which could run code and is not read. Save it "
                    "as one array of numbers, dense, and leave out what is None."
                )
            size = math.prod(shape) * dtype.itemsize
            if size != entry.file_size - member.tell():
                raise ValueError(f"{name} is not as long as its shape says")
            array = np.ndarray(shape, dtype, member.read(size), order="F" if fortran else "C")
        if fortran or not dtype.isnative:
            native = array.astype(dtype.newbyteorder("="))
            array = np.ndarray(shape, native.dtype, native.tobytes())
        return array
