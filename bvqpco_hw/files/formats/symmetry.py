"""Whole matrices from the halves that files store."""

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError

_ROUNDING = 1e-12


def mirror(half: sparse.coo_array, symmetry: str, what: str) -> sparse.coo_array:
    """Fill in a "symmetric", "skew-symmetric" or "hermitian" matrix; leave a "general" one.

    A file that lists both triangles is taken as it is, if they agree.
    """
    if symmetry == "general":
        return half
    skew = symmetry == "skew-symmetric"
    if skew and half.diagonal().any():
        raise InputError(
            f"{what} declares a skew symmetry, but its diagonal is not zero. Mark it as general."
        )
    listed = sparse.csr_array(sparse.tril(half, -1) + sparse.triu(half, 1))
    image = sparse.csr_array(listed.T.conj() if symmetry == "hermitian" else listed.T)
    image = -image if skew else image
    if not (listed != 0).multiply(image != 0).count_nonzero():
        return sparse.coo_array(half + image)
    excess = sparse.coo_array(abs(listed - image) - _ROUNDING * abs(listed + image))
    if (excess.data > 0).any():
        row, column = (int(own[np.argmax(excess.data)]) for own in excess.coords)
        raise InputError(
            f"{what} is marked {symmetry}, but lists both triangles and they disagree: the entry "
            f"({row + 1}, {column + 1}) is {listed[row, column]:.15g}, and ({column + 1}, "
            f"{row + 1}) is {listed[column, row]:.15g}. Correct the entries, or mark it as general."
        )
    return half
