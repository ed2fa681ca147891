from hypothesis import given, settings
from hypothesis import strategies as st

from dest_agent.report.spans import Spans

TIMES = st.integers(-3, 30)
PAIRS = st.lists(st.tuples(TIMES, TIMES), max_size=6)


def both(pairs):
    spans = Spans.of([start for start, _ in pairs], [end for _, end in pairs])
    return spans, {time for pair in pairs for time in range(*pair)}


@settings(deadline=None, max_examples=60)
@given(PAIRS, PAIRS, TIMES)
def test_spans_do_what_sets_of_moments_do(first, second, start):
    (a, set_a), (b, set_b) = both(first), both(second)
    for spans, moments in ((a | b, set_a | set_b), (a & b, set_a & set_b), (a - b, set_a - set_b)):
        assert spans.edges.tolist() == [time for time in range(-3, 32) if (time in moments) != (time - 1 in moments)]
        assert spans.length == len(moments)
        assert spans.length_within(start, start + 9) == len(moments & set(range(start, start + 9)))
