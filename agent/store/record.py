"""A `.state` file: facts as JSON and named arrays as raw little-endian bytes, under one checksum.

    icid-state <version>\\n
    {"facts": {...}, "arrays": [[name, type, shape], ...]}\\n
    each array's bytes, in C order
    CRC-32 of all the above, 4 bytes, little-endian

Reading one runs no code and builds nothing but plain values.
"""

import json
import math
import zlib
from typing import Any

from agent.store.folder import FORMAT
from agent.streams.saved import Saved

_MAGIC = b"icid-state "
_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


class NewerFormat(Exception):
    """Its argument is the version."""


def encode(saved: Saved) -> bytes:
    import numpy as np  # the daemon is online before it has loaded this

    arrays = {name: np.asarray(array, _TYPES[array.dtype.kind]) for name, array in saved.arrays.items()}
    index = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    head = json.dumps({"facts": saved.facts, "arrays": index}, separators=(",", ":")).encode()
    body = b"".join([b"%s%d\n%s\n" % (_MAGIC, FORMAT, head), *(array.tobytes() for array in arrays.values())])
    return body + zlib.crc32(body).to_bytes(4, "little")


def decode(data: bytes, with_arrays: bool = True) -> Saved:
    """Raises ValueError for a damaged file."""
    body = data[:-4]
    if not data.startswith(_MAGIC) or zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        raise ValueError("its checksum is wrong")
    try:
        first, head, raw = body.split(b"\n", 2)
        if (version := int(first.removeprefix(_MAGIC))) > FORMAT:
            raise NewerFormat(version)
        content: dict[str, Any] = json.loads(head)
        arrays, offset = {}, 0
        for name, kind, shape in content["arrays"] if with_arrays else ():
            import numpy as np

            if kind not in _TYPES.values():
                raise ValueError(f"it has an array of type {kind!r}")
            arrays[name] = np.frombuffer(raw, kind, math.prod(shape), offset).reshape(shape)
            offset += arrays[name].nbytes
        return Saved(dict(content["facts"]), arrays)
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"its index is damaged: {error!r}") from None
