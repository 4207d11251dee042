#pragma once

#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "server/config/settings.hpp"
#include "server/transport/link.hpp"

namespace cairn::server {

class HttpError : public std::runtime_error {
 public:
  HttpError(const std::string& cause, bool was_sent)
      : std::runtime_error(cause), may_have_arrived(was_sent) {}

  bool may_have_arrived;
};

// Makes HTTP requests with libcurl, and keeps its connections open between them.
//
// libcurl brings some thirty other libraries with it, so only making one of these loads it. That
// throws std::runtime_error if it is missing.
//
// Belongs to one thread at a time, which must not be driving an event loop.
class HttpClient {
 public:
  struct Request {
    std::string url;
    std::vector<std::string> headers;
    std::string body;
    std::chrono::milliseconds connect_timeout;
    std::chrono::milliseconds timeout;
  };
  // Takes the next part of the answer's body, and returns whether it wants more.
  using Receive = absl::FunctionRef<bool(std::string_view)>;

  // It uses etcd's certificates from `settings`. Once `alarm` has rung, each request fails at once.
  HttpClient(const ClusterSettings& settings, const Alarm& alarm);
  HttpClient(const HttpClient&) = delete;
  HttpClient& operator=(const HttpClient&) = delete;
  ~HttpClient();

  // Returns false if the time ran out after the answer had begun. Throws HttpError.
  bool post(const Request& request, Receive receive);
  // The address from which the last request was sent.
  std::string local_address() const;

 private:
  struct Handles;

  const Alarm& alarm_;
  std::unique_ptr<Handles> handles_;
};

}  // namespace cairn::server
