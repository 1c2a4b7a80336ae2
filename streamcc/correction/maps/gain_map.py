"""A coarse, smooth grid of gains over the frame. Places run from 0 to 1 across it and down it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.frame.thumbnail import View

# Nodes across and down. They are twice as close as the cells of libcamera's 16×12 tables.
COLUMNS = 33
ROWS = 25


def node_weights(places: Array, nodes: int) -> Array:
    """For each place along one side, each node's share. The outer nodes lie on the edges."""
    return np.maximum(1 - np.abs(places.clip(0, 1)[:, None] * (nodes - 1) - np.arange(nodes)), 0)


def cell_centres(count: int) -> Array:
    """The places of so many equal cells or pixels."""
    return (np.arange(count) + 0.5) / count


@dataclass(frozen=True, eq=False)
class GainMap:
    """`logs` are those of the gains in linear light, by channel, row and column."""

    logs: Array

    def logs_at(self, across: Array, down: Array) -> Array:
        """Interpolated on another grid."""
        _, rows, columns = self.logs.shape
        return np.asarray(node_weights(down, rows) @ self.logs @ node_weights(across, columns).T)

    def cells(self, view: View, columns: int, rows: int) -> Array:
        """The gains of a picture of a part of the frame, by row, column and channel."""
        left, top, width, height = view
        logs = self.logs_at(left + width * cell_centres(columns), top + height * cell_centres(rows))
        return np.moveaxis(np.exp(logs, dtype=np.float32), 0, -1).copy()

    def at(self, points: Array) -> Array:
        """The R, G, B gains for rows of x and y."""
        return np.asarray(np.exp(self.logs_at(*points.T).diagonal(0, 1, 2).T))

    def within(self, view: View) -> "GainMap":
        """A part of it, as the map of a smaller frame."""
        left, top, width, height = view
        across = np.linspace(left, left + width, COLUMNS)
        return GainMap(self.logs_at(across, np.linspace(top, top + height, ROWS)))

    @cached_property
    def log_range(self) -> tuple[Array, Array]:
        """Each channel's least and greatest."""
        return self.logs.min((1, 2)), self.logs.max((1, 2))
