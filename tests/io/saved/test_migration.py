"""Steps of the migration that no stored file of an earlier release reaches."""

import numpy as np
from scipy import sparse

from rmixed.io.saved.migration import _restore_column
from rmixed.io.saved.record import Record


def test_a_sparse_ordinal_design_gets_its_intercept_back():
    rest = np.array([[0.0, 2.0], [1.0, 0.0], [0.0, 0.0], [3.0, 4.0]])
    old = sparse.csc_array(np.column_stack([np.full((4, 3), -1 / 3), rest]))
    fixed = {"values": old.data, "rows": old.indices, "column_starts": old.indptr}
    _restore_column(Record({"response": np.ones(4), "fixed": fixed}), 3)
    new = sparse.csc_array((fixed["values"], fixed["rows"], fixed["column_starts"]), (4, 3))
    np.testing.assert_array_equal(new.toarray(), np.column_stack([np.ones(4), rest]))
