import tomllib

import pytest

from closedloop import Settings, UserError, load_settings
from closedloop.config import KEYS
from closedloop.resources import shipped


def test_default_toml_holds_every_key_at_its_default():
    path = shipped("configs", "default.toml")
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert {f"{section}.{key}" for section in written for key in written[section]} == set(KEYS)
    assert load_settings(path) == Settings()


@pytest.mark.parametrize("path", sorted(shipped("configs").rglob("*.toml")), ids=lambda p: p.name)
def test_each_shipped_config_loads(path):
    assert isinstance(load_settings(path), Settings)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("stimulus.levl_db=-40", "Did you mean stimulus.level_db"),
        ("detector.kind=inflexion", 'Did you mean "inflection"'),
        ("gate.stages=[n3]", 'Did you mean "N3"'),
        ("stimulus.max_level_db=0", "nearest valid value is -12"),
        ("stimulus.level_db=-20", "above the ceiling.*nearest valid value is -25"),
        ("stimulus.level_db=nan", "finite"),
        ("stimulus.level_db=true", "must be a number"),
        ("protocol.on=1.5", "must be whole"),
        ("protocol.on=0", "above 0"),
        ("channels.eeg=[]", "must not be empty"),
        ("audio.device", "section.key=VALUE"),
    ],
)
def test_a_bad_setting_is_refused_with_the_nearest_valid_choice(override, message):
    with pytest.raises(UserError, match=message):
        load_settings(overrides=[override])


def test_an_override_beats_the_file_and_needs_no_quotes(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text('[channels]\nphase = "Fz"\neeg = "Cz"\n')
    channels = load_settings(path, ["channels.phase=F4-M1", "channels.eog=[LOC, ROC]"]).channels
    assert (channels.phase, channels.eeg, channels.eog) == ("F4-M1", ("Cz",), ("LOC", "ROC"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_by_notepad_reads_the_same(tmp_path, encoding):
    path = tmp_path / "lab.toml"
    path.write_bytes('[Audio]\r\nDevice = "Kopfhörer"\r\n'.encode(encoding))
    assert load_settings(path).audio.device == "Kopfhörer"


@pytest.mark.parametrize(
    ("line", "encoding", "shown"),
    [
        ('device = "Słuchawki"', "cp1250", "S³uchawki"),
        ("device = '#2 Наушники'  # слева", "cp1251", "'#2 Íàóøíèêè'."),
        ('device = "USB"  # Kopfhörer', "cp1252", None),
        ('device = "Słuchawki"', "utf-8", None),
    ],
)
def test_names_in_a_guessed_encoding_are_shown_as_read(tmp_path, caplog, line, encoding, shown):
    (path := tmp_path / "lab.toml").write_bytes(f"[audio]\n{line}".encode(encoding))
    load_settings(path)
    assert (
        (shown in caplog.text and "save it as UTF-8" in caplog.text) if shown else not caplog.text
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('file = "C:\\Users\\lab\\a.wav"', "single quotes"),
        ('file = "C:\\temp\\new.wav"', "single quotes"),
        ("level_db = -40,5", "with a point"),
    ],
)
def test_a_typing_mistake_in_a_config_names_its_cure(tmp_path, line, message):
    path = tmp_path / "lab.toml"
    path.write_text(f"[stimulus]\n{line}\n")
    with pytest.raises(UserError, match=message):
        load_settings(path)


def test_a_file_named_in_a_config_is_found_beside_it(tmp_path):
    (tmp_path / "click.wav").touch()
    (tmp_path / "lab.toml").write_text('[stimulus]\nfile = "click.wav"\n')
    assert load_settings(tmp_path / "lab.toml").stimulus.file == str(tmp_path / "click.wav")


@pytest.mark.parametrize("override", ["level_db=55", "level_db=-6", "max_level_db=70"])
def test_a_level_in_db_spl_is_not_answered_with_the_loudest_possible(override):
    with pytest.raises(UserError, match="not dB SPL") as refusal:
        load_settings(overrides=[f"stimulus.{override}"])
    assert "-12" not in str(refusal.value)


def test_a_meters_reading_stays_with_its_card(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text('[audio]\ndevice = "USB DAC, ALSA"\nfull_scale_spl_db = 95\n')
    assert load_settings(path, ["audio.device=usb dac"]).audio.full_scale_spl_db == 95
    assert load_settings(path, ["audio.device=Speakers"]).audio.full_scale_spl_db == 0


def test_a_level_from_a_hearing_test_stays_with_its_card(tmp_path):
    own = "[stimulus]\nlevel_db = -26.0\nhearing_threshold_db = -38.0\n[audio]\ndevice = 'Phones'"
    (config := tmp_path / "p01.toml").write_text(own)
    assert load_settings(config, ["audio.device=Phones, ALSA"]).stimulus.level_db == -26
    assert load_settings(config, ["audio.device=Speakers"]).stimulus.level_db == -45
