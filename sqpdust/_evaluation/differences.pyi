from typing import Any, NamedTuple

class Settings(NamedTuple):
    scheme: str = "auto"
    absolute_step: Any = None
    relative_step: Any = None
    workers: Any = None
