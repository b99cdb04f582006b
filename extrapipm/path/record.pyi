from collections.abc import Sequence

Step = tuple[float, float, int, float, str, Sequence[float]]
KINDS: tuple[str, ...]

class Record:
    count: int
    def last(self) -> Step: ...
    def packed(self) -> bytes: ...

def unpack(packed: bytes) -> list[Step]: ...
