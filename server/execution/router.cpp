#include "server/execution/router.hpp"

#include "server/execution/refusals.hpp"
#include "server/table/profile.hpp"
#include "server/table/type_commands.hpp"

namespace cairn::server {

Subject subject_of(const Route& route, protocol::Words request) {
  if (route.custom == nullptr) return {&route.row, route.row.name, route.row.categories, request};
  const Command* row = route.is_procedure() ? nullptr : &route.row;
  return {row, route.custom->name, categories_of(*route.custom), request};
}

Router::Router(const CommandTable& commands, const txn::Published<plugins::Catalog>& catalog)
    : commands_(commands), runtxp_(*commands.find("runtxp")), catalog_(catalog) {}

Route Router::route(const Command* row, protocol::Words request) const {
  if (row != nullptr) {
    if (!row->accepts(request.size())) throw protocol::wrong_arity(row->name);
    return {*row};
  }
  const plugins::Registration* custom = catalog_->find(request[0]);
  if (custom == nullptr) throw unknown_command(commands_, request);
  custom->check_count(request.size() - 1);
  return route_to(*custom);
}

std::optional<Route> Router::named(std::string_view name) const {
  if (const plugins::Registration* custom = catalog_->find(name)) return route_to(*custom);
  if (const Command* row = commands_.named(name)) return Route{*row};
  return std::nullopt;
}

Route Router::route_to(const plugins::Registration& custom) const {
  if (custom.type == nullptr) return {runtxp_, &custom};
  return {custom.only_reads() ? type_read_row() : type_write_row(), &custom};
}

}  // namespace cairn::server
