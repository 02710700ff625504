"""The interior point's system in the knots: S = B' D B + proximal - G' G.

B shares each pair's mass between its two knots, and G has one or two lines for each row. S is factored
dense on the device, or, when it is large and the device is a CPU, as a sparse matrix.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu
from torch import Tensor

from motbounds.arrays import Floats, Ints

# S is a difference of large terms. This share of them goes on its diagonal to outweigh their rounding.
_JITTER = 1e-14
_DENSE_PRODUCT = 30  # About how many dense multiplications cost as much as one sparse one.
_DENSE_FILL = 0.2  # Once the factors fill this share, a dense factoring is the faster.
_LEAST_FILL = 2  # The factors have at least this many entries for each of the system's, unless it is banded.


class Schur:
    def __init__(self, row: Ints, knot: Ints, share: Floats, knots: int, device: torch.device) -> None:
        self._rows, self._knots = int(row[-1]) + 1, knots
        # A pair on a knot touches that knot alone.
        right = np.where(share > 0, knot + 1, knot)
        self._left, self._right, self._share = (torch.as_tensor(a, device=device) for a in (knot, right, share))
        places = row * knots + np.stack([knot, right])
        products = np.sum(np.bincount(row).astype(float) ** 2)
        self._is_sparse = device.type == "cpu" and _DENSE_PRODUCT * 3 * products < self._rows * knots**2
        self._size, self._fills_in = self._rows * knots, False
        self._place, self._is_ordered = np.arange(knots, dtype=np.int32), False
        if self._is_sparse:
            used, places = np.unique(places, return_inverse=True)
            self._size = len(used)
            self._columns = (used % knots).astype(np.int32)
            self._starts = np.searchsorted(used, np.arange(self._rows) * knots).astype(np.int32)
        self._places = torch.as_tensor(places.reshape(2, -1), device=device)

    def factor(self, ratio: Tensor, blocks: list[Tensor], proximal: Tensor) -> Callable[[Tensor], Tensor]:
        """A function that solves S z = r. `ratio` is D, and each of `blocks` gives a line of G for each row."""
        right = ratio * self._share
        beside = torch.zeros_like(proximal).scatter_add_(0, self._left, right * (1 - self._share))[:-1]
        diagonal = torch.zeros_like(proximal).scatter_add_(0, self._left, (ratio - right) * (1 - self._share))
        diagonal.scatter_add_(0, self._right, right * self._share)
        lines = ratio.new_zeros(len(blocks), self._size)
        for line, block in zip(lines, blocks, strict=True):
            right = block * self._share
            line.scatter_add_(0, self._places[0], block - right).scatter_add_(0, self._places[1], right)
        if not self._is_sparse:
            lines = lines.view(-1, self._knots)
            return _cholesky(lines.T @ lines, diagonal, beside, proximal)

        main = (diagonal * (1 + 10 * _JITTER) + proximal).numpy()
        return self._factor_sparse(lines.numpy(), main, beside.numpy())

    def _factor_sparse(self, lines: Floats, main: Floats, side: Floats) -> Callable[[Tensor], Tensor]:
        """The pattern is the same at every step, so the first step's order of elimination serves them all."""
        place, count = self._place, len(lines)
        starts = np.append(self._starts + self._size * np.arange(count)[:, None], lines.size).astype(np.int32)
        matrix = sparse.csr_array(
            (lines.ravel(), np.tile(place[self._columns], count), starts), shape=(count * self._rows, self._knots)
        )
        where = np.concatenate([place, place[:-1], place[1:]]), np.concatenate([place, place[1:], place[:-1]])
        system = (sparse.csr_array((np.concatenate([main, side, side]), where)) - matrix.T.tocsr() @ matrix).T
        order = np.argsort(place)
        if self._fills_in or _LEAST_FILL * system.nnz > _DENSE_FILL * self._knots**2:
            lower, failed = lapack.dpotrf(system.toarray(order="F"), lower=True, clean=False, overwrite_a=True)
            if not failed:
                return lambda vector: torch.from_numpy(lapack.dpotrs(lower, vector.numpy()[order], True)[0][place])
        ordering = "NATURAL" if self._is_ordered else "MMD_AT_PLUS_A"
        factors = splu(system, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        if not self._is_ordered:
            self._place, self._is_ordered = factors.perm_c.copy(), True
        self._fills_in = factors.nnz > _DENSE_FILL * self._knots**2
        return lambda vector: torch.from_numpy(factors.solve(vector.numpy()[order])[place])


def _cholesky(product: Tensor, diagonal: Tensor, beside: Tensor, proximal: Tensor) -> Callable[[Tensor], Tensor]:
    system = product.neg_()
    system.diagonal().add_(diagonal * (1 + _JITTER) + proximal)
    system.diagonal(1).add_(beside)
    system.diagonal(-1).add_(beside)
    for jitter in (1e-12, 1e-10, 1e-7, 1e-3):
        lower, failed = torch.linalg.cholesky_ex(system.T)
        if not failed:
            break
        system.diagonal().add_(jitter * diagonal)

    def solve(vector: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(lower, vector[:, None], upper=False)
        return torch.linalg.solve_triangular(lower.T, half, upper=True)[:, 0]

    return solve
