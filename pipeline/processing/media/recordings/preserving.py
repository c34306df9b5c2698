"""Making preservation copies: FFV1 and PCM in Matroska, and WAVE."""

from pipeline.message import Message
from pipeline.processing.media import MadeCopy, NeedsNoCopy, ToolFailed, Unsuited
from pipeline.processing.media.recordings.decoded import Decoded, Picture, Sound
from pipeline.processing.media.recordings.decoding import decode_original_exactly
from pipeline.processing.media.recordings.losses import descriptive_tags
from pipeline.processing.media.recordings.pixel_formats import can_be_sliced, for_comparing, in_ffv1, is_rgb, repacking
from pipeline.processing.media.recordings.probing import (
    TEXT_SUBTITLES,
    Probe,
    Stream,
    as_timed,
    probe_original,
    reading,
    run_ffmpeg,
    tags_of,
)
from pipeline.processing.media.recordings.wave_tags import WITHOUT_INFO_CHUNK, add_id3_chunk, fit_info_chunk
from pipeline.processing.media.workspace import Workspace

_SUBTITLES_IN_MATROSKA = ("subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle")
_COVER_TYPES = {"mjpeg": "jpeg", "png": "png", "gif": "gif", "tiff": "tiff"}


def with_pictures(work: Workspace) -> Probe:
    if not (found := probe_original(work)).pictures:
        raise Unsuited(Message("recording-without-pictures", "it has no moving pictures"))
    return found


def with_sound_alone(work: Workspace) -> Probe:
    if (found := probe_original(work)).pictures:
        raise Unsuited(Message("recording-with-pictures", "it has moving pictures"))
    return found


def wav(work: Workspace, target: str, size: int | None) -> MadeCopy:
    found = with_sound_alone(work)
    if work.purpose == "preservation":
        coding = found.sounds[0].get("codec_name", "")
        if found.container == "wav" and coding.startswith(("pcm_s", "pcm_u", "pcm_f")):
            raise NeedsNoCopy(Message("recording-is-wave", "it is uncompressed WAVE already"))
        if found.container == "flac":
            raise NeedsNoCopy(Message("recording-is-flac", "it is FLAC already"))
    original = decode_original_exactly(work)
    sound = original.sounds[0]
    options = ["-map", f"0:{sound.stream['index']}", "-af", sound.steadying, "-c:a", _pcm(sound), "-rf64", "auto"]
    options += tags_of_track(found, sound) if fit_info_chunk(found) else WITHOUT_INFO_CHUNK
    run_ffmpeg(work, [*reading(work.input, *original.options), *options, target])
    add_id3_chunk(work, target, found, tags_of_track(found, sound))
    return MadeCopy()


def mka(work: Workspace, target: str, size: int | None) -> MadeCopy:
    if len(with_sound_alone(work).sounds) < 2:
        raise Unsuited(Message("recording-with-one-track", "it has only one sound track"))
    return _matroska(work, target)


def ffv1(work: Workspace, target: str, size: int | None) -> MadeCopy:
    found = with_pictures(work)
    is_ffv1 = found.container == "matroska" and all(stream.get("codec_name") == "ffv1" for stream in found.pictures)
    if is_ffv1 and work.purpose == "preservation":
        raise NeedsNoCopy(Message("recording-is-ffv1", "it is FFV1 in Matroska already"))
    return _matroska(work, target)


def tags_of_track(found: Probe, sound: Sound) -> list[str]:
    """The options that give a file of one track the tags of the original and of that track. Ogg has only the latter."""
    options = ["-map_metadata", "0", "-map_metadata", f"0:s:{sound.stream['index']}"]
    of_file, of_track = tags_of(found.format), tags_of(sound.stream)
    for name, value in descriptive_tags(found):
        if name in of_file and of_file[name].strip() != value == of_track.get(name, "").strip():
            options += ["-metadata", f"{name}={of_file[name]}", "-metadata", f"track_{name}={value}"]
    return options


def fitting(picture: Picture) -> str:
    """The filters that fit each frame of a picture that changes into its largest shape, with bars where needed."""
    width, height, whole = picture.largest.width, picture.largest.height, picture.largest.proportions
    wide, high = f"min({width},2*ceil({width}*dar/{whole}/2-0.1))", f"min({height},2*ceil({height}*{whole}/dar/2-0.1))"
    aspect = picture.largest.pixel_aspect
    return (
        f"scale='{wide}':'{high}':eval=frame,pad=2*ceil({width}/2):2*ceil({height}/2):-1:-1:eval=frame,"
        f"setsar={aspect.numerator}/{aspect.denominator}:max=65535"
    )


