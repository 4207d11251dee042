#pragma once

#include <memory>

#include <fmt/core.h>

#include "server/config/settings.hpp"
#include "txn/published.hpp"

namespace spdlog {
class logger;  // NOLINT(readability-identifier-naming)
}

namespace cairn::server {

// The server's log, in `logfile` or on standard output. A message is always one line.
//
//   log.notice("Listening on {}", address);
//
// Any thread may call it.
class Log {
 public:
  // Throws std::runtime_error if the file cannot be opened.
  explicit Log(const txn::Published<Settings>& settings);

  template <class... Values>
  void verbose(fmt::format_string<Values...> format, Values&&... values) const {
    write(LogLevel::verbose, format, fmt::make_format_args(values...));
  }
  template <class... Values>
  void notice(fmt::format_string<Values...> format, Values&&... values) const {
    write(LogLevel::notice, format, fmt::make_format_args(values...));
  }
  template <class... Values>
  void warning(fmt::format_string<Values...> format, Values&&... values) const {
    write(LogLevel::warning, format, fmt::make_format_args(values...));
  }

  template <class... Values>
  void at(LogLevel level, fmt::format_string<Values...> format, Values&&... values) const {
    write(level, format, fmt::make_format_args(values...));
  }

 private:
  void write(LogLevel level, fmt::string_view format, fmt::format_args values) const;

  const txn::Published<Settings>& settings_;
  std::shared_ptr<spdlog::logger> logger_;
};

}  // namespace cairn::server
