#pragma once

#include <memory>
#include <mutex>
#include <string_view>
#include <vector>

#include "protocol/words.hpp"
#include "server/clients/sessions/pubsub.hpp"
#include "storage/key.hpp"

namespace cairn::server {

class CommandTable;
class Gate;

// The clients that have sent MONITOR. Any thread may call it.
class Monitors {
 public:
  Monitors(Gate& gate, const CommandTable& commands) : gate_(gate), commands_(commands) {}

  void add(Session& session);
  void show(storage::Db db, std::string_view source, protocol::Words request,
            DeliveryOptions delivery);

 private:
  Gate& gate_;
  const CommandTable& commands_;
  std::mutex mutex_;
  std::vector<std::weak_ptr<Session>> sessions_;
};

}  // namespace cairn::server
