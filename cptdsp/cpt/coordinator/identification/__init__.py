"""The phase after the count: naming the active devices by their signatures.

Of Q devices, K send their signatures aᵢ of L symbols at once, and each of M antennas hears
y = Σᵢ gᵢ aᵢ + w. The stream is scaled so that one device's mean received power E|g|² is 1.
The detectors differ in what they assume of the gains g and in how they search. They share:

    signatures    Q rows of L symbols, each scaled here to a mean power of 1
    noise_power   σ², for one symbol on one antenna
    antennas      M
    prior         the law of K: a Poisson mean, or the chances of K = 0, 1, 2, …
    threshold     overrides the default, which follows from the noise, the prior and the sizes
    most          the most devices that a slot can name: L unless it is given
    count         None, "stop" or "likelihood": how a count of the devices enters

`in` has L items a slot, each a vector of M if there are several antennas. With "stop", the int32
input `count` has the number of devices to name. With "likelihood" it has a float32 vector a slot:
the log-likelihoods of K = 0 … `most`, up to a constant and without the prior. `out` has an int32
row of `most` a slot: the devices, and then −1. A slot with a NaN or an infinite sample, a negative
count, or likelihoods that have a NaN or allow no K, names nobody.

`OrthogonalMatchingPursuit` has `stop` in the place of `count`: "correlation" for None, "count"
for "stop", and "likelihood". It takes the other arguments too.
"""
