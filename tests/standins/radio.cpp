// A stand-in SoapySDR module, driver=standin. Like a USRP, it starts several channels only at a given time.
// The bench's `model` adds the habits of one real radio and its module.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>
#include <map>
#include <sstream>
#include <stdexcept>

#include "bench.h"

namespace {

const double CLOCK_AHEAD_S = 86400, TUNING_STEP_HZ = 7, BUFFER_S = 2;
const size_t PACKET = 1024;

enum Model { MODEL_X300 = 1, MODEL_USRP1, MODEL_AFEDRI };

class Radio : public SoapySDR::Device {
public:
    Radio() { bench->opens++, bench->open_units++; }
    ~Radio() { bench->open_units--, bench->misuse += !channels.empty(); }

    size_t getNumChannels(const int direction) const { return direction == SOAPY_SDR_RX ? bench->channels : 0; }
    std::vector<std::string> listAntennas(const int, const size_t) const { return {"A", "B"}; }
    bool hasGainMode(const int, const size_t) const { return true; }
    void setGainMode(const int, const size_t channel, const bool on) { agc[channel] = on; }
    SoapySDR::Range getGainRange(const int, const size_t) const { return {0, 30}; }
    void setGain(const int, const size_t channel, const double db) { gain_db[channel] = db; }
    double getGain(const int, const size_t channel) const { return gain_db[channel]; }
    double getSampleRate(const int, const size_t channel) const { return rate[channel]; }
    double getFrequency(const int, const size_t channel) const { return centre_hz[channel]; }
    bool hasHardwareTime(const std::string &) const { return bench->has_clock; }
    long long getHardwareTime(const std::string &) const { return 1e9 * (monotonic() + CLOCK_AHEAD_S); }

    SoapySDR::RangeList getSampleRateRange(const int, const size_t) const
    {
        if (bench->rate_list)
            return {{48e3, 48e3}, {384e3, 384e3}, {768e3, 768e3}};
        return {{10e3, 10e6}};
    }

    void setSampleRate(const int, const size_t channel, const double wanted)
    {
        if (bench->rate_list && wanted != 48e3 && wanted != 384e3 && wanted != 768e3)
            throw std::runtime_error("no such rate");
        rate[channel] = 76.8e6 / round(76.8e6 / wanted);
    }

    void setFrequency(const int, const size_t channel, const double hz, const SoapySDR::Kwargs &)
    {
        centre_hz[channel] = fmax(bench->min_freq_hz, TUNING_STEP_HZ * round(hz / TUNING_STEP_HZ));
    }

    SoapySDR::Stream *setupStream(const int, const std::string &format, const std::vector<size_t> &wanted,
                                  const SoapySDR::Kwargs &)
    {
        if (format != SOAPY_SDR_CF32 || wanted.size() > bench->stream_channels)
            throw std::runtime_error("setupStream invalid channel selection");
        channels = wanted;
        return (SoapySDR::Stream *)this;
    }

    int activateStream(SoapySDR::Stream *, const int flags, const long long at_ns, const size_t)
    {
        bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (timed && !bench->has_clock)
            return SOAPY_SDR_NOT_SUPPORTED;
        if (!timed && bench->has_clock && channels.size() > 1)
            return SOAPY_SDR_STREAM_ERROR;
        double delay_s = timed ? 1e-9 * (at_ns - getHardwareTime("")) : 0;
        late = delay_s < 0, active = true, start_ns = at_ns;
        phase = bench->starts * bench->phase_step * M_PI / 180;
        run_start(&run, rate[channels[0]], BUFFER_S * rate[channels[0]], delay_s);
        for (size_t channel : channels)
            bench->misuse += agc[channel];
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *, const int, const long long)
    {
        active = false;
        if (gone)
            throw std::runtime_error("no device");
        return 0;
    }

    void closeStream(SoapySDR::Stream *) { bench->misuse += active, channels.clear(); }

