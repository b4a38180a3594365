"""A callee's address is that for its arguments' own types, however it is remembered."""

import numba
import numpy as np

from priorzoo.compiled import pointers
from priorzoo.models.rows import NO_ROWS


def test_arguments_share_an_address_only_if_they_share_their_types(monkeypatch):
    monkeypatch.setattr(pointers, "_address", lambda _function, signature: signature)
    monkeypatch.setattr(pointers, "_found", {})
    matrix, fields = np.zeros((3, 4)), [("a", float), ("b", float)]
    arrays = [matrix, matrix.T, matrix[:, ::2], matrix[0], matrix.astype(np.float32), np.broadcast_to(matrix, (3, 4))]
    records = [np.zeros(2, np.dtype(fields, align=align)) for align in (False, True)]
    tuples = [NO_ROWS, tuple(NO_ROWS), NO_ROWS._replace(xt=matrix.T), NO_ROWS._replace(total=0.0)]
    for value in 2 * [*arrays, *records, *tuples, 1, 1.0, True, 2**63]:
        assert pointers.address_of(len, value) == (numba.typeof(value),)
