"""A satellite's AX.25 as it comes out of a receiver, made with NumPy and SciPy alone."""

import binascii

import numpy as np
from scipy import ndimage, signal

FLAG = "01111110"
# Samples a symbol before a signal is taken to the file's rate.
FINE = 32


def line_bits(frames, random, flags=16):
    """Return ±1 for HDLC frames that share flags, scrambled from a random state, and in NRZI."""
    text = FLAG * flags
    for frame in frames:
        sent = np.unpackbits(np.frombuffer(frame, np.uint8), bitorder="little")
        check = binascii.crc_hqx(np.packbits(sent).tobytes(), 0xFFFF) ^ 0xFFFF
        text += ("".join(map(str, sent)) + f"{check:016b}").replace("11111", "111110") + FLAG
    scrambled = list(random.integers(2, size=17))
    for bit in text:
        scrambled.append(int(bit) ^ scrambled[-12] ^ scrambled[-17])
    return random.choice([-1, 1]) * np.cumprod(2 * np.array(scrambled[17:]) - 1)


def _with_gaps(bursts, random, gap):
    """Return the symbols, with about `gap` zeros before each burst and after the last."""
    parts = [part for burst in bursts for part in (np.zeros(gap + random.integers(gap + 1)), burst)]
    return np.concatenate([*parts, np.zeros(gap)])


def _sampled(fine, step):
    return ndimage.map_coordinates(fine, [np.arange(0, len(fine) - 1, step)], order=1)


def bpsk(bursts, random, baud, rate, *, snr_db, offset=0, drift=0, clock=0, gap=500, rolloff=0.35):
    """An SSB receiver's audio. `snr_db` is Eb/N0; Doppler swings at up to `drift` Hz a second."""
    t = (np.arange(-8 * FINE, 8 * FINE) + 0.5) / FINE
    pulse = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    pulse /= np.pi * t * (1 - (4 * rolloff * t) ** 2)
    fine = signal.upfirdn(pulse, _with_gaps(bursts, random, gap), FINE)[7 * FINE : -6 * FINE]
    envelope = _sampled(fine, FINE * baud * (1 + clock) / rate)
    seconds = np.arange(len(envelope)) / rate
    hertz = (1500 if baud <= 2400 else 12_000) + offset + 200 * np.sin(seconds * drift / 200)
    carrier = np.cos(2 * np.pi * (np.cumsum(hertz) / rate + random.random()))
    noise = random.normal(size=len(carrier)) * np.sqrt(rate / baud / 4 / 10 ** (snr_db / 10))
    return envelope * carrier + noise


def fsk(bursts, random, baud, rate, *, snr_db, offset=0, clock=0, gap=500, index=0.6, coupling=0):
    """An FM receiver's audio, loud between bursts. The `offset` is in units of the deviation.

    `coupling` is the corner of the sound card's high-pass filter, over the baud.
    """
    symbols = _with_gaps(bursts, random, gap).repeat(FINE)
    frequency = ndimage.gaussian_filter1d(symbols, 0.265 * FINE) + offset
    radio = abs(symbols) * np.exp(1j * np.pi * index / FINE * np.cumsum(frequency))
    radio += (
        random.normal(size=2 * len(radio)).view(complex) * (FINE / 2 / 10 ** (snr_db / 10)) ** 0.5
    )
    width = 0.5 + index / 2 * (1 + abs(offset))
    radio = signal.oaconvolve(radio, signal.firwin(8 * FINE + 1, width, fs=FINE), "same")
    audio = np.angle(radio[1:] * radio[:-1].conj())
    cutoff = min(1.2, 0.45 * rate / baud)
    audio = signal.oaconvolve(audio, signal.firwin(8 * FINE + 1, cutoff, fs=FINE), "same")
    if coupling:
        audio = signal.lfilter(*signal.butter(1, coupling, "high", fs=FINE), audio)
    return _sampled(audio, FINE * baud * (1 + clock) / rate)
