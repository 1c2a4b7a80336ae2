"""Order statistics in linear time. NumPy's take numba seconds to compile."""

from streamcc.core.color.spaces import Array
from streamcc.core.kernels.jit import kernel


@kernel
def select(values: Array, rank: int) -> float:
    """The value that sorting would put at `rank`. Reorders `values`, which hold no NaN."""
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[rank]
        i = low
        j = high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i = i + 1
                j = j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return float(values[rank])
