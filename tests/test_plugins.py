import numpy as np
import pytest

from closedloop import UserError, load_settings, read_session, simulate
from closedloop.staging.choose import make_stager
from tests.rigs.data import ROOT
from tests.rigs.signals import slow_waves, write_edf


def test_the_example_stager_and_detector_run_a_night(tmp_path):
    settings = load_settings(ROOT / "examples" / "plugins.toml")
    simulate(write_edf(tmp_path / "a.edf", slow_waves(60)), tmp_path / "out", settings)
    session = read_session(tmp_path / "out")
    assert session.about["model"]["class"] == "DeltaStager"
    assert len(session.onsets_s()) >= 18
    np.testing.assert_allclose(session.onsets_s() % 1, 0.25, atol=0.03)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.py:Stager", "absent.py"),
        ("collections:Nothing", "Nothing"),
        ("collections:Counter", "no method `stage`"),
        ("gsc", 'Did you mean "gssc"'),
    ],
)
def test_a_stager_that_does_not_load_says_why(name, message):
    with pytest.raises(UserError, match=message):
        make_stager(load_settings(overrides=[f"staging.model={name}"]).staging)
