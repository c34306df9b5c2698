"""Proving that a preservation copy has every frame and sample of its original, each at its time."""

from pipeline.message import Message
from pipeline.processing.media import Unfaithful
from pipeline.processing.media.recordings import losses
from pipeline.processing.media.recordings.decoded import Decoded, Picture, Sound, packets, points_of
from pipeline.processing.media.recordings.decoding import Wanted, decode_original_exactly
from pipeline.processing.media.recordings.likeness import Findings, decode_copy, require_same_look, require_same_sound
from pipeline.processing.media.recordings.pixel_formats import for_comparing, repacking
from pipeline.processing.media.recordings.probing import Probe, rotation
from pipeline.processing.media.workspace import Workspace

_FRAME_TOLERANCE, _SOUND_TOLERANCE = 0.003, 0.05
_ONE_TRACK = ("wav", "w64", "flac", "aiff", "caf", "wv")


def prove_exact(work: Workspace, found: Probe) -> Findings:
    """Compare a preservation copy with the source. Raises `Unfaithful` if a frame or sample differs."""
    original = decode_original_exactly(work)
    sounds = min(1, len(original.sounds)) if found.container in _ONE_TRACK else len(original.sounds)
    if (len(found.pictures), len(found.sounds)) != (len(original.pictures), sounds):
        raise Unfaithful(Message("recording-tracks-differ", "it has not the original's tracks of picture and sound"))
    # The copy is brought to the original's pixel format, and never the other way, in which a loss could hide.
    pixel_formats = [for_comparing(picture.stream["pix_fmt"]) for picture in original.pictures]
    changing = [picture for picture in original.pictures if picture.changes]
    times = [point.time - original.start for picture in changing for point in points_of(picture)]
    moments = "+".join(f"between(t,{time - 0.02:.4f},{time + 0.06:.4f})" for time in times[:64]) or "0"
    wanted = Wanted(pixel_formats, moments, listening=any(sound.changes for sound in original.sounds))
    copy = decode_copy(work, found, wanted, [option for option in original.options if option == "-noautorotate"])
    compared: list[str] = []
    lost: list[str] = []
    for theirs, ours in zip(original.pictures, copy.pictures, strict=True):
        compared.append(_same_frames(work, original, theirs, copy, ours))
        lost += losses.of_picture(theirs, ours, turned="-noautorotate" not in original.options)
    for their_sound, our_sound in zip(original.sounds, copy.sounds, strict=False):
        compared.append(_same_samples(work, original, their_sound, copy, our_sound))
        lost += losses.of_sound(their_sound, our_sound)
    if sounds < len(original.sounds):
        count = len(original.sounds) - sounds
        lost.append(Message("recording-lost-sounds", "it lacks {count:# sound track|# sound tracks}", count=count))
    lost += losses.beside_the_streams(work, original.probe, found)
    compared.append(losses.what_was_compared(bool(original.pictures)))
    return compared, list(dict.fromkeys(lost))


def _same_frames(work: Workspace, original: Decoded, theirs: Picture, copy: Decoded, ours: Picture) -> str:
    if ours.span.packets != theirs.span.packets:
        raise Unfaithful(
            Message(
                "recording-frame-count-differs",
                "it has {count:# frame|# frames}, and the original has {wanted:,}",
                count=ours.span.packets,
                wanted=theirs.span.packets,
            )
        )
    shape, our_shape = theirs.shapes[0], ours.shapes[0]
    same_size = (shape.width, shape.height) == (our_shape.width, our_shape.height)
    listed = (packets(picture.files.with_suffix(".frames")) for picture in (theirs, ours))
    for number, (their_frame, our_frame) in enumerate(zip(*listed, strict=True), 1):
        if not theirs.changes and not (same_size and their_frame.digest == our_frame.digest):
            raise Unfaithful(
                Message("recording-frame-differs", "its frame {number:,} differs from the original's", number=number)
            )
        if abs((their_frame.time - original.start) - (our_frame.time - copy.start)) > _FRAME_TOLERANCE:
            raise Unfaithful(
                Message("recording-frame-mistimed", "its frame {number:,} is shown at another time", number=number)
            )
    if theirs.changes:
        return Message(
            "recording-compared-changing-frames",
            "the times of all {count:,} frames, but not their samples; {look}",
            count=theirs.span.packets,
            look=require_same_look(work, original, theirs, copy, ours),
        )
    pixel_format = for_comparing(theirs.stream["pix_fmt"])
    form: str = pixel_format
    if repacking(our_shape.pixel_format, pixel_format) != "null":
        form = Message(
            "recording-form-repacked",
            "{form}, to which the copy's {held} was brought back",
            form=form,
            held=our_shape.pixel_format,
        )
    if rotation(theirs.stream) and "-noautorotate" not in original.options:
        form = Message("recording-form-turned", "{form}, turned upright", form=form)
    return Message(
        "recording-compared-frames",
        "each of {count:# frame|# frames} has the same samples (by a 128-bit MurmurHash3 of {form}) and the same time "
        "to within 3 ms",
        count=theirs.span.packets,
        form=form,
    )


def _same_samples(work: Workspace, original: Decoded, theirs: Sound, copy: Decoded, ours: Sound) -> str:
    track, shape = original.sounds.index(theirs) + 1, theirs.widest
    if copy.probe.container in _ONE_TRACK:
        original = original._replace(sounds=[theirs])
    if abs((theirs.span.start - original.start) - (ours.span.start - copy.start)) > _SOUND_TOLERANCE:
        raise Unfaithful(
            Message("recording-sound-mistimed", "its sound track {track} begins at another time", track=track)
        )
    if theirs.changes:
        return require_same_sound(work, original, [theirs], copy, [ours])
    if (ours.digest, ours.widest.rate, ours.widest.channels) != (theirs.digest, shape.rate, shape.channels):
        raise Unfaithful(
            Message("recording-samples-differ", "the samples of its sound track {track} differ", track=track)
        )
    return Message(
        "recording-compared-samples",
        "sound track {track} has the same {count:,} samples at {rate} Hz in {channels:# channel|each of # channels} "
        "(by a 128-bit MurmurHash3 of their exact values) and the same start to within 50 ms",
        track=track,
        count=theirs.span.size // (8 * shape.channels),
        rate=shape.rate,
        channels=shape.channels,
    )
