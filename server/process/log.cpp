#include "server/process/log.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>

#include <spdlog/logger.h>
#include <spdlog/sinks/basic_file_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/sinks/syslog_sink.h>

namespace cairn::server {
namespace {

spdlog::sink_ptr open_sink(const std::string& file) {
  if (file.empty()) return std::make_shared<spdlog::sinks::stdout_sink_mt>();
  try {
    return std::make_shared<spdlog::sinks::basic_file_sink_mt>(file);
  } catch (const spdlog::spdlog_ex& error) {
    throw std::runtime_error(std::string("logfile: ") + error.what());
  }
}

}  // namespace

Log::Log(const txn::Published<Settings>& settings)
    : settings_(settings),
      logger_(std::make_shared<spdlog::logger>("cairn", open_sink(settings.get()->logfile))) {
  logger_->set_pattern("%Y-%m-%d %H:%M:%S.%e %P %l: %v");
  if (const auto current = settings.get(); current->syslog_enabled) {
    const auto local = static_cast<int>(current->syslog_facility) - 1;
    const int facility = local < 0 ? LOG_USER : LOG_LOCAL0 + local * (LOG_LOCAL1 - LOG_LOCAL0);
    logger_->sinks().push_back(std::make_shared<spdlog::sinks::syslog_sink_mt>(
        current->syslog_ident, LOG_PID, facility, false));
  }
  logger_->set_level(spdlog::level::trace);
  logger_->flush_on(spdlog::level::trace);
}

void Log::write(LogLevel level, fmt::string_view format, fmt::format_args values) const {
  if (level < settings_.get()->loglevel) return;
  std::string message = fmt::vformat(format, values);
  // A client's text must not forge a line, or drive the terminal that shows it.
  std::ranges::replace_if(message, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');

  constexpr std::array kLevels{spdlog::level::trace, spdlog::level::debug, spdlog::level::info,
                               spdlog::level::warn};
  logger_->log(kLevels.at(static_cast<std::size_t>(level)), spdlog::string_view_t(message));
}

}  // namespace cairn::server
