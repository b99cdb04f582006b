from extrapipm.diagnostics import Step

KINDS: tuple[str, ...]

class Record:
    count: int
    def last(self) -> Step: ...
    def packed(self) -> bytes: ...

def unpack(packed: bytes) -> list[Step]: ...