    int readStream(SoapySDR::Stream *, void *const *buffers, const size_t room, int &flags, long long &at_ns,
                   const long timeout_us)
    {
        int64_t count = 0;
        for (double end = monotonic() + 1e-6 * timeout_us;; usleep(2000)) {
            if ((gone |= faulty(UNPLUG)) || late)
                return late ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_STREAM_ERROR;
            // Like a real module, it waits for a whole packet.
            bool waiting = bench->speed && run_ready(&run) < run.next + (int64_t)std::min(room, PACKET);
            count = waiting ? 0 : run_due(&run, room);
            if (run.dropped && bench->speed && run_ready(&run) - run.next >= run.buffer)
                run.next = run_ready(&run);  // a full buffer is emptied, or it would overflow for ever
            if (run.dropped || (bench->speed && faulty(DROP_FLAGGED)))
                return run.dropped = 0, SOAPY_SDR_OVERFLOW;
            if (count)
                break;
            if (monotonic() > end)
                return SOAPY_SDR_TIMEOUT;
        }
        flags = bench->has_clock ? SOAPY_SDR_HAS_TIME : 0;
        at_ns = stamp_ns();
        for (size_t i = 0; i < channels.size(); i++)
            fill((float *)buffers[i], channels[i], count);
        run_advance(&run, count);
        return count;
    }

protected:
    virtual long long stamp_ns() const { return start_ns + llround(1e9 * run.next / rate[channels[0]]); }

    virtual void render(float *out, size_t channel, int64_t count) const
    {
        run_render(&run, channel, centre_hz[channel], channel == 1 ? phase : 0, 0, 2, out, count);
    }

    void fill(float *out, size_t channel, int64_t count) const
    {
        double began = thread_cpu();
        render(out, channel, count);
        float gain = pow(10, gain_db[channel] / 20);
        for (int64_t i = 0; i < 2 * count; i++)
            out[i] = fmaxf(-1, fminf(gain * out[i], 1));
        bench->cpu_s += thread_cpu() - began;
    }

    double rate[4] = {}, centre_hz[4] = {}, gain_db[4] = {3, 6, 9, 12}, phase = 0;
    bool agc[4] = {true, true, true, true}, active = false, late = false, gone = false;
    long long start_ns = 0;
    std::vector<size_t> channels;
    Run run = {};
};

std::string argument(const SoapySDR::Kwargs &arguments, const std::string &key, const std::string &otherwise)
{
    return arguments.count(key) ? arguments.at(key) : otherwise;
}

// A USRP with two LFRX boards. The antennas are on sockets A and B of board A, and A of board B.
class Usrp : public Radio {
public:
    Usrp(const std::string &spec) : mapping(spec)
    {
        std::istringstream words(spec);
        for (std::string pair; words >> pair;)
            boards.push_back(pair[0] - 'A'), modes.push_back(pair.substr(2));
    }

    size_t getNumChannels(const int) const { return modes.size(); }
    std::string getFrontendMapping(const int) const { return mapping; }

protected:
    // The mode's first socket is I, and its second Q.
    void render(float *out, size_t channel, int64_t count) const
    {
        const std::string &mode = modes[channel];
        std::vector<float> q(2 * count);
        for (size_t part = 0; part < mode.size(); part++)
            run_render(&run, 2 * boards[channel] + mode[part] - 'A', centre_hz[channel], 0, 0, 2,
                       part ? q.data() : out, count);
        for (int64_t i = 0; i < count; i++)
            out[2 * i] -= q[2 * i + 1], out[2 * i + 1] += q[2 * i];
    }

    std::string mapping;
    std::vector<std::string> modes;
    std::vector<int> boards;
};

// UHD's db_basic_and_lf.cpp: the mode is the antenna, and starts as AB on every channel.
class X300 : public Usrp {
public:
    X300(const SoapySDR::Kwargs &arguments) : Usrp(argument(arguments, "rx_subdev", "A:0 A:1 B:0 B:1"))
    {
        modes.assign(modes.size(), "AB");
    }

    std::string getDriverKey() const { return "x300"; }
    std::vector<std::string> listAntennas(const int, const size_t) const { return {"AB", "BA", "A", "B"}; }
    void setAntenna(const int, const size_t channel, const std::string &mode) { modes.at(channel) = mode; }
    std::string getAntenna(const int, const size_t channel) const { return modes.at(channel); }
};

// UHD's usrp1/io_impl.cpp and soft_time_ctrl.cpp.
class Usrp1 : public Usrp {
public:
    Usrp1(const SoapySDR::Kwargs &arguments) : Usrp(argument(arguments, "rx_subdev", "A:AB"))
    {
        if (modes.size() > (argument(arguments, "fpga", "") == "usrp1_fpga_4rx.rbf" ? 4 : 2))
            throw std::runtime_error("the subdevice specification is too long");
        rate[0] = 1e6;
    }

