"""Count tables written out, so that tests of narrow circuits can index and compare them."""

from dataclasses import replace

from bvqpco_hw.estimators.counts import as_table


def written_out(result):
    return replace(result, counts=[as_table(table).toarray() for table in result.counts])
