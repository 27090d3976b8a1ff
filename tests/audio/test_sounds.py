import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from closedloop import UserError
from closedloop.audio.sounds import load_sound, steady_sound, write_sound
from closedloop.resources import shipped
from closedloop.settings import StimulusSettings

TONE = np.sin(2 * np.pi * 1000 * np.arange(2205) / 44100)


def load(tmp_path, samples, rate_hz=44100):
    wavfile.write(tmp_path / "a.wav", rate_hz, samples)
    return load_sound(StimulusSettings(file=str(tmp_path / "a.wav")), 48000)


@pytest.mark.parametrize("rate_hz", [44100, 48000, 96000])
def test_the_default_is_40_ms_of_ramped_noise_at_unit_rms(rate_hz):
    sound = load_sound(StimulusSettings(), rate_hz)
    assert len(sound) == 0.04 * rate_hz
    assert np.sqrt(np.mean(sound**2)) == pytest.approx(1, abs=1e-5)
    assert np.abs(sound[:10]).max() < 0.02 > np.abs(sound[-10:]).max()


def test_the_noise_has_equal_power_in_each_octave():
    power = np.abs(np.fft.rfft(load_sound(StimulusSettings(duration_ms=500), 48000))) ** 2
    octaves = [power[low // 2 : low].sum() for low in (200, 400, 800, 1600, 3200, 6400)]
    np.testing.assert_allclose(octaves, np.mean(octaves), rtol=0.1)


def test_the_shipped_wav_is_the_default_sound(tmp_path):
    write_sound(tmp_path / "a.wav", StimulusSettings())
    ours, kept = (
        wavfile.read(path)[1]
        for path in (tmp_path / "a.wav", shipped("stimuli", "pink-noise-40ms.wav"))
    )
    np.testing.assert_allclose(ours, kept, atol=1)


@pytest.mark.parametrize(
    "samples",
    [(TONE * 300).astype("i2"), (TONE * 100 + 128).astype("u1"), np.c_[TONE, TONE].astype("f4")],
)
def test_a_wav_of_any_format_and_loudness_plays_at_the_same_pitch_and_level(tmp_path, samples):
    sound = load(tmp_path, samples)
    assert np.argmax(np.abs(np.fft.rfft(sound, 48000))) == 1000
    assert np.sqrt(np.mean(sound**2)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.tile(TONE, 20), "lasts 1000 ms"),
        (np.clip(3 * TONE, -1, 1), "clipped"),
        (0 * TONE, "silent"),
        (np.c_[TONE, -TONE], "cancel each other"),
    ],
)
def test_an_unfit_wav_is_refused(tmp_path, samples, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, samples.astype("f4"))


def loudest_db(sound):
    return 10 * np.log10(np.convolve(sound.astype(float) ** 2, np.ones(2400) / 2400).max())


@pytest.mark.parametrize(
    "samples",
    [np.r_[TONE, np.zeros(19845)], np.r_[np.tile(TONE, 4) / 10, TONE], np.tile(TONE, 10)],
    ids=["tone, then silence", "soft, then loud", "steady"],
)
def test_the_loudest_50_ms_of_any_sound_and_of_its_meter_tone_is_at_the_level(tmp_path, samples):
    assert loudest_db(load(tmp_path, 0.5 * samples.astype("f4"))) == pytest.approx(0, abs=0.01)
    steady = steady_sound(StimulusSettings(file=str(tmp_path / "a.wav")), 48000, 1)
    assert (loudest_db(steady), steady.std()) == pytest.approx((0, 1), abs=0.01)


def test_a_click_that_the_ramp_would_erase_is_refused(tmp_path):
    with pytest.raises(UserError, match="is a click"):
        load(tmp_path, np.r_[[0.5] * 4, np.zeros(4410)].astype("f4"))


@pytest.mark.parametrize("suffix", ["flac", "mp3", "ogg"])
def test_compressed_sounds_play_like_a_wav(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"ö.{suffix}", 0.5 * np.tile(TONE, 4), 44100)
    sound = load_sound(StimulusSettings(file=str(path)), 48000)
    assert len(sound) == pytest.approx(9600, abs=50)
    assert np.argmax(np.abs(np.fft.rfft(sound, 48000))) == 1000
