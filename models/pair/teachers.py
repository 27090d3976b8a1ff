"""Label signals with the seven RobustSleepNets in DATA/teacher. None of their weights is kept."""

import numpy as np
import torch
from safetensors.torch import load_file
from scipy import fft, signal
from torch import nn

RATE_HZ = 60
_FRAME = 128
_HZ = np.arange(30 * RATE_HZ // 2 + 1) / 30
_BAND_PASS = signal.butter(2, (0.2, 30), "bandpass", fs=100, output="sos")
_THERE_AND_BACK = np.abs(signal.sosfreqz(_BAND_PASS, _HZ, fs=100)[1]).astype(np.float32) ** 2
_HANN = np.hanning(_FRAME).astype(np.float32)


def spectrograms(epochs_uv):
    """Turn (epochs, 3000) at 100 Hz into (epochs, 28 frames, 65 frequencies)."""
    # The FFT joins an epoch's ends, so the step between them goes first.
    ramp = np.linspace(0, 1, epochs_uv.shape[1], dtype=np.float32)
    level = epochs_uv - ramp * (epochs_uv[:, -1:] - epochs_uv[:, :1])
    slow = fft.irfft(fft.rfft(level)[:, : len(_HZ)] * _THERE_AND_BACK)
    frames = np.lib.stride_tricks.sliding_window_view(slow, _FRAME, axis=-1)[:, ::RATE_HZ]
    return np.log10(np.abs(fft.rfft(frames * _HANN)) ** 2 + 1e-10)


class Teacher:
    def __init__(self, path):
        self._weights = load_file(path)
        self._frames = self._gru("encoder_eeg.encoder.gru", repeats=4)
        self._layers = [self._gru(f"sequence_encoder.encoder.{i}.gru") for i in range(2)]

    def _gru(self, name, repeats=1):
        """An input that is laid end to end several times is the same as the sum of its weights."""
        own = {k[len(name) + 1 :]: w for k, w in self._weights.items() if k.startswith(name)}
        for key in ("weight_ih_l0", "weight_ih_l0_reverse"):
            own[key] = sum(own[key].chunk(repeats, dim=1))
        inputs, state = own["weight_ih_l0"].shape[1], own["weight_hh_l0"].shape[1]
        gru = nn.GRU(inputs, state, batch_first=True, bidirectional=True)
        gru.load_state_dict(own)
        return gru

    def _linear(self, name, x):
        weights = self._weights
        return nn.functional.linear(x, weights[f"{name}.weight"], weights.get(f"{name}.bias"))

    @torch.inference_mode()
    def __call__(self, standardised):
        """Return probabilities for (sequences, epochs, frames, frequencies)."""
        x = torch.from_numpy(standardised).flatten(0, 1)
        x = self._frames(self._linear("encoder_eeg.encoder.filter_reduction", x))[0]
        x = self._linear("reducer_eeg.reduction", x)
        context = self._linear("reducer_eeg.attention.context_matrix", x).tanh()
        weights = self._linear("reducer_eeg.attention.context_vector", context).softmax(dim=1)
        x = (weights * x).sum(dim=1).unflatten(0, standardised.shape[:2])
        for i, gru in enumerate(self._layers):
            skip = self._linear(f"sequence_encoder.encoder.{i}.residual_connection", x)
            x = (gru(x)[0] + skip) / 2
        return self._linear("classifier", x).softmax(dim=-1).numpy()
