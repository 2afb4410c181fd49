from hypothesis import given, settings
from hypothesis import strategies as st

from bbgky_mpi.results.ledger import Share, collapse

quick = settings(derandomize=True, database=None, max_examples=300, deadline=None)


@st.composite
def shares(draw):
    shards = draw(st.integers(1, 7))
    share = Share(0, draw(st.integers(1, 80)), draw(st.integers(1, shards)), shards)
    edge = st.integers(0, share.planned)
    return share.including(map(sorted, draw(st.lists(st.tuples(edge, edge), max_size=4))))


def members(share, spans):
    return [index for span in spans for index in share.indices(*span)]


@quick
@given(shares())
def test_done_and_missing_split_the_share(share):
    both = members(share, share.done) + members(share, share.missing())
    assert sorted(both) == list(range(share.shard - 1, share.total, share.shards))


@quick
@given(shares(), shares())
def test_a_common_trajectory_is_found_if_there_is_one(first, second):
    common = set(members(first, first.done)) & set(members(second, second.done))
    assert first.common_trajectory(second) in (common or {None})


def test_only_a_full_set_of_finished_shards_collapses():
    parts = [Share(3, 10, k, 3) for k in (1, 2, 3)]
    finished = [share.including([(0, share.planned)]) for share in parts]
    assert collapse(finished) == (Share(3, 10, done=((0, 10),)),)
    assert len(collapse(finished[:2])) == 2
    assert len(collapse([*finished[:2], parts[2]])) == 3
