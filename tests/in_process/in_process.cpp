#include "in_process/in_process.hpp"

#include <utility>

#include "protocol/reply_reader.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/clients/sessions/headless_session.hpp"
#include "server/clients/sessions/waiters.hpp"

namespace cairn::test {
namespace {

server::Settings confined(server::Settings settings, const TempDir& dir) {
  settings.port = 0;
  settings.unixsocket = dir / "socket";
  settings.dir = dir.path();
  settings.logfile = "/dev/null";
  settings.threads = 1;
  settings.save = {};
  return server::resolved(std::move(settings));
}

void collect_strings(protocol::ReplyReader& reader, std::vector<std::string>& strings) {
  using enum protocol::ReplyReader::Type;
  const auto element = reader.next();
  if (element.type == error) throw protocol::CommandError(std::string(element.text));
  if (element.type == bulk || element.type == status) strings.emplace_back(element.text);
  if (element.type != array) return;
  for (std::int64_t i = 0; i < element.number; ++i) collect_strings(reader, strings);
}

}  // namespace

InProcessServer::InProcessServer(server::Settings settings)
    : server_(confined(std::move(settings), dir_)) {
  const auto ready = std::make_shared<std::promise<void>>();
  running_ =
      std::async(std::launch::async, [this, ready] { server_.run([&] { ready->set_value(); }); });
  ready->get_future().wait();
}

InProcessServer::~InProcessServer() {
  server_.stop();
  running_.wait();
}

InProcessClient::InProcessClient(const InProcessServer& server, std::size_t thread)
    : clients_(server.engine().clients),
      executor_(server.engine(), *this, thread),
      batch_(server.engine().commands) {
  reconnect();
}

InProcessClient::~InProcessClient() {
  session_->release_shared_state();
}

void InProcessClient::reconnect() {
  if (session_) session_->release_shared_state();
  executor_.refresh();
  session_ =
      std::make_shared<server::HeadlessSession>(clients_.next_id(), executor_.permissions.users());
}

std::string_view InProcessClient::run(std::string_view requests) {
  server::Session& session = *session_;
  session.reply.rewind(0);
  session.held.release();
  protocol::RequestParser parser;
  do {
    batch_.start(executor_, session, requests, parser);
    const server::LogGuard::Pipeline pipeline(executor_.log_guard, session.held,
                                              batch_.requests().size());
    for (const server::Batch::Request& request : batch_.requests()) {
      requests.remove_prefix(request.bytes);
      if (request.word_count == 0) continue;
      executor_.serve(session, request.row, batch_.words(request));
      if (!session.waiter()) continue;
      session.waiter()->time_out();
      session.waiter()->collect(session);
      session.set_waiter(nullptr);
    }
  } while (!batch_.requests().empty() && !requests.empty());
  return session.reply.buffer().view();
}

std::vector<std::string> InProcessClient::operator()(const Command& words) {
  protocol::ReplyReader reader(run(encode(words)));
  std::vector<std::string> strings;
  collect_strings(reader, strings);
  return strings;
}

}  // namespace cairn::test
