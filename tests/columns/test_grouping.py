"""Grouping and pivoting give what pandas gives, in every order of the rows. Synthetic tables."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fcscore.columns.grouping import Pivot, RepeatedLabelError, group_rows
from fcscore.columns.tokens import KeyReader

LONG = pd.MultiIndex.from_product([["b", "a", "c"], [10, 2, 1, 5]], names=["site", "member"])
LONG = LONG.to_frame(index=False).assign(value=np.arange(12.0))
ORDERS = {
    "by case": LONG,
    "by case and member": LONG.sort_values(["site", "member"]),
    "by member": LONG.sort_values("member", kind="stable", ascending=False),
    "shuffled": LONG.sample(frac=1, random_state=1),
    "with gaps": LONG.drop([1, 6]),
}


def pivot_of(table, pack=False):
    site, member = (KeyReader().read(pa.array(table[name].tolist())) for name in ("site", "member"))
    return Pivot(group_rows([site], len(table)), member, pack)


@pytest.mark.parametrize("order", ORDERS)
def test_a_pivot_has_cases_as_they_appear_and_labels_in_order(order):
    table = ORDERS[order]
    expected = table.pivot(index="site", columns="member", values="value").loc[table.site.unique()]
    np.testing.assert_array_equal(pivot_of(table).to_wide(table.value.to_numpy()), expected)


def test_packing_moves_the_gaps_of_a_case_to_its_end():
    labels = pivot_of(ORDERS["with gaps"], pack=True).label_values()
    np.testing.assert_array_equal(labels, [[1, 5, 10, np.nan], [2, 5, 10, np.nan], [1, 2, 5, 10]])


def test_a_label_that_a_case_has_twice_is_refused_with_both_rows():
    with pytest.raises(RepeatedLabelError) as caught:
        pivot_of(pd.concat([LONG, LONG[5:6]]))
    assert (caught.value.earlier, caught.value.later) == (5, 12)
