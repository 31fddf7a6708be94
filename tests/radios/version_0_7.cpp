// What differs in SoapySDR 0.7. Linked against 0.8, it gets every other function from there.
#include <SoapySDR/Device.hpp>

extern "C" const char *SoapySDR_getAPIVersion() { return "0.7.1"; }

extern "C" int SoapySDRDevice_setupStream(SoapySDR::Device *device, SoapySDR::Stream **stream,
                                          int direction, const char *format,
                                          const size_t *channels, size_t count, const void *) {
    *stream = device->setupStream(direction, format, {channels, channels + count});
    return 0;
}
