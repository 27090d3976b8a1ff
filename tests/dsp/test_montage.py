import numpy as np
import pytest

from closedloop import UserError
from closedloop.control.channels import choose_montage
from closedloop.dsp.montage import Montage, Rereference, resolve
from closedloop.dsp.units import microvolts_per
from closedloop.settings import ChannelSettings


@pytest.mark.parametrize(
    ("name", "labels", "inputs"),
    [
        ("F3", ["C3", "EEG F3"], (1,)),
        ("F3", ["EEG F3-Ref", "F3-M2"], (0,)),
        ("F3-M2", ["F3", "M2", "f3:a2"], (2,)),
        ("F3-M2", ["M2", "EEG F3"], (1, 0)),
        ("F3-M2", ["EEG F3-Ref", "EEG A2-Ref", "POL $A2"], (0, 1)),
        ("F3-M2", ["F3", "A2", "M2"], (0, 2)),
        ("C3-M2", ["C3-M2 (Imp)", "C3-M2"], (1,)),
        ("E1-M2", ["EOG LOC-A2"], (0,)),
        ("E2-M1", ["PG2", "A1"], (0, 1)),
    ],
)
def test_a_channel_is_found_however_it_is_spelled(name, labels, inputs):
    assert resolve(name, labels).inputs == inputs


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("F3", ["EEG F3", "F3-Ref"], 'ambiguous.*"EEG F3".*"F3-Ref"'),
        ("F3-M2", ["EEG F3"], 'name it "F3"'),
        ("F3", ["F3-M2", "O1"], 'nearest is "F3-M2"'),
        ("A7-M2", ["A1", "A2", "A3", "A7"], 'no "M2"'),
        ("F3-F3", ["F3"], "always zero"),
    ],
)
def test_a_doubtful_channel_is_refused(name, labels, message):
    with pytest.raises(UserError, match=message):
        resolve(name, labels)


def test_default_lists_take_what_there_is_but_a_users_list_is_a_demand():
    labels = ["F3-M2", "C3-M2"]
    montage = choose_montage(ChannelSettings(), labels)
    assert [row.name for row in montage.rows] == labels
    with pytest.raises(UserError, match=r"channels\.eeg.*Cz.*\n.*F3-M2, C3-M2"):
        choose_montage(ChannelSettings(eeg=("C3-M2", "Cz")), labels)


def test_nan_reaches_only_the_rows_that_use_its_channel():
    labels = ["F3", "C3", "M2"]
    montage = Montage(resolve("F3-M2", labels), (resolve("C3", labels),))
    rows = Rereference(montage)(np.array([[5.0], [np.nan], [2.0]]))
    np.testing.assert_array_equal(rows, [[3.0], [np.nan]])


def test_units_are_understood_in_any_spelling():
    spellings = {"uV": 1, "UV": 1, "µV": 1, "μV": 1, "microvolts": 1, "-6": 1, "mV": 1e3}
    spellings |= {"V": 1e6, "volts": 1e6, "0": 1e6, "Ohm": None, "": None, "g": None}
    assert {unit: microvolts_per(unit) for unit in spellings} == spellings
