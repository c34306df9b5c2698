"""Mixing every channel of every track into two, so that none is left out and none cancels another."""

from collections.abc import Sequence
from typing import Any

from pipeline.processing.media.recordings.decoded import LISTENING_RATE, Decoded, Sound
from pipeline.processing.media.workspace import Workspace

_LEFT, _RIGHT, _MIDDLE = (1.0, 0.0), (0.0, 1.0), (0.7, 0.7)
# The side of each channel, in FFmpeg's order. The channels of any other layout go left and right in turn.
_SIDES = {
    "2.1": "LRM",
    "3.0": "LRM",
    "3.1": "LRMM",
    "4.0": "LRMM",
    "4.1": "LRMMM",
    "5.0": "LRMLR",
    "5.1": "LRMMLR",
    "6.0": "LRMMLR",
    "6.1": "LRMMMLR",
    "7.0": "LRMLRLR",
    "7.1": "LRMMLRLR",
}
Gains = tuple[float, float]


def tracks_for_hearing(decoded: Decoded, sounds: Sequence[Sound]) -> list[dict[str, Any]]:
    """The sounds as the functions of `hearing` take them."""
    return [
        {
            "path": str(sound.files.with_suffix(".pcm")),
            "channels": sound.widest.channels,
            "delay": round((sound.span.start - decoded.start) * LISTENING_RATE),
        }
        for sound in sounds
    ]


def mix(work: Workspace, original: Decoded, sounds: Sequence[Sound]) -> list[tuple[Sound, str]]:
    """The tracks that are not silent, each with the filter that makes its share of the stereo mix."""
    if len(sounds) == 1 and sounds[0].widest.channels == 1:
        return [(sounds[0], _pan([(1, 1)]))]
    peaks, products = work.call("recordings.hearing:levels", tracks_for_hearing(original, sounds))
    gains = _in_phase(_placed(sounds, peaks), products)
    loudest = max(sum(abs(pair[side]) * peak for pair, peak in zip(gains, peaks, strict=True)) for side in (0, 1))
    remaining = iter((left / max(1, loudest), right / max(1, loudest)) for left, right in gains)
    shares = [(sound, [next(remaining) for _ in range(sound.widest.channels)]) for sound in sounds]
    sounding = [(sound, _pan(share)) for sound, share in shares if any(map(any, share))]
    return sounding or [(sounds[0], _pan([(1, 1)]))]


def _placed(sounds: Sequence[Sound], peaks: Sequence[float]) -> list[Gains]:
    """Where each channel goes. If all the sound would be on one side, it is put on both."""
    sides = ""
    for sound in sounds:
        channels = sound.widest.channels
        known = _SIDES.get(sound.widest.layout.split("(")[0], "")
        if channels == 1:
            sides += "LR"[len(sides) % 2]
        else:
            sides += known if len(known) == channels else ("LR" * channels)[:channels]
    one_sided = len({side for side, peak in zip(sides, peaks, strict=True) if peak}) == 1
    places = {"L": _LEFT, "R": _RIGHT, "M": _MIDDLE}
    return [
        (0, 0) if not peak else (1, 1) if one_sided else places[side] for side, peak in zip(sides, peaks, strict=True)
    ]


def _in_phase(gains: list[Gains], products: Sequence[Sequence[float]]) -> list[Gains]:
    """The gains, with each channel inverted that would cancel what is in the mix before it.

    Left and right count as one mix, since a telephone has one loudspeaker.
    """
    weights: list[float] = []
    power = 0.0
    for channel, pair in enumerate(gains):
        own, weight = products[channel][channel], sum(pair)
        shared = sum(earlier * product for earlier, product in zip(weights, products[channel], strict=False))
        # Plain stereo is left as it was mixed, unless one side is all but the inverse of the other.
        if shared < -(0.9 if len(gains) == 2 else 0.2) * (max(power, 0) * own) ** 0.5:
            weight, gains[channel] = -weight, (-pair[0], -pair[1])
        power += 2 * weight * shared + weight * weight * own
        weights.append(weight)
    return gains


def _pan(gains: Sequence[Gains]) -> str:
    sums = ("".join(f"{pair[side]:+.5f}*c{channel}" for channel, pair in enumerate(gains)) for side in (0, 1))
    return "aformat=sample_fmts=fltp,pan=stereo|c0={}|c1={}".format(*(terms.lstrip("+") for terms in sums))
