"""The largest cell and slot that we take, and the names that a list may be given by."""

MAX_DEVICES = 10_000_000
MAX_SYMBOLS = 100_000
MAX_ANTENNAS = 256
LEAST_GAIN_DB = -250
PILOT_NAMES = ("ones", "zadoff-chu")
PRIOR_NAMES = ("binomial", "poisson")
