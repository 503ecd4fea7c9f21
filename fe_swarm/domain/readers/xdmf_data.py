"""The arrays of an XDMF file, wherever they are stored."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.files import find_named, open_hdf5
from fe_swarm.errors import InputError

REMEDY = "write the mesh with plain arrays, as DOLFINx and meshio do, or as .vtu"


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = ElementTree.parse(path).getroot()

    def resolve(self, element: Element | None) -> Element | None:
        """What an element refers to, or the element itself. None if the target is elsewhere."""
        if element is None or not (target := element.get("Reference")):
            return element
        if target == "XML":
            target = (element.text or "").strip()
        found = self.root.find("." + target.removeprefix("/Xdmf"))
        return None if found is None or found.get("Reference") else found

    def array(self, element: Element) -> Array:
        """The values of a DataItem."""
        item = self.resolve(element)
        if item is None:
            raise InputError(f"it refers to a DataItem that it does not hold; {REMEDY}")
        kind = item.get("ItemType") or item.get("Type") or "Uniform"
        if kind.lower() in ("hyperslab", "function", "coordinates", "collection", "tree"):
            raise InputError(f"a DataItem of the type {kind} is not supported; {REMEDY}")
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage == "XML":
            return np.array(text.split(), dtype=float).reshape(shape)
        name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
        file = find_named(self.path, name)
        if file is None:
            raise InputError(f"its data file '{name}' is missing; keep the two files together")
        if storage != "HDF":
            start, count = int(item.get("Seek", "0")), int(np.prod(shape))
            return np.fromfile(file, _binary_type(item), count, offset=start).reshape(shape)
        with open_hdf5(file) as store:
            if dataset not in store:
                raise InputError(f"'{name}' has no array {dataset}; it belongs to another mesh")
            return np.asarray(store[dataset]).reshape(shape)


def _binary_type(item: Element) -> str:
    name = (item.get("DataType") or item.get("NumberType") or "Float").lower()
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    return order + {"char": "i1", "uchar": "u1"}.get(name, name[0] + item.get("Precision", "4"))
