"""A fixed correction as a 3-D table in the .cube format."""

import numpy as np

from streamcc.balancer.white_balancer import WhiteBalancer


def cube(balancer: WhiteBalancer, size: int) -> str:
    """The balancer's own output at every grid point. It must take RGB order."""
    steps = np.linspace(0, 1, size, dtype=np.float32)
    blue, green, red = np.meshgrid(steps, steps, steps, indexing="ij")  # red changes fastest
    grid = np.stack([red, green, blue], -1).reshape(size * size, size, 3)
    colors = balancer.process(grid).reshape(-1, 3).clip(0, 1).tolist()
    rows = "".join(f"{r:.6f} {g:.6f} {b:.6f}\n" for r, g, b in colors)
    return f'TITLE "streamcc"\nLUT_3D_SIZE {size}\n{rows}'
