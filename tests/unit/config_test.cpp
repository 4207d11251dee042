#include <algorithm>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "server/config/config_error.hpp"
#include "server/config/cores.hpp"
#include "server/config/directives.hpp"
#include "server/config/loader.hpp"
#include "server/config/text_file.hpp"
#include "support/test.hpp"

namespace cairn::test {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using server::Loader;
using server::Settings;
using Strings = std::vector<std::string>;

Loader load(std::string_view text) {
  const TempDir dir;
  write_file(dir / "test.conf", text);
  Loader loader;
  loader.read_file(dir / "test.conf");
  return loader;
}

std::map<std::string_view, std::string> printed(const Settings& settings) {
  std::map<std::string_view, std::string> values;
  for (const auto& directive : server::directives()) {
    if (directive.value.print) values[directive.name] = directive.value.print(settings);
  }
  return values;
}

// The value that `name value` leaves, as CONFIG GET would give it.
std::string value_of(const std::string& name, const std::string& value) {
  return printed(load(name + ' ' + value).settings()).at(name);
}

std::string error_of(const auto& action) {
  try {
    action();
  } catch (const server::ConfigError& error) {
    return error.what();
  }
  return "no error";
}

std::string file_error(std::string_view text) {
  return error_of([&] { load(text); });
}

// Each code unit as its bytes, low ones first or last.
template <class Unit>
std::string bytes_of(std::basic_string_view<Unit> text, bool big_endian) {
  std::string bytes;
  for (const Unit unit : text) {
    for (std::size_t i = 0; i < sizeof unit; ++i) {
      bytes += static_cast<char>(unit >> 8 * (big_endian ? sizeof unit - 1 - i : i));
    }
  }
  return bytes;
}

}  // namespace

TEST_CASE("every directive has its own name and reads back its default") {
  std::set<std::string_view> names;
  const Settings defaults;
  Settings settings;
  for (const auto& directive : server::directives()) {
    CHECK(names.insert(directive.name).second);
    CHECK(server::find_directive(directive.name) == &directive);
    if (directive.value.print) directive.value.parse(settings, directive.value.print(defaults));
  }
  CHECK(printed(settings) == printed(defaults));
  CHECK(server::find_directive("") == nullptr);
}

TEST_CASE("the shipped cairn.conf shows every directive and marks the live ones") {
  const auto lines = server::read_lines(source_path("conf/cairn.conf"));
  for (const auto& directive : server::directives()) {
    CAPTURE(directive.name);
    const auto start = std::string(directive.name) + ' ';
    auto line = std::ranges::find_if(lines, [&](const std::string& text) {
      return text.starts_with(start) || text.starts_with("# " + start);
    });
    REQUIRE(line != lines.end());
    while (!(line - 1)->empty()) --line;  // to the start of its paragraph
    CHECK(line->starts_with("# [live]") == (directive.change == server::Change::live));
  }
}

TEST_CASE("the shipped cairn.conf keeps the defaults but for listening on loopback") {
  Loader loader;
  loader.read_file(source_path("conf/cairn.conf"));
  CHECK(printed(loader.settings()) == printed({.bind = {"127.0.0.1", "-::1"}}));
  CHECK(loader.settings().loadmodule.empty());
  CHECK(loader.warnings().empty());
}

TEST_CASE("sizes and durations take units and refuse overflow") {
  CHECK(value_of("txn-scratch-max", "1kb") == "1024");
  CHECK(value_of("txn-scratch-max", "2K") == "2000");
  CHECK(value_of("txn-scratch-max", "3m") == "3000000");
  CHECK(value_of("txn-scratch-max", "8Gb") == "8589934592");
  CHECK(value_of("txn-time-limit", "250") == "250");
  CHECK(value_of("txn-time-limit", "250ms") == "250");
  CHECK(value_of("txn-time-limit", "2S") == "2000");

  for (const auto* size : {"1k", "17179869185gb", "99999999999999999999"}) {
    CHECK_THAT(file_error("txn-scratch-max "s + size), Contains("must be between 1024 and"));
  }
  for (const auto* size : {"1.5mb", "-1", "mb", "1tb", "\"\""}) {
    CHECK_THAT(file_error("txn-scratch-max "s + size), Contains("must be a memory value"));
  }
  CHECK_THAT(file_error("txn-time-limit 1m"), Contains("must be a duration"));
  CHECK_THAT(file_error("txn-time-limit 2147484s"), Contains("must be between 0 and"));
}

