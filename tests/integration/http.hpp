#pragma once

#include <sys/socket.h>

#include <string>

#include "support/test.hpp"

namespace cairn::test {

inline std::string http_get(int port, const std::string& path) {
  const Descriptor socket = connect_to({.port = port});
  const std::string request = "GET " + path + " HTTP/1.0\r\n\r\n";
  send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL);
  std::string response;
  std::string part(4096, '\0');
  for (ssize_t size = 0; (size = recv(socket.get(), part.data(), part.size(), 0)) > 0;)
    response.append(part, 0, size);
  return response;
}

}  // namespace cairn::test
