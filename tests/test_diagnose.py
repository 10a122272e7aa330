import pytest
from support import usually

import fmjax as fm
from fmjax._sampling import diagnosis

CHAINS = [
    fm.Monotone(6),
    fm.Supermodular(6),
    fm.Antibuoyant(5),
    fm.KAdditive(5, 3),
    fm.KMaxitive(5, 3),
    fm.Monotone(4).where(fm.more_important(0, 1, 0.2)),
]


@pytest.mark.parametrize("family", usually(CHAINS, CHAINS[0], CHAINS[2]), ids=str)
def test_the_default_is_enough_and_one_sweep_is_not(family, key):
    default, too_few = fm.diagnose(key, family), fm.diagnose(key, family, sweeps=1)
    assert default.converged
    assert 1 <= default.r_hat <= 1.01 < too_few.r_hat
    assert not too_few.converged
    assert too_few.sweeps == 1 < default.sweeps


def test_a_biased_pool_shows_in_the_gaps(key, monkeypatch):
    family = fm.Antibuoyant(5)
    plan = diagnosis.sampler_for(family, diagnosis.default_dtype())
    monkeypatch.setattr(diagnosis, "sampler_for", lambda *_: plan._replace(pool=0 * plan.pool + plan.chain.starts[1]))
    result = fm.diagnose(key, family, sweeps=1)
    assert result.mean_gap > 0.03
    assert not result.converged


@pytest.mark.parametrize("family", [fm.KAdditive(4, 2), fm.KTolerant(4, 1)], ids=str)
def test_a_closed_form_needs_no_sweeps(family, key):
    assert fm.diagnose(key, family) == (True, 1, 0, 0, 0, 0)
