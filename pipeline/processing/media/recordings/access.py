"""Making access copies and thumbnails: H.264 and AAC in MP4, MP3, and a still."""

from collections.abc import Sequence

from pipeline.processing.media import MadeCopy
from pipeline.processing.media.recordings.decoded import GLIMPSE_SIDE, Decoded, Picture, points_of
from pipeline.processing.media.recordings.decoding import decode_original
from pipeline.processing.media.recordings.mixing import mix
from pipeline.processing.media.recordings.pixel_formats import is_rgb
from pipeline.processing.media.recordings.preserving import (
    fitting,
    marking_fields,
    tags_of_track,
    with_pictures,
    with_sound_alone,
)
from pipeline.processing.media.recordings.probing import Stream, as_timed, reading, run_ffmpeg, tags_of
from pipeline.processing.media.workspace import Workspace

_SQUARE_PIXELS = "scale=iw*sar:ih"
_USUAL_RATES = (32000, 44100, 48000)


def mp3(work: Workspace, target: str, size: int | None) -> MadeCopy:
    with_sound_alone(work)
    original = decode_original(work)
    options = [*_mixed_sound(work, original), "-c:a", "libmp3lame", "-b:a", "192k"]
    options += tags_of_track(original.probe, original.sounds[0])
    run_ffmpeg(work, [*reading(work.input, *original.options), *options, target])
    return MadeCopy()


def mp4(work: Workspace, target: str, size: int | None) -> MadeCopy:
    with_pictures(work)
    original = decode_original(work)
    picture = original.pictures[0]
    options = _mixed_sound(work, original, after=["-map", f"0:{picture.stream['index']}"])
    options += [*_separate_tracks(work, original), "-c:a", "aac", "-vf", ",".join(_picture_filters(picture, size))]
    options += ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", *as_timed(work, 90000)]
    # With a key frame at each point of comparison, the proof need not decode the frames between.
    options += ["-force_key_frames", ",".join(f"{max(0, point.time - 0.001):.4f}" for point in points_of(picture))]
    run_ffmpeg(work, [*reading(work.input, *original.options), *options, "-movflags", "+faststart", target])
    return MadeCopy()


def still(work: Workspace, size: int) -> str:
    """The path of a PNG of an early frame that shows something, which a black leader or a fade does not."""
    with_pictures(work)
    original = decode_original(work)
    picture = original.pictures[0]
    number = work.call("recordings.seeing:first_telling", str(picture.files.with_suffix(".rgb")), GLIMPSE_SIDE)
    moment = f"select='gte(t,{picture.glimpses[number].time - 0.001})'"
    filters = f"{moment},{_SQUARE_PIXELS},{_within(size)},setsar=1,format=rgb24"
    options = ["-map", f"0:{picture.stream['index']}", "-vf", filters, "-frames:v", "1", *as_timed(work, 90000)]
    # Where a stream's time begins depends on which others are read, so the sounds are.
    sounds = [word for sound in original.sounds for word in ("-map", f"0:{sound.stream['index']}")]
    alongside = [*sounds, "-c", "copy", "-frames:a", "1", "-f", "null", "-"] if sounds else []
    run_ffmpeg(work, [*reading(work.input, *original.options), *options, "still.png", *alongside])
    return work.written("still.png")


def _picture_filters(picture: Picture, size: int | None) -> list[str]:
    filters = [*marking_fields(picture), "yadif=deint=interlaced"]
    if picture.changes or picture.changes_proportions:
        filters.append(fitting(picture))
    if size:
        filters += [_SQUARE_PIXELS, _within(size), "setsar=1"]
    # H.264 in yuv420p has no odd sizes. Scaling keeps the proportions, by the shape of the pixels.
    even = "scale=2*ceil(iw/2):2*ceil(ih/2):out_range=tv"
    if is_rgb(picture.largest.pixel_format):
        return [*filters, f"{even}:out_color_matrix=bt709", "format=yuv420p", "setparams=colorspace=bt709"]
    return [*filters, even, "format=yuv420p"]


def _mixed_sound(work: Workspace, original: Decoded, after: Sequence[str] = ()) -> list[str]:
    """Any further inputs, then the options `after`, then those for one stereo track that holds all the sound."""
    if not original.sounds:
        return list(after)
    shares = mix(work, original, original.sounds)
    rate = max(sound.widest.rate for sound, _ in shares)
    rate = rate if rate in _USUAL_RATES else 48000
    if len(shares) == 1:
        ((sound, pan),) = shares
        filters = f"{sound.steadying},{pan},aresample={rate}:async=1"
        if not original.pictures and not sound.changes:
            filters += f":first_pts={round(original.start * sound.widest.rate)}"  # An MP3 cannot begin late.
        return [*after, "-map", f"0:{sound.stream['index']}", "-filter:a:0", filters]
    inputs: list[str] = []
    graph = ""
    for place, (sound, pan) in enumerate(shares):
        source = f"0:{sound.stream['index']}"
        if len(set(sound.shapes)) > 1:
            # A change would restart the whole mix, so the track is made steady first.
            name = f"steady-{place}.wav"
            steadying = ["-map", source, "-af", f"{sound.steadying},aresample=async=1", "-c:a", "pcm_f32le"]
            run_ffmpeg(work, [*reading(work.input), *steadying, "-rf64", "auto", name])
            inputs += reading(name, "-itsoffset", f"{sound.span.start:.6f}")
            source = f"{inputs.count('-i')}:0"
        graph += f"[{source}]{pan},aresample={rate}:async=1:first_pts=0[share{place}];"
    graph += "".join(f"[share{place}]" for place in range(len(shares)))
    graph += f"amix=inputs={len(shares)}:duration=longest:normalize=0[mix]"
    return [*inputs, *after, "-filter_complex", graph, "-map", "[mix]"]


def _separate_tracks(work: Workspace, original: Decoded) -> list[str]:
    """The options that add each track by itself, where the tracks may be languages rather than parts of one sound."""
    whole = [sound for sound in original.sounds if sound.widest.channels > 1 or _has_language(sound.stream)]
    options = []
    for place, sound in enumerate(whole if len(whole) > 1 else [], 1):
        ((_, pan),) = mix(work, original, [sound])
        options += ["-map", f"0:{sound.stream['index']}", f"-disposition:a:{place}", "0"]
        options += [f"-filter:a:{place}", f"{sound.steadying},{pan},aresample=48000:async=1"]
    return [*options, "-disposition:a:0", "default"] if options else []


def _has_language(stream: Stream) -> bool:
    return tags_of(stream).get("language", "und") != "und"


def _within(size: int) -> str:
    return f"scale='min(iw,{size})':'min(ih,{size})':force_original_aspect_ratio=decrease"
