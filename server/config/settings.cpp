#include "server/config/settings.hpp"

#include <algorithm>
#include <filesystem>
#include <system_error>

#include <fmt/core.h>

#include "server/config/config_error.hpp"
#include "server/config/cores.hpp"

namespace cairn::server {
namespace {

namespace fs = std::filesystem;

fs::path existing_dir(const std::string& dir) {
  std::error_code error;
  auto path = fs::canonical(dir, error);
  if (!error && !fs::is_directory(path, error) && !error) {
    error = std::make_error_code(std::errc::not_a_directory);
  }
  if (error) throw ConfigError(fmt::format("dir: cannot use '{}': {}", dir, error.message()));
  return path;
}

// It need not exist: a server without plugins has no use for it.
fs::path absolute_plugin_dir(const std::string& plugin_dir) {
  if (!plugin_dir.empty()) return fs::absolute(plugin_dir);
  std::error_code error;
  const auto program = fs::read_symlink("/proc/self/exe", error);
  if (error) throw ConfigError("plugin-dir: it must be set where /proc/self/exe cannot be read");
  return program.parent_path().parent_path() / "lib/cairn";
}

void check_cluster(const Settings& settings) {
  const ClusterSettings& cluster = settings.cluster;
  if (!cluster.enabled && !cluster.etcd.empty())
    throw ConfigError("cluster-etcd: it needs cluster-enabled yes");
  if (!cluster.enabled) return;
  if (settings.replicaof)
    throw ConfigError("replicaof: it is not allowed in cluster mode; use CLUSTER REPLICATE");
  if (!cluster.etcd.empty() && settings.port == 0 && settings.tls.port == 0)
    throw ConfigError(
        "cluster-etcd: the other servers need a port or a tls-port to reach this one");
}

}  // namespace

std::vector<std::string> login_at_peers(const Settings& settings) {
  if (settings.masterauth.empty()) {
    // The servers of a cluster have the same password, or clients could not follow a redirect.
    if (!settings.cluster.enabled || settings.requirepass.empty()) return {};
    return {"AUTH", settings.requirepass};
  }
  if (settings.masteruser.empty()) return {"AUTH", settings.masterauth};
  return {"AUTH", settings.masteruser, settings.masterauth};
}

Settings resolved(Settings settings) {
  if (settings.threads == 0) settings.threads = std::min(usable_cores(), kMaxThreads);

  check_cluster(settings);
  if (settings.cluster.enabled) settings.databases = 1;

  // Redis changes into `dir`. Cairn may share its process, so it joins the paths instead.
  const auto dir = existing_dir(settings.dir);
  settings.dir = dir;
  TlsSettings& tls = settings.tls;
  for (auto* file : {&settings.logfile, &settings.pidfile, &settings.unixsocket, &settings.aclfile,
                     &settings.plugin_public_key, &tls.cert_file, &tls.key_file,
                     &tls.client_cert_file, &tls.client_key_file, &tls.ca_cert_file,
                     &tls.ca_cert_dir, &tls.dh_params_file, &settings.cluster.etcd_ca_cert_file,
                     &settings.cluster.etcd_cert_file, &settings.cluster.etcd_key_file}) {
    if (!file->empty()) *file = dir / *file;
  }

  settings.plugin_dir = absolute_plugin_dir(settings.plugin_dir);
  if (!settings.config_file.empty()) settings.config_file = fs::absolute(settings.config_file);
  return settings;
}

}  // namespace cairn::server
