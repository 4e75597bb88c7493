"""Sparse square matrices. SciPy is loaded only when one is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scm_dsl._core.evaluate import Values

Sparse = Any


def square(size: int, places: Sequence[tuple[int, int]], values: ArrayLike) -> Sparse:
    """Values at one place are added up."""
    from scipy.sparse import csc_array

    return csc_array((values, np.array(places, int).reshape(-1, 2).T), (size, size), float)


def solve(matrix: Sparse, right: Values) -> Values:
    """The solution, or NaN if the matrix is singular."""
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu(matrix.tocsc()).solve(right))
    except RuntimeError:
        return np.full_like(right, np.nan)
