import pytest

import fcscore
from tests.schema.checks.honest_forecasts import honest


@pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")
@pytest.mark.parametrize("seed", range(36))
def test_honest_forecasts_draw_no_doubt(seed):
    forecasts, obs, _ = honest(seed)
    assert fcscore.evaluate(forecasts, obs, doubts="refuse")["n"].item() == len(forecasts)
