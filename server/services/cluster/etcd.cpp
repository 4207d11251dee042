#include "server/services/cluster/etcd.hpp"

#include <openssl/evp.h>

#include <algorithm>
#include <set>
#include <utility>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "protocol/numbers.hpp"

namespace cairn::server {
namespace {

using Json = nlohmann::json;

// Far above a record of the largest cluster, even in base64.
constexpr std::size_t kLongestEtcdMessage = 64 << 20;
constexpr int kKeysPerPage = 256;

// gRPC's status codes
constexpr int kUnknownStatus = 2;
constexpr int kDeadlineExceeded = 4;
constexpr int kInternalStatus = 13;
constexpr int kUnavailable = 14;
constexpr int kUnauthenticated = 16;

struct TokenExpired {};

const unsigned char* bytes_of(const std::string& text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

std::string to_base64(const std::string& text) {
  std::string coded(((text.size() + 2) / 3 * 4) + 1, '\0');
  coded.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(coded.data()), bytes_of(text),
                               static_cast<int>(text.size())));
  return coded;
}

// The gateway leaves out a field that is empty or 0, and writes 64-bit numbers as strings.
std::string bytes_in(const Json& object, const char* field) {
  const std::string coded = object.value(field, "");
  std::string text(coded.size(), '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(text.data()), bytes_of(coded),
                                   static_cast<int>(coded.size()));
  const std::size_t padding = coded.size() - (coded.find_last_not_of('=') + 1);
  if (std::cmp_less(size, padding)) throw EtcdError("its answer has bad base64", true);
  text.resize(size - padding);
  return text;
}

std::int64_t number_in(const Json& object, const char* field) {
  return protocol::parse_integer(object.value(field, "0")).value_or(0);
}

Revision revision_of(const Json& answer) {
  return number_in(answer.at("header"), "revision");
}

Etcd::Entry to_entry(const Json& pair) {
  return {bytes_in(pair, "key"), bytes_in(pair, "value"), number_in(pair, "mod_revision"),
          number_in(pair, "lease")};
}

Json range_of(std::string prefix) {
  const std::string first = to_base64(prefix);
  while (prefix.ends_with('\xff')) prefix.pop_back();
  // A single zero byte stands for the end of all keys.
  prefix.empty() ? prefix.push_back('\0') : void(++prefix.back());
  return {{"key", first}, {"range_end", to_base64(prefix)}};
}

Json comparisons_for(const std::vector<Etcd::Condition>& conditions) {
  Json all = Json::array();
  for (const auto& [key, revision] : conditions) {
    all.push_back(
        {{"key", to_base64(key)}, {"target", "MOD"}, {"mod_revision", std::to_string(revision)}});
  }
  return all;
}

// A stream wraps each answer, and each error, in one more object.
Json unwrap(Json message) {
  const auto result = message.find("result");
  if (result != message.end()) return std::move(*result);
  if (!message.contains("error") && !message.contains("code")) return message;
  const bool is_wrapped = message.contains("error") && message["error"].is_object();
  const Json& error = is_wrapped ? message["error"] : message;
  const int code = error.value("grpc_code", error.value("code", kUnknownStatus));
  if (code == kUnauthenticated) throw TokenExpired{};
  const bool is_open = code == kUnknownStatus || code == kDeadlineExceeded ||
                       code == kInternalStatus || code == kUnavailable;
  throw EtcdError(fmt::format("{:.200}", error.value("message", "it has refused")), is_open);
}

}  // namespace

Etcd::Etcd(const ClusterSettings& settings, const Alarm& alarm, EtcdTraffic& traffic)
    : settings_(settings), traffic_(traffic), http_(settings, alarm) {}

// To one member. Returns false if the time ran out in the middle of the answer.
bool Etcd::send(std::string_view path, const Json& request, std::chrono::milliseconds time,
                OnMessage on_message) {
  // Without the first header, a member that is cut off from the others would stay silent.
  HttpClient::Request post{.url = fmt::format("{}/v3/{}", settings_.etcd[member_], path),
                           .headers = {"Grpc-Metadata-Hasleader: true"},
                           .body = request.dump(-1, ' ', false, Json::error_handler_t::replace),
                           .connect_timeout = timeout,
                           .timeout = time};
  if (!token_.empty()) post.headers.push_back("Authorization: " + token_);
  ++traffic_.requests;
  traffic_.bytes_sent += post.body.size();

  std::string unread;
  const auto take = [&](std::string_view line) {
    try {
      return on_message(unwrap(Json::parse(line)));
    } catch (const Json::exception&) {
      throw EtcdError(fmt::format("its answer is not etcd's: {:.100}", line), true);
    }
  };
  bool wants_more = true;
  const bool is_whole = http_.post(post, [&](std::string_view bytes) {
    traffic_.bytes_received += bytes.size();
    for (std::size_t end = 0; wants_more && (end = bytes.find('\n')) != std::string_view::npos;) {
      wants_more = take(std::exchange(unread, {}).append(bytes.substr(0, end)));
      bytes.remove_prefix(end + 1);
    }
    unread += bytes;
    if (unread.size() > kLongestEtcdMessage) throw EtcdError("its answer has no end", true);
    return wants_more;
  });
  if (is_whole && wants_more && !unread.empty()) take(unread);
  return is_whole;
}

