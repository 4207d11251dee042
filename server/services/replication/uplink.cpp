#include "server/services/replication/uplink.hpp"

#include <thread>
#include <utility>

#include <fmt/core.h>

#include "protocol/numbers.hpp"
#include "server/clients/acl/access.hpp"
#include "server/clients/sessions/clients.hpp"
#include "server/journal/feed.hpp"
#include "server/process/log.hpp"
#include "server/services/persistence/append_log.hpp"
#include "server/services/persistence/replayer.hpp"
#include "server/services/replication/registration_check.hpp"
#include "server/services/replication/spool.hpp"
#include "server/table/command_table.hpp"
#include "server/table/slot_map.hpp"
#include "server/transport/tls.hpp"
#include "storage/pages.hpp"

namespace cairn::server {
namespace {

using namespace std::chrono_literals;
using protocol::equals_ignoring_case;

constexpr std::size_t kIdSize = 40;

std::runtime_error unexpected(std::string_view to, std::string_view line) {
  return std::runtime_error(fmt::format("it answered {} with: {:.256}", to, line));
}

}  // namespace

Uplink::Uplink(const ReplicationWiring& server, HostAndPort primary, Replayer& replayer,
               RegistrationCheck& registrations, OnFailure on_failure)
    : Session(server.clients.next_id(),
              {.address = fmt::format("{}:{}", primary.host, primary.port)},
              *server.access.users.get()),
      server_(server),
      primary_(std::move(primary)),
      replayer_(replayer),
      registrations_(registrations),
      on_failure_(std::move(on_failure)),
      batch_(server.commands) {
  role = Role::primary;
}

void Uplink::cancel() {
  kill();
  const std::lock_guard lock(applying_);
}

std::unique_lock<std::mutex> Uplink::begin_applying() {
  std::unique_lock lock(applying_);
  if (killed()) throw std::runtime_error("it was cancelled");
  return lock;
}

void Uplink::send(const std::vector<std::string>& request) {
  protocol::Reply resp;
  resp.bulks(request);
  link_->send(resp.buffer().view());
}

// Skips empty lines, which a primary sends as keep-alives while it prepares a snapshot.
std::string Uplink::next_line() {
  std::string line;
  while (line.empty()) line = link_->read_line();
  last_active = storage::coarse_now();
  return line;
}

std::string Uplink::ask(const std::vector<std::string>& request) {
  send(request);
  return next_line();
}

// Redis and Valkey acknowledge a command that has failed, as one does that they do not have. Only
// their INFO tells of it. If the user may not read that, the failover goes on.
void Uplink::check_successor() {
  const std::string header = ask({"INFO", "server", "stats"});
  const auto size =
      header.starts_with('$') ? protocol::parse_integer(header.substr(1)) : std::nullopt;
  std::string failures = "0";
  bool is_cairn = false;  // which reports divergence by itself, and counts what it has mended too
  for (std::int64_t left = size ? *size + 2 : 0; left > 0;) {
    constexpr std::string_view kField = "unexpected_error_replies:";
    const std::string line = link_->read_line();
    left -= std::ssize(line) + 2;
    if (line.starts_with(kField)) failures = line.substr(kField.size());
    is_cairn = is_cairn || line.starts_with("cairn_version:");
  }
  if (failures == "0" || is_cairn) return;
  throw std::runtime_error(fmt::format(
      "it lacks writes, having failed {:.20} of the commands that it was sent. Its log names them: "
      "deadlines on fields need Redis 7.4 or Valkey 9, and XADD IDMP and XNACK need Redis 8.8",
      failures));
}

// The snapshot and the stream may need the primary's plugins, for their types of value.
void Uplink::ask_for_manifest() {
  if (!server_.settings.get()->replica_follows_plugins) return;
  const std::string header = ask({"REPLCONF", "get-manifest", "1"});
  const auto size =
      header.starts_with('$') ? protocol::parse_integer(header.substr(1)) : std::nullopt;
  if (!size || *size < 0) return;  // it is no Cairn, or an old one
  protocol::Buffer& input = link_->input();
  const std::size_t bytes = static_cast<std::size_t>(*size) + 2;
  while (input.size() < bytes) link_->receive();
  registrations_.hear(input.view().substr(0, *size));
  input.consume(bytes);
  registrations_.tend();
  has_asked_for_manifest_ = true;
}

// A new manifest may come later in the stream than the first command that needs it. Reconnecting
// gets it at once, and the stream then goes on from here.
void Uplink::check_known(std::span<const protocol::Words> commands) {
  const auto is_known = [this](protocol::Words command) { return replayer_.knows(command); };
  if (!has_asked_for_manifest_ || has_diverged_ || std::ranges::all_of(commands, is_known)) return;
  if (registrations_.is_first_miss_at(server_.feed.backlog.offset()))
    throw std::runtime_error("it has a new command, so this replica reconnects to get its plugins");
}

bool Uplink::handshake(Takeover takeover) {
  const auto settings = server_.settings.get();
  link_.emplace(primary_.host, primary_.port, settings->repl_timeout,
                settings->tls.replication ? server_.tls.get()->client.get() : nullptr, &alarm_);
  if (const std::vector<std::string> login = login_at_peers(*settings); !login.empty()) {
    if (const std::string answer = ask(login); answer != "+OK") {
      // Show only the error code: the rest may echo the password.
      throw unexpected("AUTH", answer.substr(0, answer.find(' ')));
    }
  }

  if (takeover == Takeover::checked) check_successor();
  // Another server may have got the primary's address, and its data must not replace this one's.
  if (!primary_.node_id.empty()) {
    const std::string answer = ask({"REPLCONF", "cluster-primary", primary_.node_id,
                                    "cluster-replica", server_.placement.node_id});
    if (answer != "+OK") throw unexpected("the question for its id", answer);
  }

  // Errors are ignored: an old primary may not know these REPLCONF options, and works without them.
  const int own_port =
      settings->tls.replication && settings->tls.port != 0 ? settings->tls.port : settings->port;
  const int port =
      settings->replica_announce_port != 0 ? settings->replica_announce_port : own_port;
  ask({"REPLCONF", "listening-port", std::to_string(port)});
  if (!settings->replica_announce_ip.empty())
    ask({"REPLCONF", "ip-address", settings->replica_announce_ip});
  // Valkey sends its newest format only to a replica of its own version. That option is last, since
  // Redis refuses it, having taken those before it.
  ask({"REPLCONF", "capa", "eof", "capa", "psync2", "capa", "cairn", "capa", "cairn-manifest",
       "version", "9.1.0"});

  ask_for_manifest();

  const Backlog::History history = server_.feed.backlog.history();
  std::vector<std::string> request{"PSYNC", "?", "-1"};
  if (history.is_active) request = {"PSYNC", history.id, std::to_string(history.offset + 1)};
  if (takeover != Takeover::none) request.emplace_back("FAILOVER");
  may_have_cost_a_snapshot_ = true;
  const std::string answer = ask(request);
  // Redis answers ERR when it could not fork. LOADING, NOAUTH and the like cost the primary
  // nothing.
  may_have_cost_a_snapshot_ = answer.starts_with("+FULLRESYNC") || answer.starts_with("-ERR");
  const auto words = protocol::split_words(answer).value_or(std::vector<std::string>());

  if (!words.empty() && words[0] == "+CONTINUE" && history.is_active) {
    const auto lock = begin_applying();
    if (words.size() > 1 && words[1] != history.id) server_.feed.backlog.rename(words[1]);
    db = history.db.value_or(0);
    server_.log.notice("Following {} from offset {}", peer.address, history.offset);
    return true;
  }
  const std::int64_t offset =
      words.size() == 3 ? protocol::parse_integer(words[2]).value_or(-1) : -1;
  if (offset < 0 || words[0] != "+FULLRESYNC" || words[1].size() != kIdSize)
    throw unexpected("PSYNC", answer);
  new_id_ = words[1];
  new_offset_ = offset;
  return false;
}

// The snapshot follows "$<size>", or in a diskless sync "$EOF:<mark>", and then ends with the mark.
void Uplink::receive_snapshot(Spool& file) {
  constexpr std::string_view kMarked = "$EOF:";
  const std::string header = next_line();
  const bool is_marked = header.starts_with(kMarked) && header.size() == kMarked.size() + kIdSize;
  const std::int64_t size = protocol::parse_integer(header.substr(1)).value_or(-1);
  if (!is_marked && (header[0] != '$' || size < 0))
    throw unexpected("the wait for its snapshot", header);

  for (protocol::Buffer& input = link_->input();; link_->receive()) {
    last_active = storage::coarse_now();
    std::size_t taken = std::min<std::uint64_t>(input.size(), size - file.size());
    std::size_t mark = std::string_view::npos;
    if (is_marked) {
      mark = input.view().find(header.substr(kMarked.size()));
      taken = std::min(mark, input.size() - std::min(input.size(), kIdSize));
    }
    file.append(input.view().substr(0, taken));
    input.consume(taken);
    replayer_.stats().primary_bytes_read += taken;
    if (mark != std::string_view::npos) return input.consume(kIdSize);
    if (std::cmp_equal(file.size(), size)) return;
  }
}

void Uplink::load_snapshot() {
  const auto settings = server_.settings.get();
  Spool file(settings->dir);
  receive_snapshot(file);

  auto next_keep_alive = storage::coarse_now() + 1s;
  const auto send_keep_alive = [&](std::size_t) {
    if (killed()) throw std::runtime_error("it was cancelled");
    if (storage::coarse_now() < next_keep_alive) return;
    next_keep_alive = storage::coarse_now() + 1s;
    link_->send("\n");
  };
  const auto catalog = server_.catalog.get();
  storage::rdb::Dataset data = storage::in_file("its snapshot", [&] {
    return storage::rdb::read_file(file.map(), {.databases = settings->databases,
                                                .limits = *settings,
                                                .uses = &server_.store.uses(),
                                                .progress = send_keep_alive,
                                                .types = catalog->types(),
                                                .sharding = server_.store.sharding()});
  });
  const std::int64_t selected =
      protocol::parse_integer(data.header.fields["repl-stream-db"]).value_or(0);
  db = std::clamp<std::int64_t>(selected, 0, static_cast<std::int64_t>(settings->databases) - 1);

  const auto lock = begin_applying();
  replayer_.install(data, [&] {
    server_.feed.backlog.start_over(new_id_, new_offset_, db);
    server_.feed.local_writes.clear();
    server_.append_log.restart_from_new_base();
  });
  server_.log.notice("Following {}, after a full sync of {} keys", peer.address, data.keys);
}

// Discards the backlog and the replication ID. Neither this server nor its replicas can then resume
// past the failed command, and no snapshot records an offset to resume from.
void Uplink::diverge() {
  if (!std::exchange(has_diverged_, true)) server_.feed.backlog.discard();
}

void Uplink::acknowledge() {
  if (has_diverged_) {
    // Redis ignores "DIVERGED 1", and sees only a replica whose lag keeps growing.
    if (std::exchange(has_told_primary_, true)) return;
    return send({"REPLCONF", "ACK", "0", "FACK", "0", "DIVERGED", "1"});
  }
  LogProgress& log = server_.log_progress;
  const Backlog::Offset offset = server_.feed.backlog.offset();
  if (log.syncs_always() && !log.writer().needs_base())
    log.writer().wait(storage::log::Stage::synced, log.position());
  if (log.is_on() && log.holds(pending_sync_.first)) {
    on_disk_ = log.holds(log.position()) ? offset : pending_sync_.second;
    pending_sync_ = {log.position(), offset};
  }
  send({"REPLCONF", "ACK", std::to_string(offset), "FACK", std::to_string(on_disk_)});
}

void Uplink::apply_stream() {
  last_active = storage::coarse_now();
  for (Clock::time_point next_acknowledgement;;) {
    const auto now = storage::coarse_now();
    if (now >= hang_up_at_) return;
    if (std::exchange(ack_requested_, false) || now >= next_acknowledgement) {
      acknowledge();
      heap::release_if_shrunk();
      next_acknowledgement = now + 1s;
    }
    registrations_.tend();
    constexpr Gate::Conditions kHoldsBack =
        Gate::kLogCongested | Gate::kSnapshotCongested | Gate::kPaused | Gate::kClosing;
    if (server_.gate.has(kHoldsBack) && !killed()) {
      last_active = now;
      std::this_thread::sleep_for(1ms);
    } else if (apply_batch() || link_->receive_within(250ms)) {
      last_active = now;
    } else if (now - last_active.get() > server_.settings.get()->repl_timeout) {
      throw std::runtime_error("it has been silent for longer than repl-timeout");
    }
  }
}

// Returns false if no whole command has arrived.
bool Uplink::apply_batch() {
  constexpr protocol::RequestLimits kNoLimits{std::numeric_limits<std::int64_t>::max() / 2};
  const auto lock = begin_applying();
  protocol::Buffer& input = link_->input();
  batch_.parse(input.view(), parser_, kNoLimits);
  batch_.prefetch(replayer_.locks(), db);
  replayer_.refresh();
  for (const Batch::Request& request : batch_.requests()) {
    const protocol::Words words = batch_.words(request);
    const std::string_view bytes = input.view().substr(0, request.bytes);
    const auto has = [&](Flags flag) { return request.row != nullptr && request.row->has(flag); };
    if (has(kRunsQueue)) {
      std::vector<protocol::Words> commands(multi_commands_.size());
      std::ranges::transform(multi_commands_, commands.begin(), &protocol::OwnedWords::words);
      apply(commands, std::exchange(multi_bytes_, {}).append(bytes));
      multi_commands_.clear();
    } else if (has(kStartsQueue) || !multi_bytes_.empty()) {
      multi_bytes_ += bytes;
      if (!has(kStartsQueue) && !words.empty()) multi_commands_.emplace_back(words);
    } else if (has(kReplicationControl) && words.size() == 3 && words[1] == "MANIFEST") {
      registrations_.hear(words[2]);  // it is no part of the stream, and has no offset
    } else if (has(kReplicationControl) || words.empty()) {
      ack_requested_ =
          ack_requested_ || (words.size() > 1 && equals_ignoring_case(words[1], "GETACK"));
      apply({}, bytes);
    } else {
      apply({&words, 1}, bytes);
    }
    input.consume(request.bytes);
    replayer_.stats().primary_bytes_read += request.bytes;
  }
  return !batch_.requests().empty();
}

void Uplink::apply(std::span<const protocol::Words> commands, std::string_view bytes) {
  check_known(commands);
  // Runs under the transaction's locks, so that a snapshot for a sub-replica gets the offset that
  // matches its data.
  const auto relay = [&](bool worked) {
    if (!worked) diverge();
    if (!has_diverged_) server_.feed.backlog.relay(bytes, db);
  };
  std::vector<std::string> errors;
  try {
    errors = replayer_.apply(*this, commands, relay);
  } catch (const std::exception& error) {
    // Some of the commands may have been applied, so a partial resync must not repeat them.
    diverge();
    errors = {fmt::format("a transaction fails with {}", error.what())};
  }
  for (const std::string& error : errors) {
    hang_up_at_ = on_failure_(error);
    ack_requested_ = true;
  }
}

}  // namespace cairn::server
