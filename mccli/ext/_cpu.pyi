# The signatures are in bindings/; only the typed wrappers beside this file call the module.
from typing import Any

def __getattr__(name: str) -> Any: ...
