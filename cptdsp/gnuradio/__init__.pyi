from .adapters import from_gnuradio as from_gnuradio, to_gnuradio as to_gnuradio