void Etcd::log_in() {
  token_.clear();
  const Json login{{"name", settings_.etcd_user}, {"password", settings_.etcd_password}};
  try {
    send("auth/authenticate", login, timeout, [this](const Json& answer) {
      token_ = answer.at("token").get<std::string>();
      return true;
    });
  } catch (const EtcdError& error) {
    throw EtcdError(error.what(), false);
  }
}

bool Etcd::stream(std::string_view path, const Json& request, std::chrono::milliseconds time,
                  OnMessage on_message) {
  const std::size_t members = settings_.etcd.size();
  // Each member's, since one that is down would hide another's refusal of the password.
  std::set<std::string> causes;
  std::size_t failures = 0;
  bool has_new_token = false;
  for (member_ = traffic_.member;;) {
    try {
      if (token_.empty() && !settings_.etcd_user.empty()) log_in();
      return send(path, request, time, on_message);
    } catch (const TokenExpired&) {
      token_.clear();
      if (std::exchange(has_new_token, true)) throw EtcdError("it takes no token", false);
    } catch (const EtcdError& error) {
      causes.insert(fmt::format("{}: {}", settings_.etcd[member_], error.what()));
      token_.clear();  // which a change of users or roles may have outdated
      std::size_t failed = std::exchange(member_, (member_ + 1) % members);
      traffic_.member.compare_exchange_strong(failed, member_);
      if (error.may_have_arrived || ++failures == members)
        throw EtcdError(fmt::format("{}", fmt::join(causes, "; ")), error.may_have_arrived);
    }
  }
}

Json Etcd::call(std::string_view path, const Json& request) {
  Json answer;
  stream(path, request, timeout, [&](const Json& message) {
    revision_of(answer = message);
    return true;
  });
  if (answer.is_null()) throw EtcdError(settings_.etcd[member_] + ": it has not answered", true);
  return answer;
}

std::optional<Etcd::Entry> Etcd::get(const std::string& key) {
  const Json answer = call("kv/range", {{"key", to_base64(key)}});
  return answer.contains("kvs") ? std::optional(to_entry(answer["kvs"].at(0))) : std::nullopt;
}

bool Etcd::holds(const Condition& condition) {
  return call("kv/txn", {{"compare", comparisons_for({condition})}}).value("succeeded", false);
}

Etcd::Listing Etcd::list(const std::string& prefix) {
  Listing listing;
  Json request = range_of(prefix);
  request["limit"] = kKeysPerPage;
  while (true) {
    const Json page = call("kv/range", request);
    for (const Json& pair : page.value("kvs", Json::array()))
      listing.entries.push_back(to_entry(pair));
    if (listing.revision == 0) listing.revision = revision_of(page);
    if (!page.value("more", false) || listing.entries.empty()) return listing;
    request["key"] = to_base64(listing.entries.back().key + '\0');
    request["revision"] = std::to_string(listing.revision);
  }
}

std::optional<Revision> Etcd::put_if(const std::vector<Condition>& conditions,
                                     const std::string& key, const std::string& value,
                                     LeaseId lease) {
  const Json put{
      {"key", to_base64(key)}, {"value", to_base64(value)}, {"lease", std::to_string(lease)}};
  const Json answer = call("kv/txn", {{"compare", comparisons_for(conditions)},
                                      {"success", Json::array({{{"request_put", put}}})}});
  return answer.value("succeeded", false) ? std::optional(revision_of(answer)) : std::nullopt;
}

Etcd::Lease Etcd::grant(std::chrono::seconds time) {
  const Json answer = call("lease/grant", {{"TTL", time.count()}});
  return {number_in(answer, "ID"), std::chrono::seconds(number_in(answer, "TTL"))};
}

std::chrono::seconds Etcd::renew(LeaseId lease) {
  const Json answer = call("lease/keepalive", {{"ID", std::to_string(lease)}});
  return std::chrono::seconds(std::max<std::int64_t>(number_in(answer, "TTL"), 0));
}

void Etcd::revoke(LeaseId lease) {
  call("lease/revoke", {{"ID", std::to_string(lease)}});
}

bool Etcd::watch(const std::string& prefix, Revision revision, std::chrono::milliseconds time,
                 absl::FunctionRef<void(const Entry&)> on_change) {
  Json range = range_of(prefix);
  range["start_revision"] = std::to_string(revision + 1);
  // Only the time ends a watch that is in order.
  return !stream("watch", {{"create_request", range}}, time, [&](const Json& message) {
    // A store that was emptied or restored would take the revision for one that is yet to come.
    if (message.value("canceled", false) || revision_of(message) < revision) return false;
    for (const Json& event : message.value("events", Json::array())) {
      Entry entry = to_entry(event.at("kv"));
      entry.is_deleted = event.value("type", "") == "DELETE";
      on_change(entry);
    }
    return true;
  });
}

}  // namespace cairn::server
