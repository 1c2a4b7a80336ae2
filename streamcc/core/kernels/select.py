"""Order statistics in linear time. NumPy's take numba seconds to compile."""

from streamcc.core.color.spaces import Array
from streamcc.core.kernels.jit import kernel


@kernel
def select(values: Array, rank: int) -> float:
    """The value that sorting would put at `rank`. Reorders `values`, which hold no NaN."""
    low = 0
    high = len(values) - 1
    while low < high:  # Hoare's quickselect
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])
