"""The variables of a netCDF file, read by SciPy or h5py so that netCDF4 is not needed."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.files import HDF5_SIGNATURE, open_hdf5, read_start
from fe_swarm.errors import InputError


@dataclass
class Variable:
    values: Array
    attribute: str

    def strings(self) -> list[str]:
        """The rows of a table of characters."""
        return [_text(row.tobytes()) for row in self.values]


def read_variables(path: Path, wanted: re.Pattern[str], attribute: str) -> dict[str, Variable]:
    """The variables whose names match, each with the text of one attribute if it has it."""
    start = read_start(path)
    if start.startswith(HDF5_SIGNATURE):
        with open_hdf5(path) as file:
            return {
                name: Variable(file[name][()], _text(file[name].attrs.get(attribute, b"")))
                for name in file
                if wanted.fullmatch(name)
            }
    if start.startswith(b"CDF\x05"):
        raise InputError(
            "netCDF's 64-bit data format (CDF-5) is not supported; "
            "convert it with `nccopy -k netCDF-4`"
        )
    if not start.startswith(b"CDF"):
        raise InputError("it is not a netCDF file, as every Exodus II file is")
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        return {
            name: Variable(np.array(stored.data), _text(getattr(stored, attribute, b"")))
            for name, stored in file.variables.items()
            if wanted.fullmatch(name)
        }


def _text(value: bytes | str | Array) -> str:
    if isinstance(value, np.ndarray):
        value = value.item()
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.partition("\0")[0].strip()
