"""Rows come out of their partitions as they went in, and are grouped as a dictionary would."""

import numpy as np
import pyarrow as pa
import pytest

from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RepeatedLabelError, group_rows
from fcscore.columns.tokens import KeyReader
from fcscore.engine import partitioning


def key(values):
    return KeyReader().read(pa.array(values))


def shapes(rng):
    """Columns in runs, in rounds, nearly in rounds, at random, and with very many combinations."""
    one = rng.integers(0, 4, (2, 6))
    yield np.repeat(one, 5, axis=1)
    yield np.tile(one, 5)
    yield np.tile(np.indices((2, 3)).reshape(2, -1), 5)
    yield np.tile(np.indices((2, 3)).reshape(2, -1), 5)[:, :-1]
    yield rng.integers(0, 3, (3, 40))
    yield rng.integers(0, 50, (4, 60))[:, rng.integers(0, 60, 100)]


@pytest.mark.parametrize("seed", range(5))
def test_cases_are_numbered_as_they_first_appear(seed):
    for columns in shapes(np.random.default_rng(seed)):
        rows, numbers = list(map(tuple, columns.T)), {}
        cases = [numbers.setdefault(row, len(numbers)) for row in rows]
        grouping = group_rows([key(column) for column in columns], len(rows))
        assert grouping.cases.tolist() == cases
        assert grouping.first.tolist() == [rows.index(row) for row in numbers]
        assert grouping.counts.tolist() == np.bincount(cases).tolist()


def test_rounds_are_laid_out_by_their_labels_however_those_are_arranged():
    grouping, values = group_rows([key([5, 6] * 3)], 6), np.arange(6.0)
    assert Pivot(grouping, key([3, 3, 1, 1, 2, 2])).to_wide(values).tolist() == [
        [2, 4, 0],
        [3, 5, 1],
    ]
    assert Pivot(grouping, key([3, 1, 1, 3, 2, 2])).to_wide(values).tolist() == [
        [2, 4, 0],
        [1, 5, 3],
    ]
    with pytest.raises(RepeatedLabelError) as repeat:
        Pivot(grouping, key([3, 3, 1, 1, 3, 3]))
    assert repeat.value.args == (0, 4)


@pytest.mark.parametrize("by", [["day"], ["day", "site"]])
def test_every_row_reaches_the_one_partition_of_its_keys_unchanged(by):
    rng = np.random.default_rng(1)
    table = {"day": np.repeat(rng.integers(0, 9, 20), 300), "site": rng.integers(0, 700, 6000)}
    table["member"] = np.arange(6000) // 2000
    table["name"] = np.char.add("0", rng.integers(100, 200, 6000).astype(str))
    values, partitions, partitioner = rng.normal(size=6000), {}, partitioning.HashPartitioner(3)
    kept = np.flatnonzero((np.arange(6000) < 3000) | (rng.random(6000) < 0.9))
    for number, batch in enumerate(np.array_split(kept, 4)):
        keys = {name: key(column[batch]) for name, column in table.items()}
        partitioner.add(Rows(keys, {"value": values[batch]}, batch, {}), by)
        for partition, _, blob, _ in partitioner.drain() if number % 2 else ():
            partitions.setdefault(partition, []).append(blob)
    orders, homes = [], {}
    for partition, blobs in partitions.items():
        rows = partitioning.unpack_partition(blobs, {})
        orders += rows.order.tolist()
        assert rows.numbers["value"].tolist() == values[rows.order].tolist()
        for name, column in rows.keys.items():
            expected = table[name][rows.order].astype(int)
            assert column.per_row(column.values).tolist() == expected.tolist()
        for case in zip(*(table[name][rows.order] for name in by), strict=True):
            assert homes.setdefault(case, partition) == partition
    assert sorted(orders) == kept.tolist()