TEST_CASE("a directive accepts its limit and refuses one more") {
  const std::map<std::string, int> limits{
      {"port", 65535}, {"threads", 256}, {"databases", 1024}, {"txn-max-depth", 1000}};
  for (const auto& [name, limit] : limits) {
    CHECK(value_of(name, std::to_string(limit)) == std::to_string(limit));
    CHECK_THAT(file_error(name + ' ' + std::to_string(limit + 1)), Contains("must be between"));
  }
  CHECK(load("unixsocketperm 770").settings().unixsocketperm == 0770);
  CHECK_THAT(file_error("unixsocketperm 1000"), Contains("between 0 and 777"));
  CHECK_THAT(file_error("unixsocketperm 778"), Contains("octal"));
  CHECK_THAT(file_error("bind a b c d e f g h i j k l m n o p q"), Contains("Too many"));
  CHECK_THAT(file_error(R"(logfile "a\x00b")"), Contains("NUL"));
}

TEST_CASE("a directive that Cairn cannot honour is refused with the reason") {
  CHECK(file_error("hz 100\nactive-defrag-ignore-bytes 1mb") == "no error");
  CHECK_THAT(file_error("tls-auth-clients-user CN"), Contains("logs nobody in"));
  CHECK_THAT(file_error("bind-source-addr 10.0.0.1"), Contains("the system chooses"));
  CHECK_THAT(file_error("hz fast"), Contains("hz"));
}

TEST_CASE("a configuration file takes comments and quotes in any letter case") {
  const auto settings = load(R"(
    # it's a comment
    PORT 1
    Port	2
    LogLevel WARNING
    requirepass "a \"b\"\x00 #c"
    bind "127.0.0.1 ::1"
    loadmodule "my plugin.so"
    loadmodule b.so 'one arg' "")")
                            .settings();
  CHECK(settings.port == 2);
  CHECK(settings.loglevel == server::LogLevel::warning);
  CHECK(settings.requirepass == "a \"b\"\0 #c"s);
  CHECK(settings.bind == Strings{"127.0.0.1", "::1"});
  CHECK(settings.loadmodule == std::vector<Strings>{{"my plugin.so"}, {"b.so", "one arg", ""}});
}

TEST_CASE("a configuration file reads the same from any editor") {
  Strings files{"port 7\r\nrequirepass é🔑\r\n", "port 7\rrequirepass é🔑",
                "\uFEFFport 7\n\uFEFFrequirepass é🔑\n"};
  const std::u16string_view utf16 = u"\uFEFFport 7\r\nrequirepass é🔑\r\n";
  const std::u32string_view utf32 = U"\uFEFFport 7\r\nrequirepass é🔑\r\n";
  for (const bool big_endian : {false, true}) {
    for (const std::size_t skipped_marks : {0, 1}) {
      files.push_back(bytes_of(utf16.substr(skipped_marks), big_endian));
      files.push_back(bytes_of(utf32.substr(skipped_marks), big_endian));
    }
  }
  for (const auto& file : files) {
    const auto loader = load(file);
    CHECK(loader.settings().port == 7);
    CHECK(loader.settings().requirepass == "é🔑");
    CHECK(loader.warnings().empty());
  }
}

TEST_CASE("a directive in a legacy code page keeps its bytes and gets a warning") {
  const auto loader = load("# caf\xE9\nrequirepass caf\xE9\n");
  CHECK(loader.settings().requirepass == "caf\xE9");
  REQUIRE(loader.warnings().size() == 1);
  CHECK_THAT(loader.warnings()[0], Contains("test.conf:2 is not UTF-8"));
}

TEST_CASE("a file that is no configuration is refused with the cause") {
  const TempDir dir;
  CHECK_THAT(error_of([&] { Loader().read_file(dir / "no.conf"); }),
             Contains("no.conf': No such file"));
  CHECK_THAT(error_of([&] { Loader().read_file(dir.path()); }), Contains("Is a directory"));
  CHECK_THAT(file_error("port 1\n\0\0"s), Contains("not a text file"));
  CHECK_THAT(file_error("\xFF\xFEp\0o"s), Contains("UTF-16"));
  CHECK(file_error(std::string(server::kMaxTextFileSize, '#')) == "no error");
  CHECK_THAT(file_error(std::string(server::kMaxTextFileSize + 1, '#')), Contains("than 4 MiB"));
}

TEST_CASE("a bad line is named by file and number with its cause") {
  CHECK_THAT(file_error("# one\r\n\r\nport x\r\n"),
             Contains("test.conf:3: port: argument couldn't be parsed into an integer"));
  CHECK_THAT(file_error("port"), Contains("needs a value"));
  CHECK_THAT(file_error("bind"), Contains("needs a value"));
  CHECK_THAT(file_error("port 1 # mine"), Contains("a comment needs a line of its own"));
  CHECK_THAT(file_error("prot 1"), Contains("unknown directive 'prot'; did you mean 'port'?"));
  CHECK_THAT(file_error("TXN_TIME_LIMIT 1"), Contains("did you mean 'txn-time-limit'?"));
  CHECK_THAT(file_error("zebra 1"), Contains("unknown directive 'zebra'") && !Contains("mean"));
}

