"""3 × 3 matrices for kernels, as nine numbers or nine `Lanes`, row after row."""

from typing import Any, TypeAlias

from pylpt_mpi._compiled.helpers import inlined

Matrix: TypeAlias = tuple[Any, ...]


@inlined
def uniform(x: Any) -> Matrix:
    """The matrix whose nine entries are all x."""
    return (x, x, x, x, x, x, x, x, x)


@inlined
def add_cofactors(m: Matrix, a: Matrix, b: Matrix) -> Matrix:
    """m plus a bilinear form of a and b, which for b = a is the matrix of a's cofactors."""
    return (
        m[0] + a[4] * b[8] - a[5] * b[7],
        m[1] + a[5] * b[6] - a[3] * b[8],
        m[2] + a[3] * b[7] - a[4] * b[6],
        m[3] + a[7] * b[2] - a[8] * b[1],
        m[4] + a[8] * b[0] - a[6] * b[2],
        m[5] + a[6] * b[1] - a[7] * b[0],
        m[6] + a[1] * b[5] - a[2] * b[4],
        m[7] + a[2] * b[3] - a[0] * b[5],
        m[8] + a[0] * b[4] - a[1] * b[3],
    )


@inlined
def contract(a: Matrix, b: Matrix) -> Any:
    """a : b, the sum of a_ij b_ij."""
    return (
        (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])
        + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])
        + (a[6] * b[6] + a[7] * b[7] + a[8] * b[8])
    )


@inlined
def trace(a: Matrix) -> Any:
    return a[0] + a[4] + a[8]


@inlined
def invariants(a: Matrix) -> tuple[Any, Any, Any]:
    """tr a, the sum of a's principal 2 × 2 minors, and det a. Their sum is det(1 + a) - 1."""
    cofactors = add_cofactors(uniform(a[0] * 0), a, a)
    determinant = a[0] * cofactors[0] + a[1] * cofactors[1] + a[2] * cofactors[2]
    return trace(a), trace(cofactors), determinant
