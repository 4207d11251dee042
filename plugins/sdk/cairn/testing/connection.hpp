#pragma once

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <initializer_list>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include <cairn/testing/answer.hpp>
#include <cairn/word.hpp>

namespace cairn::testing {

// A client of a test's Server. A call throws std::runtime_error if the server hangs up, or is
// silent for too long. Belongs to one thread.
class Connection {
 public:
  // Nothing if no server listens there.
  static std::optional<Connection> open(const std::string& path, std::chrono::seconds patience) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    Connection made(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const timeval timeout{patience.count(), 0};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
      setsockopt(made.fd_, SOL_SOCKET, option, &timeout, sizeof timeout);
    if (connect(made.fd_, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
      return std::nullopt;
    return made;
  }

  Connection(Connection&& other) noexcept
      : fd_(std::exchange(other.fd_, -1)), input_(std::move(other.input_)), read_(other.read_) {}
  Connection& operator=(Connection&&) = delete;
  ~Connection() {
    if (fd_ >= 0) close(fd_);
  }

  // Runs a command of texts and numbers. An error reply is an Answer like any other.
  Answer operator()(const auto&... words) {
    send_request({Word(words)...});
    input_.erase(0, std::exchange(read_, 0));
    return read_answer();
  }

 private:
  explicit Connection(int fd) : fd_(fd) {}

  [[noreturn]] static void fail(bool is_late) {
    throw std::runtime_error(is_late ? "the server does not answer" : "the server has hung up");
  }

  void send_request(std::initializer_list<Word> words) const {
    std::string bytes = '*' + std::to_string(words.size()) + "\r\n";
    for (const Slice word : words)
      bytes.append('$' + std::to_string(word.size()) + "\r\n").append(word).append("\r\n");
    for (std::size_t sent = 0; sent < bytes.size();) {
      const ssize_t size = send(fd_, &bytes[sent], bytes.size() - sent, MSG_NOSIGNAL);
      if (size < 0 && errno != EINTR) fail(errno == EAGAIN);
      if (size > 0) sent += static_cast<std::size_t>(size);
    }
  }

  void receive() {
    std::array<char, 16 * 1024> part{};
    const ssize_t size = recv(fd_, part.data(), part.size(), 0);
    if (size == 0 || (size < 0 && errno != EINTR)) fail(size < 0 && errno == EAGAIN);
    if (size > 0) input_.append(part.data(), static_cast<std::size_t>(size));
  }

  // Takes `size` bytes and the line's end after them.
  std::string take(std::size_t size) {
    while (input_.size() < read_ + size + 2) receive();
    return input_.substr(std::exchange(read_, read_ + size + 2), size);
  }

  Answer read_answer() {
    while (input_.find("\r\n", read_) == std::string::npos) receive();
    const std::string line = take(input_.find("\r\n", read_) - read_);
    const char type = line.at(0);
    Answer answer;
    if (type == '+' || type == '-') {
      answer.type = type == '+' ? Answer::Type::text : Answer::Type::error;
      answer.text = line.substr(1);
      return answer;
    }
    if (type != ':' && type != '$' && type != '*')
      throw std::runtime_error("the test kit reads only RESP2");
    const std::int64_t number = to_integer(Slice(line).substr(1));
    if (type == ':') {
      answer.type = Answer::Type::integer;
      answer.integer = number;
    } else if (type == '$' && number >= 0) {
      answer.type = Answer::Type::text;
      answer.text = take(static_cast<std::size_t>(number));
    } else if (number >= 0) {
      answer.type = Answer::Type::array;
      for (std::int64_t i = 0; i < number; ++i) answer.items.push_back(read_answer());
    }
    return answer;
  }

  int fd_;
  std::string input_;
  std::size_t read_ = 0;
};

}  // namespace cairn::testing
