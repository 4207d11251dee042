#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <string>

#include <cairn/slice.hpp>
#include <cairn/word.hpp>

// What a plugin gets from the server besides the data. cairn::Plugin makes these as it loads. Each
// is a small handle, which may be copied and used on any thread for as long as the plugin is
// loaded.
namespace cairn {

// The server's log. A line starts with the plugin's name, and joins the parts that it is given.
//
//   log.warning("order ", id, " is late");
class PluginLog {
 public:
  explicit PluginLog(cairn_services* services) : services_(services) {}

  void verbose(const auto&... parts) const { write(CAIRN_LOG_VERBOSE, {Word(parts)...}); }
  void notice(const auto&... parts) const { write(CAIRN_LOG_NOTICE, {Word(parts)...}); }
  void warning(const auto&... parts) const { write(CAIRN_LOG_WARNING, {Word(parts)...}); }

 private:
  void write(std::int32_t level, std::initializer_list<Word> parts) const {
    std::string line;
    for (const Word& part : parts) line += Slice(part);
    services_->log(services_, level, detail::to_abi(line));
  }

  cairn_services* services_;
};

// A value that CONFIG GET and CONFIG SET reach. T is std::int64_t, bool or std::string.
template <class T>
class PluginSetting {
 public:
  PluginSetting(const cairn_services* services, cairn_variable* variable)
      : services_(services), variable_(variable) {}

  T get() const {
    if constexpr (std::same_as<T, std::string>) {
      std::string text;
      // CONFIG SET may lengthen it between two tries.
      for (std::size_t room = 0;; room = text.size()) {
        text.resize(services_->text(variable_, text.data(), room));
        if (text.size() <= room) return text;
      }
    } else {
      return static_cast<T>(services_->number(variable_));
    }
  }

 private:
  const cairn_services* services_;
  cairn_variable* variable_;
};

// These two show in INFO and the metrics. A rollback does not take a change to them back, and
// `main` may run more than once, so count outcomes in `finalize`.
class PluginCounter {
 public:
  PluginCounter(const cairn_services* services, cairn_variable* variable)
      : services_(services), variable_(variable) {}

  void increment(std::uint32_t amount = 1) const { services_->add(variable_, amount); }

 private:
  const cairn_services* services_;
  cairn_variable* variable_;
};

class PluginGauge {
 public:
  PluginGauge(const cairn_services* services, cairn_variable* variable)
      : services_(services), variable_(variable) {}

  void set(std::int64_t value) const { services_->set(variable_, value); }
  void add(std::int64_t amount) const { services_->add(variable_, amount); }

 private:
  const cairn_services* services_;
  cairn_variable* variable_;
};

// What the version that is being replaced has handed over.
struct InheritedState {
  Slice bytes;  // valid until the body of CAIRN_PLUGIN returns
  int version;  // of the plugin that wrote them
};

}  // namespace cairn