TEST_CASE("a configuration error never shows the password") {
  for (const auto* line : {"requirepass hunter2 hunter2", "requirepass \"hunter2",
                           "requirepas hunter2", "requirepass=hunter2", "requirepass'hunter2",
                           "requirepass\"hunter2\"", "requirepass\u00A0hunter2"}) {
    CHECK_THAT(file_error(line), Contains("requirepass") && !Contains("hunter2"));
  }
}

TEST_CASE("include reads files in place and in alphabetical order") {
  const TempDir dir;
  write_file(dir / "b.conf", "port 3");
  write_file(dir / "a.conf", "port 2\ntimeout 2\nthreads 2");
  const auto settings =
      load("port 1\ninclude " + dir / "*.conf" + "\ninclude " + dir / "no/*" + "\ntimeout 4")
          .settings();
  CHECK(settings.port == 3);
  CHECK(settings.threads == 2);
  CHECK(settings.timeout == 4s);

  write_file(dir / "bad", "\nport x");
  CHECK_THAT(file_error("include " + dir / "bad"),
             Contains("test.conf:1: include: " + dir / "bad:2: port:"));
  CHECK_THAT(file_error("include " + dir / "missing"), Contains("No such file"));
}

TEST_CASE("includes that loop or multiply are refused") {
  const TempDir dir;
  write_file(dir / "loop", "include " + dir / "loop");
  CHECK_THAT(file_error("include " + dir / "loop"), Contains("nested more than 16 deep"));

  write_file(dir / "empty", "");
  std::string many;
  for (std::size_t i = 0; i < Loader::kMaxFiles; ++i) many += "include " + dir / "empty\n";
  CHECK_THAT(file_error(many), Contains("more than 1000 files"));
}

TEST_CASE("a variable is taken whole unless its directive is a list") {
  Loader loader;
  for (const auto* variable : {"CAIRN_REQUIREPASS= a=\"b c", "CAIRN_BIND=127.0.0.1 -::1",
                               "CAIRN_LOADMODULE=a.so 'x y'", "CAIRN_SAVE=", "PORT=x"}) {
    loader.read_variable(variable);
  }
  CHECK(loader.settings().requirepass == " a=\"b c");
  CHECK(loader.settings().bind == Strings{"127.0.0.1", "-::1"});
  CHECK(loader.settings().loadmodule == std::vector<Strings>{{"a.so", "x y"}});
  CHECK(loader.warnings().empty());
}

TEST_CASE("resolving puts relative files inside dir and may be repeated") {
  const TempDir dir;
  const auto settings =
      resolved(Settings{.dir = dir / ".", .pidfile = "/run/pid", .logfile = "log"});
  CHECK(settings.logfile == settings.dir + "/log");
  CHECK(settings.pidfile == "/run/pid");
  CHECK(settings.unixsocket.empty());
  CHECK(settings.threads == std::min(server::usable_cores(), server::kMaxThreads));
  CHECK(settings.plugin_dir.ends_with("/lib/cairn"));
  CHECK(printed(resolved(settings)) == printed(settings));

  write_file(dir / "file", "");
  CHECK_THAT(error_of([&] { resolved(Settings{.dir = dir / "file"}); }),
             StartsWith("dir: ") && Contains("Not a directory"));
}

TEST_CASE("the tightest control group quota limits the cores") {
  const TempDir root;
  CHECK_FALSE(server::cgroup_core_quota(root.path()).has_value());

  write_file(root / "proc/self/cgroup", "0::/pod/app\n");
  write_file(root / "sys/fs/cgroup/pod/app/cpu.max", "max 100000\n");
  CHECK_FALSE(server::cgroup_core_quota(root.path()).has_value());
  write_file(root / "sys/fs/cgroup/cpu.max", "800000 100000\n");
  write_file(root / "sys/fs/cgroup/pod/cpu.max", "250000 100000\n");
  CHECK(server::cgroup_core_quota(root.path()) == 3U);

  write_file(root / "proc/self/cgroup", "5:cpuset:/x\n4:cpu,cpuacct:/docker/abc\n");
  write_file(root / "sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
  write_file(root / "sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1\n");
  CHECK_FALSE(server::cgroup_core_quota(root.path()).has_value());
  write_file(root / "sys/fs/cgroup/cpu/cpu.cfs_quota_us", "50000\n");
  CHECK(server::cgroup_core_quota(root.path()) == 1U);
}

}  // namespace cairn::test
