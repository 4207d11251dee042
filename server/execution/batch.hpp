#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "protocol/heap.hpp"
#include "protocol/request_parser.hpp"
#include "protocol/words.hpp"
#include "txn/lock_set.hpp"

namespace cairn::server {

struct Command;
class CommandTable;
class Executor;
class Session;

// The next few requests of a pipeline, parsed in place, so that the cache misses on their keys can
// overlap before any of them runs.
//
//   batch.start(executor, session, input, parser);
//   for (const Batch::Request& request : batch.requests()) run(request.row, batch.words(request));
//
// Each thread has one.
class Batch {
 public:
  struct Request {
    std::size_t first_word = 0;
    std::size_t word_count = 0;  // 0 for a blank line
    std::size_t bytes = 0;
    const Command* row = nullptr;  // null for a plugin's command or an unknown one
  };

  explicit Batch(const CommandTable& commands) : commands_(commands) {}

  // Refreshes the executor's settings, parses a client's next requests, and prefetches their keys.
  void start(Executor& executor, const Session& session, std::string_view input,
             protocol::RequestParser& parser);

  // Throws ProtocolError only if the first request is malformed. A later bad request ends the
  // batch, so that the requests before it get to run.
  void parse(std::string_view input, protocol::RequestParser& parser,
             const protocol::RequestLimits& limits);
  void prefetch(txn::LockSet& locks, storage::Db db);

  std::span<const Request> requests() const { return requests_; }
  protocol::Words words(const Request& request) const {
    return {words_.views.data() + request.first_word, request.word_count};
  }

 private:
  void follow_renamings();

  const CommandTable& commands_;
  protocol::ParsedWords words_;
  std::vector<Request> requests_;
  std::vector<storage::Key> keys_;
  heap::Overhead memory_;
  heap::Charge words_charge_{&memory_};
};

}  // namespace cairn::server
