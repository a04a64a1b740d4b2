"""Looking at what a strategy draws."""

from hypothesis import Phase, given, settings


def examples(strategy, count):
    found = []

    @settings(max_examples=count, phases=[Phase.generate])
    @given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found
