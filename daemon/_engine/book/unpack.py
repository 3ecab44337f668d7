"""From a quote message's bytes to the values of the keys that we know.

The other keys are stepped over and their values never built, so that no shape of message can cost
much time or memory.
"""

from collections.abc import Collection
from typing import Any

import msgpack

from ngarch.daemon._vocabulary import Cause, Message, RefusedError

_MOST_KEYS = 10_000
_MOST_NESTED = 4096  # Arrays and maps in one value. A byte of msgpack can unpack to a list of 56.


class Unpacker:
    def __init__(self, keys: Collection[str], longest_array: int) -> None:
        self._longest_array, self._allowance = longest_array, 0
        self._keys = {
            prefix + key.encode(): key
            for key in keys
            for prefix in (
                bytes([0xA0 + len(key)]),
                *(bytes([0xD9 + n]) + len(key).to_bytes(2**n) for n in range(3)),
            )
        }

    def __call__(self, payload: bytes) -> Message:
        try:
            return self._pick(payload)
        except RefusedError:
            raise
        except (ValueError, TypeError, msgpack.OutOfData) as error:
            cause = Cause.LIMIT if "exceeds max_" in str(error) else Cause.ENCODING
            detail = str(error).replace("max_array_len", "max_contracts") or type(error).__name__
            raise RefusedError(cause, f"cannot unpack the message: {detail[:100]}") from None

    def _pick(self, payload: bytes) -> Message:
        if not payload or not (0x80 <= payload[0] <= 0x8F or payload[0] in b"\xde\xdf"):
            raise RefusedError(Cause.ENCODING, "a message is one msgpack map")
        reader, message = msgpack.Unpacker(max_buffer_size=len(payload)), {}
        reader.feed(payload)
        if (count := reader.read_map_header()) > _MOST_KEYS:
            raise RefusedError(Cause.LIMIT, f"{count} keys are over {_MOST_KEYS}")
        for _ in range(count):
            start = reader.tell()
            reader.skip()
            middle = reader.tell()
            reader.skip()
            if key := self._keys.get(payload[start:middle]):
                message[key] = self._value(memoryview(payload)[middle : reader.tell()])
        if reader.tell() < len(payload):
            raise RefusedError(Cause.ENCODING, "there are more bytes after the message's map")
        return message

    def _value(self, whole: memoryview) -> Any:
        """It is known to be whole, so no array's header promises more than is there."""
        self._allowance, count = _MOST_NESTED, self._count
        return msgpack.unpackb(
            whole,
            list_hook=count,
            object_hook=count,
            ext_hook=lambda *_: count(NotImplemented),
            max_array_len=self._longest_array,
        )

    def _count(self, container: Any) -> Any:
        self._allowance -= 1
        if self._allowance < 0:
            raise RefusedError(Cause.LIMIT, f"over {_MOST_NESTED} nested arrays and maps")
        return container
