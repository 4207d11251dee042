#include "server/execution/procedures.hpp"

#include "server/execution/dispatcher.hpp"
#include "server/execution/refusals.hpp"

namespace cairn::server {

protocol::Failure Procedures::run(const plugins::Registration& custom, Args args,
                                  protocol::Reply& reply) {
  const txn::Override inside(request_.in_procedure, true);
  const plugins::RunningCall::Scope running(request_.session->procedure, *custom.label);
  return runner_.run(custom, args, reply, limits());
}

void Procedures::run_again(const plugins::Registration& custom, Args args, protocol::Reply& reply) {
  const txn::Override inside(request_.in_procedure, true);
  const plugins::RunningCall::Scope running(request_.session->procedure, *custom.label);
  runner_.run_again(custom, args, reply, limits());
}

plugins::Limits Procedures::limits() const {
  return {settings_->txn_time_limit, settings_->txn_scratch_max, settings_->txn_max_depth,
          request_.session->procedure};
}

protocol::Failure Procedures::call(protocol::Words words, plugins::Access access,
                                   protocol::Reply& reply) {
  const CanonicalRequest request(router_.find(words), words);
  const Route route = router_.route(request.row, request.words);
  if (!route.row.may_be_nested()) throw not_from_procedure(route.row);
  if (access == plugins::Access::read && route.row.has(kWrite | kContainer | kPubSub)) {
    throw only_reads_allowed(words[0]);
  }
  return dispatcher_.run(route, request.words, reply);
}

}  // namespace cairn::server
