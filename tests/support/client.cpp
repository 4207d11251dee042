#include "support/client.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <utility>

#include <fmt/core.h>

namespace cairn::test {
namespace {

using Type = Value::Type;

constexpr std::string_view kCrlf = "\r\n";

[[noreturn]] void throw_malformed(const std::string& text) {
  throw std::runtime_error("malformed reply: " + to_string({.type = Type::bulk, .text = text}));
}

std::size_t parse_length(const std::string& text) {
  if (text.empty() || text.find_first_not_of("0123456789") != std::string::npos) {
    throw_malformed(text);
  }
  return std::stoull(text);
}

}  // namespace

Client::Client(const Address& address) : socket_(connect_to(address)) {}

Value Client::operator()(const Command& words) {
  send(words);
  return read();
}

std::vector<Value> Client::pipeline(const std::vector<Command>& commands) {
  std::string bytes;
  for (const Command& words : commands) bytes += encode(words);
  // A server stops reading from a client whose replies pile up, so take them in while sending.
  for (std::string_view rest = bytes; !rest.empty();) {
    if ((await(POLLIN | POLLOUT) & POLLIN) != 0) receive_more();
    rest.remove_prefix(try_send_raw(rest));
  }
  std::vector<Value> replies(commands.size());
  for (Value& reply : replies) reply = read();
  return replies;
}

void Client::send(const Command& words) {
  send_raw(encode(words));
}

void Client::send_raw(std::string_view bytes) {
  while (true) {
    bytes.remove_prefix(try_send_raw(bytes));
    if (bytes.empty()) return;
    await(POLLOUT);
  }
}

std::size_t Client::try_send_raw(std::string_view bytes) const {
  const ssize_t sent = ::send(fd(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (sent < 0 && errno == EAGAIN) return 0;
  if (sent < 0 && (errno == EPIPE || errno == ECONNRESET)) throw ConnectionClosed();
  return checked(sent, "send");
}

Value Client::read() {
  const std::string line = read_line();
  if (line == "_") return {.type = Type::null};
  if (line == "$-1") return {.type = Type::null_bulk};
  if (line == "*-1") return {.type = Type::null_array};
  if (line.empty()) throw_malformed(line);
  const std::string rest = line.substr(1);
  switch (line[0]) {
    case '+':
      return {.type = Type::status, .text = rest};
    case '-':
      return {.type = Type::error, .text = rest};
    case ':':
      return {.type = Type::integer, .text = rest};
    case ',':
      return {.type = Type::real, .text = rest};
    case '#':
      return {.type = Type::boolean, .text = rest};
    case '(':
      return {.type = Type::big_number, .text = rest};
    case '$':
      return read_string(Type::bulk, rest);
    case '=':
      return read_string(Type::verbatim, rest);
    case '*':
      return read_aggregate(Type::array, rest);
    case '~':
      return read_aggregate(Type::set, rest);
    case '>':
      return read_aggregate(Type::push, rest);
    case '%':
      return read_aggregate(Type::map, rest);
    default:
      throw_malformed(line);
  }
}

std::string Client::read_raw(std::size_t bytes) {
  while (unread().size() < bytes) receive_more();
  std::string taken(unread().substr(0, bytes));
  consumed_ += bytes;
  return taken;
}

bool Client::has_reply(std::chrono::milliseconds wait) {
  return !unread().empty() || (poll(POLLIN, wait) != 0 && receive());
}

bool Client::closed_by_server() {
  return unread().empty() && poll(POLLIN, timeout_) != 0 && !receive();
}

void Client::finish_sending() {  // NOLINT(readability-make-member-function-const)
  checked(shutdown(fd(), SHUT_WR), "shutdown");
}

short Client::poll(short events, std::chrono::milliseconds wait) const {
  pollfd watched{.fd = fd(), .events = events};
  checked(TEMP_FAILURE_RETRY(::poll(&watched, 1, static_cast<int>(wait.count()))), "poll");
  return watched.revents;
}

short Client::await(short events) const {
  const short ready = poll(events, timeout_);
  if (ready == 0) {
    throw std::runtime_error(fmt::format("the server was silent for {} ms", timeout_.count()));
  }
  return ready;
}

// Returns false at the end of the input.
bool Client::receive() {
  input_.erase(0, std::exchange(consumed_, 0));
  std::array<char, 64 * 1024> chunk;
  const ssize_t size = recv(fd(), chunk.data(), chunk.size(), 0);
  if (size == 0 || (size < 0 && errno == ECONNRESET)) return false;
  input_.append(chunk.data(), checked(size, "recv"));
  return true;
}

void Client::receive_more() {
  await(POLLIN);
  if (!receive()) throw ConnectionClosed();
}

std::string Client::read_line() {
  while (unread().find(kCrlf) == std::string_view::npos) receive_more();
  std::string line = read_raw(unread().find(kCrlf));
  consumed_ += kCrlf.size();
  return line;
}

Value Client::read_string(Type type, const std::string& length) {
  std::string text = read_raw(parse_length(length));
  if (read_raw(kCrlf.size()) != kCrlf) throw_malformed(text);
  if (type == Type::verbatim) {
    constexpr std::string_view kFormat = "txt:";
    if (!text.starts_with(kFormat)) throw_malformed(text);
    text.erase(0, kFormat.size());
  }
  return {.type = type, .text = std::move(text)};
}

Value Client::read_aggregate(Type type, const std::string& length) {
  Value aggregate{.type = type};
  const std::size_t size = parse_length(length) * (type == Type::map ? 2 : 1);
  while (aggregate.items.size() < size) aggregate.items.push_back(read());
  return aggregate;
}

std::string info_field(Client& client, std::string_view name) {
  const std::string info = client("INFO", "everything").string();
  const std::string label = fmt::format("\n{}:", name);
  const std::size_t at = info.find(label);
  if (at == std::string::npos) throw std::runtime_error(fmt::format("INFO has no {}", name));
  const std::size_t start = at + label.size();
  return info.substr(start, info.find('\r', start) - start);
}

}  // namespace cairn::test