    std::string getDriverKey() const { return "usrp1"; }
    std::vector<std::string> listAntennas(const int, const size_t) const { return {""}; }
    SoapySDR::RangeList getSampleRateRange(const int, const size_t) const { return {{250e3, 16e6}}; }

    // Each channel reads its own rate back, but all run at that of the first.
    void setSampleRate(const int, const size_t channel, const double hz) { rate[channel] = 64e6 / round(64e6 / hz); }

    SoapySDR::Stream *setupStream(const int direction, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &arguments)
    {
        if (modes.size() == 3)
            throw std::runtime_error("LookupError: KeyError: Cannot find a conversion routine");
        std::vector<size_t> all;
        while (all.size() < modes.size())
            all.push_back(all.size());
        return Radio::setupStream(direction, format, all, arguments);
    }

    int activateStream(SoapySDR::Stream *stream, const int flags, const long long at_ns, const size_t count)
    {
        std::fill(agc, agc + 4, false); // it has none, also on channels that nobody asked for
        return Radio::activateStream(stream, flags, at_ns, count);
    }

protected:
    long long stamp_ns() const { return getHardwareTime(""); }
};

// SoapyAfedri's device_constructor.cpp and gain.cpp. The radio keeps the gains that its last user left.
class Afedri : public Radio {
public:
    Afedri(const SoapySDR::Kwargs &arguments) : mode(std::stoi(argument(arguments, "rx_mode", "0")))
    {
        bench->has_clock = 0;
        std::fill(agc, agc + 4, false);
    }

    std::string getDriverKey() const { return "Afedri"; }
    size_t getNumChannels(const int) const { return mode > 3 ? 4 : mode == 1 || mode == 2 ? 2 : 1; }
    bool hasGainMode(const int, const size_t) const { return false; }
    std::vector<std::string> listGains(const int, const size_t) const { return {"RF", "FE"}; }
    void setGain(const int, const size_t, const double) {}
    double getGain(const int direction, const size_t channel) const { return Device::getGain(direction, channel); }
    double getGain(const int, const size_t, const std::string &stage) const { return last_set.at(stage); }

    SoapySDR::Range getGainRange(const int direction, const size_t channel) const
    {
        return Device::getGainRange(direction, channel);
    }

    SoapySDR::Range getGainRange(const int, const size_t, const std::string &stage) const
    {
        return stage == "RF" ? SoapySDR::Range(-10, 35) : SoapySDR::Range(0, 12);
    }

    void setGain(const int, const size_t channel, const std::string &stage, const double db)
    {
        double &held = (stage == "RF" ? rf_db : fe_db)[channel];
        last_set[stage] = db;
        held = stage == "RF" ? 3 * round((db + 10) / 3) - 10 : 2 * round(db / 2);
        gain_db[channel] = rf_db[channel] + fe_db[channel];
    }

protected:
    void render(float *out, size_t channel, int64_t count) const
    {
        run_render(&run, channel, centre_hz[channel], mode == 1 || mode == 4 ? 0 : channel, 0, 2, out, count);
    }

private:
    int mode;
    double rf_db[4] = {-1, 2, 5, 8}, fe_db[4] = {4, 4, 4, 4};
    std::map<std::string, double> last_set = {{"RF", 0}, {"FE", 0}}; // for all channels together
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &wanted)
{
    bench_attach();
    SoapySDR::KwargsList found;
    for (int unit = 1; unit <= bench->units && !faulty(UNPLUG); unit++) {
        std::string serial = std::to_string(unit);
        if (!wanted.count("serial") || wanted.at("serial") == serial)
            found.push_back({{"serial", serial}, {"label", "Stand-in " + serial}});
    }
    return found;
}

SoapySDR::Device *make(const SoapySDR::Kwargs &arguments)
{
    bench_attach();
    pause_for(bench->open_s);
    if (bench->in_use || faulty(UNPLUG))
        throw std::runtime_error(bench->in_use ? "usb_claim_interface error -6" : "no device");
    switch ((int)bench->model) {
    case MODEL_X300:
        return new X300(arguments);
    case MODEL_USRP1:
        return new Usrp1(arguments);
    case MODEL_AFEDRI:
        return new Afedri(arguments);
    default:
        return new Radio;
    }
}

SoapySDR::Registry registry("standin", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
