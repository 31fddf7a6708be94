// A SoapySDR driver with no hardware behind it, which keeps time as a radio does.
//
// Sample n is n + j(f + 10000 g), with f the frequency in MHz and g the gain in dB at the instant
// when it was taken. It can be read once its whole packet has been. Keys in the address:
//   stamps=1     gives timestamps, which begin at epoch= seconds
//   lose_at=N    loses lose= samples there, and says so by report=code, flag or never
//   leap_at=N    sets its clock an hour ahead there
//   gone_at=N, silent_at=N    fails, or gives and takes nothing, from that sample on
//   starve_at=N  reports an underflow there; status=0 reports nothing
//   log=FILE     notes each call;  air=FILE gets the samples whose time to be sent has come
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <thread>

using namespace SoapySDR;
using Clock = std::chrono::steady_clock;
using Sample = std::complex<float>;

constexpr long long PACKET = 1000, TX_BUFFER = 50000, NEVER = 1LL << 60;

class TestRadio : public Device {
    Kwargs keys;
    double rate = 5e5, frequency = 100e6, gain = 0;
    std::map<long long, float> marks;  // The imaginary part, from each sample on.
    Clock::time_point began;
    long long next = 0;
    bool active = false, lost = false, starved = false, burst_ended = false;
    std::vector<Sample> sent;

    long long number(const char *key, long long otherwise = NEVER) const {
        return keys.count(key) ? std::stoll(keys.at(key)) : otherwise;
    }
    void note(const std::string &what) const {
        if (keys.count("log")) std::ofstream(keys.at("log"), std::ios::app) << what << "\n";
    }
    long long now() const {
        return active ? std::chrono::duration<double>(Clock::now() - began).count() * rate : 0;
    }
    long long stamp(long long n) const {
        long long seconds = number("epoch", 7) + (n >= number("leap_at") ? 3600 : 0);
        return seconds * 1000000000 + std::llround(n * 1e9 / rate);
    }
    void mark() { marks[now()] = frequency / 1e6 + 10000 * gain; }
    bool wait_for(long long n, long timeout_us) const {
        if (next >= number("gone_at")) throw std::runtime_error("USB transfer failed");
        double wanted_us = next >= number("silent_at") ? 1e9 : (n - now()) / rate * 1e6;
        std::this_thread::sleep_for(std::chrono::microseconds(long(std::min<double>(wanted_us, timeout_us))));
        return wanted_us <= timeout_us;
    }

public:
    explicit TestRadio(const Kwargs &given) : keys(given) { note("open"); mark(); }
    ~TestRadio() override { note("close"); }

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 2 : 1; }
    void setAntenna(int, size_t, const std::string &name) override { note("antenna " + name); }
    void setBandwidth(int, size_t, double width) override { note("bandwidth " + std::to_string(long(width))); }
    double getSampleRate(int, size_t) const override { return rate; }
    void setSampleRate(int, size_t, double wanted) override {
        if (wanted > 40e6) throw std::runtime_error("rate out of range");
        rate = 40e6 / std::round(40e6 / wanted);
        note("rate " + std::to_string(long(rate)));
    }
    double getFrequency(int, size_t) const override { return frequency; }
    void setFrequency(int, size_t, double wanted, const Kwargs &) override {
        if (wanted > 6e9) throw std::runtime_error("PLL not locked");
        frequency = 100 * std::round(wanted / 100);
        mark();
        note("frequency " + std::to_string(long(frequency)));
    }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { note(automatic ? "agc on" : "agc off"); }
    double getGain(int, size_t) const override { return gain; }
    void setGain(int, size_t, double wanted) override {
        gain = std::min(wanted, 50.0);
        mark();
        note("gain " + std::to_string(long(gain)));
    }
    bool hasHardwareTime(const std::string &) const override { return number("stamps", 0); }
    long long getHardwareTime(const std::string &) const override { return stamp(now()); }

    Stream *setupStream(int, const std::string &format, const std::vector<size_t> &channels, const Kwargs &) override {
        note("stream " + format + " " + std::to_string(channels.at(0)));
        return reinterpret_cast<Stream *>(this);
    }
    void closeStream(Stream *) override { note("no stream"); }
    size_t getStreamMTU(Stream *) const override { return PACKET; }
    int activateStream(Stream *stream, int, long long, size_t) override {
        if (stream != reinterpret_cast<Stream *>(this)) return SOAPY_SDR_STREAM_ERROR;
        began = Clock::now();
        active = true;
        return 0;
    }
    int deactivateStream(Stream *, int, long long) override {
        if (keys.count("air"))
            std::ofstream(keys.at("air"), std::ios::binary)
                .write(reinterpret_cast<char *>(sent.data()), std::min(next, now()) * sizeof(Sample));
        note("deactivate");
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t room, int &flags, long long &time_ns, long timeout_us) override {
        std::string report = keys.count("report") ? keys.at("report") : "code";
        if (next >= number("lose_at") && !lost) {
            lost = true;
            next += number("lose");
            if (report == "code") return SOAPY_SDR_OVERFLOW;
        }
        long long count = std::min<long long>(room, PACKET);
        if (!wait_for(next + count, timeout_us)) return SOAPY_SDR_TIMEOUT;
        flags = number("stamps", 0) ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = flags ? stamp(next) : 12345;
        for (long long i = 0; i < count; i++, next++)
            static_cast<Sample *>(buffers[0])[i] = Sample(next, std::prev(marks.upper_bound(next))->second);
        if (next >= number("lose_at") && !lost && report == "flag") flags |= SOAPY_SDR_END_ABRUPT;
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags, long long, long timeout_us) override {
        if (offered > PACKET) return SOAPY_SDR_STREAM_ERROR;
        long long count = std::min<long long>(offered, 700);
        if (!wait_for(next + count - TX_BUFFER, timeout_us)) return SOAPY_SDR_TIMEOUT;
        auto *samples = static_cast<const Sample *>(buffers[0]);
        sent.insert(sent.end(), samples, samples + count);
        next += count;
        if (flags & SOAPY_SDR_END_BURST) burst_ended = true, note("burst ends at " + std::to_string(next));
        return count;
    }
    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long) override {
        if (!number("status", 1)) return SOAPY_SDR_NOT_SUPPORTED;
        if (next >= number("starve_at") && !starved) return starved = true, SOAPY_SDR_UNDERFLOW;
        if (!burst_ended || now() < next) return SOAPY_SDR_TIMEOUT;
        flags = SOAPY_SDR_END_BURST;
        return 0;
    }
};

static Registry registry(
    "cptdsp_test",
    [](const Kwargs &keys) { return KwargsList{keys}; },
    [](const Kwargs &keys) -> Device * { return new TestRadio(keys); },
    SOAPY_SDR_ABI_VERSION);
