import pytest

from closedloop.analysis.tuning.decisions import set_on_purpose
from closedloop.config import Stated
from tests.rigs.data import ROOT


@pytest.mark.parametrize(
    ("line", "is_on_purpose"),
    [
        ("threshold_uv = -80.0", True),
        ("threshold_uv = -38.0", False),
        ("threshold_uv = -14.5  # 10.2 targets a minute of N3 with inflection", False),
        ("threshold_uv = -29.0  # tuned to -29: inflection gives 9.7", False),
        ("threshold_uv = -29.5  # kept at -29.5: not fitted this time", False),
        ("threshold_uv = -38.0  # tuned to -29: inflection gives 9.7", True),
        ("threshold_uv = -38.0  # left at -38: set on purpose", True),
    ],
)
def test_a_value_is_on_purpose_if_someone_chose_it(tmp_path, line, is_on_purpose):
    (config := tmp_path / "a.toml").write_text(f"[detector]\n{line}\n")
    expected = {"detector.threshold_uv"} if is_on_purpose else set()
    assert set_on_purpose(Stated.read(config), config) == expected


def test_the_default_config_chooses_nothing_but_set_always_does():
    config = ROOT / "configs" / "default.toml"
    assert set_on_purpose(Stated.read(config, ["staging.n3_bias=0"]), config) == {"staging.n3_bias"}
