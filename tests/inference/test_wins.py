import numpy as np
import pytest
from attrs import evolve

import prio
from tests.estimation.examples import ONE_STAGE, OUTCOMES, RESPONDERS, draw, evaluate, fixed


def counted(outcomes, first, second, margins=(0, 0)):
    """(2, outcomes): the weighted shares of pairs of distinct patients that are won, and lost."""
    shares, total = np.zeros((2, outcomes.shape[1])), 0.0
    for one in np.flatnonzero(first):
        for other in np.flatnonzero(second):
            if one == other:
                continue
            total += first[one] * second[other]
            for index, gap in enumerate(outcomes[one] - outcomes[other]):
                if abs(gap) > margins[index]:
                    shares[int(gap < 0), index] += first[one] * second[other]
                    break
    return shares / total


def coarse(study, patients):
    """Whole numbers, so that there are ties, and gaps exactly on a margin."""
    return draw(study, patients).round({"y0": 0, "y1": 0})


def wins(frame, study, first, second):
    return prio.win_statistics(*(evaluate(fixed(frame, study, *a), frame) for a in (first, second)))


def test_one_stage_and_fixed_arms_give_the_plain_count_over_all_pairs():
    frame = coarse(ONE_STAGE, 120)
    shares = counted(frame[["y0", "y1"]].to_numpy(), *(1.0 * frame["a1"].eq(a) for a in "AB"))
    found, (win, loss) = wins(frame, ONE_STAGE, "A", "B"), shares.sum(axis=1)
    tie = 1 - win - loss
    plain = [win, loss, tie, win / loss, (win + tie / 2) / (loss + tie / 2), win - loss]
    assert found.to_frame()["value"].tolist() == pytest.approx(plain)
    assert np.array([found.wins_by_outcome, found.losses_by_outcome]) == pytest.approx(shares)


@pytest.mark.parametrize("margins", [(0, 0), (1, 0), (1, 2)])
@pytest.mark.parametrize("rival", ["AD", "BC"])
def test_two_stages_and_win_margins_give_the_plain_weighted_count(margins, rival):
    outcomes = [
        evolve(OUTCOMES[0], win_margin=margins[0], better="lower"),
        evolve(OUTCOMES[1], win_margin=margins[1]),
    ]
    study, frame = evolve(RESPONDERS, outcomes=outcomes), coarse(RESPONDERS, 150)

    def weights(first, second):
        later = (frame["a2"] == second) / {"C": 0.7, "D": 0.3}[second]
        return 2 * (frame["a1"] == first).to_numpy() * np.where(frame["r2"] == 1, 1, later)

    signed = frame[["y0", "y1"]].to_numpy() * [-1, 1]
    shares = counted(signed, weights("A", "C"), weights(*rival), margins)
    found = wins(frame, study, "AC", rival)
    assert np.array([found.wins_by_outcome, found.losses_by_outcome]) == pytest.approx(shares)


def test_standard_errors_equal_those_of_a_two_sample_u_statistic():
    frame = coarse(ONE_STAGE, 600)
    order = (100 * frame["y0"] + frame["y1"]).to_numpy()
    gaps = order[frame["a1"] == "A", None] - order[frame["a1"] == "B"]
    won, lost = 1.0 * (gaps > 0), 1.0 * (gaps < 0)

    def delong(kernel):
        means = (kernel.mean(axis=axis) for axis in (0, 1))
        return np.sqrt(sum(each.var(ddof=1) / len(each) for each in means))

    found, ratio = wins(frame, ONE_STAGE, "A", "B"), won.mean() / lost.mean()
    assert found.win.se == pytest.approx(delong(won))
    assert found.net_benefit.se == pytest.approx(delong(won - lost))
    assert found.win_ratio.se == pytest.approx(delong(won - ratio * lost) / lost.mean())


def test_swapping_the_regimes_swaps_wins_and_losses():
    frame = coarse(RESPONDERS, 150)
    one, other = wins(frame, RESPONDERS, "AC", "AD"), wins(frame, RESPONDERS, "AD", "AC")
    assert (one.win.value, one.win.se) == pytest.approx((other.loss.value, other.loss.se))
    assert one.win_ratio.lower == pytest.approx(1 / other.win_ratio.upper)


@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
def test_when_every_pair_ties_there_is_no_win_ratio():
    found = wins(draw(ONE_STAGE, 40).assign(y0=1, y1=2), ONE_STAGE, "A", "B")
    assert (found.tie.value, found.net_benefit.value) == (1, 0)
    assert np.isnan(found.win_ratio.value)
