"""Measuring sounds that `decoding` wrote for listening. It runs in the libraries' process, a few seconds at a time.

A track is a dict: the `path` of its samples, its `channels`, and its `delay` in samples from the recording's start.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Track = dict[str, Any]
Floats = NDArray[np.float32]

_WINDOW, _HOP = 2048, 1024
_BLOCK = 128
"""Windows that are in memory at once."""
_SLACK = 3
"""Windows by which a copy may be early or late."""
_TAPER = np.hanning(_WINDOW).astype(np.float32)
_BAND_EDGES = np.unique(np.geomspace(2, 900, 48).round().astype(int))
"""In bins of the spectrum. At 32 kHz they reach from 30 Hz to 14 kHz."""
_SOUNDING = 1e-6
"""The power of -60 dB. What is quieter may be dropped by any lossy coding."""
_LOUD = 1e-4
_LONGEST_GAP = 30
"""Windows: about a second."""


def levels(tracks: Sequence[Track]) -> tuple[list[float], list[list[float]]]:
    """The peak of each channel, and the sum of the products of each two, which is negative if they cancel."""
    channels = sum(track["channels"] for track in tracks)
    peaks, products = np.zeros(channels), np.zeros((channels, channels))
    for start in range(0, _length(tracks), _BLOCK * _HOP):
        samples = _read(tracks, start, _BLOCK * _HOP)
        peaks = np.maximum(peaks, np.abs(samples).max(axis=1))
        products += samples @ samples.T
    return peaks.tolist(), products.tolist()


def compare(original: Sequence[Track], copy: Sequence[Track], highest: float) -> dict[str, Any]:
    """Whether the copy has the sound of each channel of the original, at its time and pitch, and no other.

    `highest` is the highest pitch to compare, as a share of the rate. The answer has the channels that are `unheard`,
    how many are `sounding` at all, and whether the copy has `foreign` sound.
    """
    channels = sum(track["channels"] for track in original)
    edges = _BAND_EDGES[highest * _WINDOW >= _BAND_EDGES]
    least_gain = 10**-1.8 / channels  # Each channel of a mix is quieter, the more there are.
    sounding, missed, gap, longest_gap = (np.zeros(channels, int) for _ in range(4))
    loud = foreign = 0
    for first in range(-1, max(_length(original), _length(copy)) // _HOP + 1, _BLOCK):
        theirs, ours = _spectra(original, first, edges), _spectra(copy, first, edges).mean(axis=0)
        own = theirs[:, _SLACK:-_SLACK]
        power = own.sum(axis=2)
        lacking = (own * (own * least_gain > _nearby(ours))).sum(axis=2) > power / 2
        is_sounding = power > _SOUNDING
        sounding += is_sounding.sum(axis=1)
        missed += (is_sounding & lacking).sum(axis=1)
        for is_missed in (is_sounding & lacking).T:
            gap = (gap + 1) * is_missed
            longest_gap = np.maximum(longest_gap, gap)
        heard = ours[_SLACK:-_SLACK]
        unexplained = (heard * (heard > _nearby(theirs.sum(axis=0)) * 1000 * channels)).sum(axis=1)
        loud += int((heard.sum(axis=1) > _LOUD).sum())
        foreign += int(((unexplained > _LOUD) & (unexplained > heard.sum(axis=1) / 4)).sum())
    unheard = (missed > sounding * 0.1) | (longest_gap >= _LONGEST_GAP)
    return {
        "unheard": np.flatnonzero(unheard).tolist(),
        "sounding": int(np.count_nonzero(sounding)),
        "foreign": foreign > loud * 0.1,
    }


def _length(tracks: Sequence[Track]) -> int:
    ends = (track["delay"] + os.path.getsize(track["path"]) // (2 * track["channels"]) for track in tracks)
    return int(max(ends, default=0))


def _read(tracks: Sequence[Track], start: int, count: int) -> Floats:
    """So many samples of each channel, with silence before a track begins and after it ends."""
    parts = [] if tracks else [np.zeros((1, count), np.float32)]
    for track in tracks:
        channels, first = track["channels"], start - track["delay"]
        part, lead = np.zeros((channels, count), np.float32), min(count, max(0, -first))
        with open(track["path"], "rb") as stream:
            stream.seek(max(0, first) * 2 * channels)
            held = np.frombuffer(stream.read((count - lead) * 2 * channels), "<i2").reshape(-1, channels)
        part[:, lead : lead + len(held)] = held.T / np.float32(32768)
        parts.append(part)
    return np.concatenate(parts)


def _spectra(tracks: Sequence[Track], first: int, edges: NDArray[np.int_]) -> Floats:
    """The power by channel, window and band, for a block of windows and `_SLACK` more on either side."""
    samples = _read(tracks, (first - _SLACK) * _HOP, (_BLOCK + 2 * _SLACK + 1) * _HOP)
    bands = np.zeros((len(samples), _BLOCK + 2 * _SLACK, len(edges) - 1), np.float32)
    for channel in np.flatnonzero(samples.any(axis=1)):
        windows = np.lib.stride_tricks.sliding_window_view(samples[channel], _WINDOW)[::_HOP]
        spectrum = np.fft.rfft(windows * _TAPER)[:, : edges[-1]]
        bands[channel] = np.add.reduceat(spectrum.real**2 + spectrum.imag**2, edges[:-1], axis=1)
    return bands * np.float32(2 / (_WINDOW * float(_TAPER @ _TAPER)))


def _nearby(power: Floats) -> Floats:
    """For each window of a block, the highest power in each band within `_SLACK` windows of it."""
    highest: Floats = np.lib.stride_tricks.sliding_window_view(power, 2 * _SLACK + 1, axis=0).max(axis=2)
    return highest
