"""Whole matrices from the halves that files store."""

from scipy import sparse

from bvqpco_hw.errors import InputError


def mirror(half: sparse.coo_array, symmetry: str, what: str) -> sparse.coo_array:
    """Fill in a "symmetric", "skew-symmetric" or "hermitian" matrix; leave a "general" one."""
    if symmetry == "general":
        return half
    skew = symmetry == "skew-symmetric"
    off_diagonal = sparse.tril(half, -1) + sparse.triu(half, 1)
    if off_diagonal.multiply(off_diagonal.T).count_nonzero() or (skew and half.diagonal().any()):
        raise InputError(
            f"{what} declares a symmetry, but lists entries that the symmetry already fixes. "
            "Keep the lower triangle only, or mark it as general."
        )
    image = off_diagonal.T.conj() if symmetry == "hermitian" else off_diagonal.T
    return sparse.coo_array(half - image if skew else half + image)
