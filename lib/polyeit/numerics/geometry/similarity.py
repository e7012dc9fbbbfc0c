"""Laying one set of points over another."""

from dataclasses import dataclass

import numpy as np

from polyeit.numerics.common import Array


@dataclass(frozen=True)
class Similarity:
    """A rotation, a scaling and a shift of points (count, dimension).

    Readings show neither position nor rotation, and hardly size, so a result is laid over its
    truth by one of these before it is scored.
    """

    matrix: Array
    shift: Array

    @classmethod
    def between(cls, points: Array, targets: Array) -> "Similarity":
        """The one of least squared distance, by Procrustes analysis. It never mirrors."""
        centred, goal = points - points.mean(axis=0), targets - targets.mean(axis=0)
        left, values, right = np.linalg.svd(centred.T @ goal)
        signs = np.ones(len(values))
        signs[-1] = np.linalg.det(left @ right)
        matrix = (left * signs) @ right * (values @ signs) / np.sum(centred**2)
        return cls(matrix, targets.mean(axis=0) - points.mean(axis=0) @ matrix)

    def __call__(self, points: Array) -> Array:
        return points @ self.matrix + self.shift

    @property
    def scale(self) -> float:
        return float(np.linalg.norm(self.matrix[0]))

    def inverse(self) -> "Similarity":
        matrix = np.linalg.inv(self.matrix)
        return Similarity(matrix, -self.shift @ matrix)


def rms_distance(points: Array, targets: Array) -> float:
    """The root-mean-square distance between matching rows of two arrays (count, dimension)."""
    return float(np.sqrt(np.mean(np.sum((points - targets) ** 2, axis=1))))
