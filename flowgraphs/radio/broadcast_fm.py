"""Demodulate a broadcast FM station in a capture, to mono audio in a WAV file.

Usage: python broadcast_fm.py CAPTURE AUDIO.wav [--offset-khz -300] [--deemphasis 50]
"""

import argparse
import sys
import warnings

import numpy as np

from cptdsp import CptdspError, Flowgraph, blocks, captures

DEVIATION = 75e3
AUDIO_RATE = 48e3
# The channel is flat to ±100 kHz, and shut from ±140 kHz on.
CHANNEL, EDGE = 240e3, 40e3
# Full deviation is 3 dB below full scale, which leaves room for overshoot.
VOLUME = 0.7
# Longer than the default, as little is left of a chunk by the time that it is audio.
CHUNK = 2**20


def receiver(rate, offset=0.0, time_constant=75e-6):
    """Return the row of blocks that takes a capture to audio."""
    if rate >= 300e3:
        first = int(rate // CHANNEL)
        tuner = blocks.Tuner(offset, CHANNEL, transition=EDGE, decimation=first)
    else:  # The capture is no wider than one station.
        first, tuner = 1, blocks.FrequencyShift(-offset, sample_rate=rate)
    second = int(rate / first // AUDIO_RATE)
    ratio = AUDIO_RATE * first * second / rate
    return [
        tuner,
        blocks.FMDemodulator(DEVIATION),
        # The audio ends at 15 kHz. From 19 kHz on come the pilot, the stereo subcarrier and RDS.
        blocks.LowPass(17e3, transition=4e3, attenuation_db=70, decimation=second),
        blocks.Deemphasis(time_constant),
        # A station that is a little off tune gives a constant.
        blocks.DCBlocker(dtype=np.float32),
        *([] if ratio == 1 else [blocks.Resampler(ratio, dtype=np.float32)]),
    ]


def demodulate(options):
    source = captures.FileSource(
        options.capture,
        format=options.format,
        sample_rate=options.sample_rate,
        channel=options.channel,
    )
    rate, offset = source.info.sample_rate, 1e3 * options.offset_khz
    if rate is None:
        sys.exit(f"{options.capture} does not state its rate; give --sample-rate, such as 2.4e6")
    highest = rate / 2 - DEVIATION
    lowest = -highest if source.info.is_complex else DEVIATION
    if lowest > highest:
        sys.exit(f"{rate:g} samples a second are too few for broadcast FM; check --sample-rate")
    if not lowest <= offset <= highest:
        sys.exit(f"this capture holds an --offset-khz from {lowest / 1e3:g} to {highest / 1e3:g}")
    if not options.audio.lower().endswith(".wav"):
        sys.exit(f"name the audio with .wav, not {options.audio}")
    sink = captures.FileSink(
        options.audio, format="ri16", sample_rate=AUDIO_RATE, scale=VOLUME, overwrite=options.force
    )
    graph = Flowgraph()
    graph.connect(source, *receiver(rate, offset, options.deemphasis / 1e6), sink)
    graph.run(chunk=CHUNK)
    print(f"{options.audio}: {sink.samples / AUDIO_RATE:.2f} s of audio")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("capture", help="any file that FileSource opens, or - for standard input")
    add("audio", help="the WAV file to write: 48 kHz, 16 bits")
    add("--offset-khz", type=float, default=0, help="of the station from the capture's centre")
    add("--deemphasis", type=int, choices=(50, 75), default=75, help="in µs; Europe uses 50")
    add("--sample-rate", type=float, help="in Hz, if the capture does not state it")
    add("--format", help="such as cu8 or cf32, if the capture does not state it")
    add("--channel", type=int, default=0, help="of a capture that has several")
    add("--force", action="store_true", help="replace the WAV file")
    # The capture's last few samples seldom make a whole one of audio.
    warnings.filterwarnings("ignore", ".*items? left over")
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
    try:
        demodulate(parser.parse_args())
    except CptdspError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
