"""The largest cell and slot that we take, and the names that a list may be given by."""

MAX_DEVICES = 10_000_000
MAX_SYMBOLS = 100_000
MAX_ANTENNAS = 256
LEAST_GAIN_DB = -250
PILOT_NAMES = ("ones", "zadoff-chu")
PRIOR_NAMES = ("binomial", "poisson")
MAX_TRAINING_SLOTS = 4_000_000
MAX_TRAINING_VALUES = 1 << 24
MAX_SIGNATURE_SYMBOLS = 1 << 24
MAX_FOUND = 1024
IDENTIFICATION_FIELDS = ("symbols", "detector", "count", "capped", "signatures")
COUNT_USES = ("none", "stop", "likelihood")