def _matroska(work: Workspace, target: str) -> MadeCopy:
    original = decode_original_exactly(work)
    found, options = original.probe, ["-map_metadata", "0"]
    for place, picture in enumerate(original.pictures):
        options += ["-map", f"0:{picture.stream['index']}", *_picture_options(picture, place)]
    if original.pictures:
        options += ["-c:v", "ffv1", "-g", "1", *as_timed(work, 1000)]
    for place, sound in enumerate(original.sounds):
        options += ["-map", f"0:{sound.stream['index']}", f"-c:a:{place}", _pcm(sound)]
        options += [f"-filter:a:{place}", sound.steadying]
        if sound.widest.channels > 2 and sound.stream.get("channel_layout"):
            # Matroska has no field for it.
            options += [f"-metadata:s:a:{place}", f"CHANNEL_LAYOUT={sound.widest.layout}"]
    if found.time_code:
        options += ["-metadata", f"timecode={found.time_code}"]
    options += [*_subtitle_options(found), *_attachment_options(work, original), *_dates_of_making(original)]
    run_ffmpeg(work, [*reading(work.input, *original.options), *options, "-f", "matroska", target])
    return MadeCopy()


def _picture_options(picture: Picture, place: int) -> list[str]:
    shape = picture.largest
    if not (pixel_format := in_ffv1(shape.pixel_format)):
        raise ToolFailed(
            Message("recording-pixels-unheld", "FFV1 cannot hold its pixel format, {name}", name=shape.pixel_format)
        )
    filters = []
    full_range = shape.pixel_format.startswith("yuvj") or picture.stream.get("color_range") == "pc"
    if picture.changes:
        filters += [fitting(picture), f"scale=out_range={'pc' if full_range else 'tv'},format={pixel_format}"]
    else:
        plain = for_comparing(shape.pixel_format)
        filters += [repacking(shape.pixel_format, plain), repacking(plain, pixel_format, relabel=True)]
    options = []
    if not is_rgb(pixel_format):
        stated = "pc" if full_range else picture.stream.get("color_range", "unknown")
        filters.append(f"setparams=range={stated}")
        options += [f"-color_range:v:{place}", stated]
    filters += marking_fields(picture)
    version = "3" if can_be_sliced(pixel_format, shape.width, shape.height) else "1"
    options += [f"-slicecrc:v:{place}", "1"] if version == "3" else []
    return [f"-filter:v:{place}", ",".join(filters), f"-level:v:{place}", version, *options]


def marking_fields(picture: Picture) -> list[str]:
    """The filter that marks frames as interlaced, if only their container says that they are."""
    if picture.scan != "P" and all(shape.scan == "P" for shape in picture.shapes):
        return ["setfield=tff" if picture.scan == "T" else "setfield=bff"]
    return []


def _pcm(sound: Sound) -> str:
    """The narrowest coding that holds every decoded sample. Most lossy codings decode to floating point."""
    formats = {shape.sample_format.removesuffix("p") for shape in sound.shapes}
    if formats & {"dbl", "s64"} or formats >= {"flt", "s32"}:
        return "pcm_f64le"
    if "flt" in formats:
        return "pcm_f32le"
    if "s32" in formats:
        return "pcm_s24le" if int(sound.stream.get("bits_per_raw_sample") or 32) <= 24 else "pcm_s32le"
    return "pcm_s16le" if "s16" in formats else "pcm_u8"


def _dates_of_making(original: Decoded) -> list[str]:
    """The options that keep these as tags. Matroska has a field for one date, and a camera gives each track its own."""
    tracks = [picture.stream for picture in original.pictures] + [sound.stream for sound in original.sounds]
    tracks += _subtitles_held(original.probe)
    holders = {"g": original.probe.format} | {f"s:{place}": stream for place, stream in enumerate(tracks)}
    options = []
    for which, holder in holders.items():
        tags = tags_of(holder)
        if "creation_time" in tags and "date_encoded" not in tags:
            options += [f"-metadata:{which}", f"DATE_ENCODED={tags['creation_time']}"]
    return options


def _subtitles_held(found: Probe) -> list[Stream]:
    return [s for s in found.of_kind("subtitle") if s.get("codec_name") in (*_SUBTITLES_IN_MATROSKA, *TEXT_SUBTITLES)]


def _subtitle_options(found: Probe) -> list[str]:
    options = []
    for place, stream in enumerate(_subtitles_held(found)):
        coding = "copy" if stream["codec_name"] in _SUBTITLES_IN_MATROSKA else "ass"
        options += ["-map", f"0:{stream['index']}", f"-c:s:{place}", coding]
    return options


def _attachment_options(work: Workspace, original: Decoded) -> list[str]:
    """Those that keep attached files, and attach cover pictures, of which FFmpeg would make video tracks."""
    options = ["-map", "0:t?", "-c:t", "copy"]
    covers = [stream for stream in original.probe.covers if stream.get("codec_name") in _COVER_TYPES]
    for place, cover in enumerate(covers, len(original.probe.of_kind("attachment"))):
        kind = _COVER_TYPES[cover["codec_name"]]
        name = f"cover{place or ''}.{kind}"
        run_ffmpeg(work, [*reading(work.input), "-map", f"0:{cover['index']}", "-c", "copy", "-f", "rawvideo", name])
        options += ["-attach", name]
        for tag, value in ({"filename": name} | tags_of(cover) | {"mimetype": f"image/{kind}"}).items():
            options += [f"-metadata:s:t:{place}", f"{tag}={value}"]
    return options
