"""The name of a stream that a wildcard has found. It is one topic level, whatever the device's topic."""

import hashlib

MAX_BYTES = 100


def child_name(parent: str, levels: list[str]) -> str:
    """
    >>> child_name("zigbee", ["kitchen", "fridge door"])
    'zigbee.kitchen.fridge door'

    A name that had to be altered ends in a hash, so that two topics never share one.
    """
    banned = "/+#" if len(levels) == 1 else "./+#"
    plain = ["".join(c if c.isprintable() and c not in banned else "_" for c in level) for level in levels]
    tail = ".".join(plain).encode()[:MAX_BYTES].decode(errors="ignore")
    if plain != levels or tail != ".".join(plain) or not all(levels):
        tail += "~" + hashlib.sha256("/".join(levels).encode(errors="surrogatepass")).hexdigest()[:8]
    return ".".join(filter(None, (parent, tail)))
