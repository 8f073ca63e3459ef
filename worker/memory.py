"""How much memory an object holds, whatever it is made of."""

import gc
import sys
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)  # these lead to the whole program


def held_bytes(root: object) -> int:
    """The size of `root` and of all that it refers to. Views of one array count its data once."""
    seen: dict[int, object] = {}  # keeps each object alive, so that no id is used again
    waiting, total = [root], 0
    while waiting:
        each = waiting.pop()
        if id(each) in seen or isinstance(each, _SHARED):
            continue
        seen[id(each)] = each
        total += sys.getsizeof(each)
        if isinstance(each, list | tuple) and set(map(type, each)) == {float}:  # samples, too many to visit
            total += len(each) * sys.getsizeof(0.0)
        elif not isinstance(each, np.ndarray):
            waiting += gc.get_referents(each)
        elif isinstance(each.base, np.ndarray | bytes):
            waiting.append(each.base)
        elif each.base is not None:
            total += each.nbytes  # such as an array that compiled code made
    return total
