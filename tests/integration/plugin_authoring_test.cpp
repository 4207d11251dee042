// The tools of a plugin's author: the compiler's errors, the debugger, and the test kit.

#include <dlfcn.h>
#include <sys/stat.h>

#include <filesystem>
#include <set>
#include <sstream>

#include <cairn/testing.hpp>

#include "editions.hpp"

namespace cairn::test {
namespace {

// The file from which the process has mapped the plugin.
std::string mapped_path(const Process& process, std::string_view file) {
  std::istringstream maps(read_file("/proc/" + std::to_string(process.pid()) + "/maps"));
  for (std::string line; std::getline(maps, line);) {
    if (line.find(file) != std::string::npos) return line.substr(line.find('/'));
  }
  return "";
}

ServerOptions in_temporary(const TempDir& folder) {
  return {.flags = {"--plugin-dir", test_plugin_dir(), "--loadmodule", "tally.so"},
          .environment = {"TMPDIR=" + folder.path()}};
}

}  // namespace

TEST_CASE("each usual mistake in a class gets one compile error, which names it",
          "[no-sanitizer]") {
  const TempDir project;
  write_file(project / "mistakes.cpp", R"(
    #include <cairn/plugin.hpp>
    using namespace cairn;
    struct Prepared : TransactionProcedure { bool prepare(ReadApi&, Args) override { return true; } };
    struct NoBase { void main(Api&, Args, Reply&) {} };
    class PrivateBase : Procedure { void execute(Api&, Args, Reply&) override {} };
    struct WrongMain : Prepared { void main(Api&, Args) {} };
    struct ConstMain : Prepared { void main(Api&, Args, Reply&) const {} };
    struct WrongFinalize : Prepared { void finalize(Api&, Args, Reply&) {} };
    struct WrongPrepare : TransactionProcedure { bool prepare(Api&, Args) { return true; } };
    struct WrongUpdate : StringCommand { void update(StringValue, Args, Reply&) {} };
    struct NeedsFactory : Prepared { explicit NeedsFactory(int) {} };
    class HiddenMain : public Prepared { void main(Api&, Args, Reply&) override {} };
    struct Fine : Prepared { void main(Api&, Args, Reply&) noexcept override {} };
    struct Helped : StringCommand { void update(StringValue&, Args, Reply&) override {} void read(int); };
    template <class... T> void add_all(Plugin& plugin) { (plugin.add<T>("a", "a", 0), ...); }
    CAIRN_PLUGIN("mistakes", 1, plugin) {
      add_all<NoBase, PrivateBase, WrongMain, ConstMain, WrongFinalize, WrongPrepare, WrongUpdate,
              NeedsFactory, HiddenMain, Fine, Helped>(plugin);
      struct Unsaved { static Unsaved load(Decoder&) { return {}; } int bytes() const { return 1; } };
      plugin.add_type<Unsaved>("a", 1).reader("a", 1, [](Unsaved*, Args, Reply&) {});
    })");
  std::istringstream output(run({"g++", "-std=c++20", "-fsyntax-only", "-I",
                                 source_path("plugins/sdk"), project / "mistakes.cpp"})
                                .output);
  std::multiset<std::string> errors;
  const std::string_view mark = "error: static assertion failed: ";
  for (std::string line; std::getline(output, line);) {
    if (line.find("error:") == std::string::npos) continue;
    REQUIRE_THAT(line, Contains(std::string(mark)));
    errors.insert(line.substr(line.find(mark) + mark.size(), 20));
  }
  CHECK(errors == std::multiset<std::string>{"a command's class mu", "a command's class mu",
                                             "main would never run", "main would never run",
                                             "finalize would never", "a method is missing,",
                                             "neither read nor upd", "the class has no pub",
                                             "a value's class need", "a reader must take ("});
}

TEST_CASE("a plugin runs from a private file, which profilers can read and which then goes") {
  const TempDir temporary;
  const auto leave_behind = [&](const std::string& name, mode_t mode) {
    write_file(temporary / name + "/old.so", "");
    chmod((temporary / name).c_str(), mode);
    std::filesystem::last_write_time(
        temporary / name, std::filesystem::file_time_type::clock::now() - std::chrono::hours(1));
  };
  leave_behind("cairn-plugin-killed", S_IRWXU | S_ISVTX);
  leave_behind("cairn-plugin-source", S_IRWXU);
  {
    const ServerProcess server(in_temporary(temporary));
    const std::filesystem::path copy = mapped_path(server, "tally.so");
    CHECK_THAT(copy.string(), StartsWith(temporary.path()));
    CHECK(read_file(copy) == read_file(test_plugin("tally")));
    using std::filesystem::perms;
    CHECK((std::filesystem::status(copy.parent_path()).permissions() & perms::all) ==
          perms::owner_all);
  }
  const std::vector<std::filesystem::path> left(
      std::filesystem::directory_iterator(temporary.path()), {});
  CHECK(left == std::vector<std::filesystem::path>{temporary / "cairn-plugin-source"});
}

TEST_CASE("gdb stops in a plugin, also where that has to run from memory", "[no-sanitizer]") {
  const TempDir temporary;
  const bool is_unsafe = GENERATE(false, true);
  if (is_unsafe) chmod(temporary.path().c_str(), ACCESSPERMS);
  CHECK(mapped_path(ServerProcess(in_temporary(temporary)), "tally.so").empty() == is_unsafe);
  const Finished gdb = run({"gdb",          "-batch",
                            "-nx",          "-readnever",
                            "-ex",          "set breakpoint pending on",
                            "-ex",          "break cairn_plugin_body",
                            "-ex",          "run",
                            "-ex",          "backtrace 1",
                            "-ex",          "kill",
                            "--args",       server_program(),
                            "--port",       "0",
                            "--unixsocket", "socket",
                            "--plugin-dir", test_plugin_dir(),
                            "--loadmodule", "tally.so"},
                           {.environment = {"TMPDIR=" + temporary.path()}});
  CHECK_THAT(gdb.output, Contains("Breakpoint 1, ") && Contains(" in cairn_plugin_body("));
}

TEST_CASE("a plugin that is recompiled still suits the first release's loader", "[no-sanitizer]") {
  struct Loader : cairn_loader {
    std::string seen;
  };
  const auto load = [](const std::string& path) {
    void* library = dlopen(path.c_str(), RTLD_NOW);
    REQUIRE(library != nullptr);
    const auto& entry = *static_cast<const cairn_plugin*>(dlsym(library, "cairn_plugin_entry"));
    CHECK(entry.host_size == 192);
    Loader loader{{[](cairn_loader* self, const cairn_class* code) {
                     static_cast<Loader*>(self)->seen.append(code->default_name.data,
                                                             code->default_name.size) += ' ';
                     code->release_factory(code->factory);
                   },
                   [](cairn_loader* self, cairn_slice reason) {
                     static_cast<Loader*>(self)->seen.assign(reason.data, reason.size);
                   }}};
    entry.load(&loader, nullptr, 0);
    return loader.seen;
  };
  CHECK_THAT(load(examples_plugin()), StartsWith("TRANSFER READWRITETX "));
  CHECK_THAT(load(test_plugin("tally")), StartsWith("it needs a newer Cairn"));
}

TEST_CASE("the test kit runs a plugin in a server of its own, and says why one fails") {
  testing::Server::Options options{
      .args = {"step", "5"}, .plugin = test_plugin("tally"), .program = server_program()};
  testing::Server server(options);
  CHECK(server("TALLY.ADD", "k") == 5);
  CHECK(server.connect()("GET", "k") == "5");
  CHECK(server("GET", "absent") == nullptr);
  CHECK(server("TALLY.ADD").is_error("ERR wrong number"));
  const std::string large = std::string(100'000, 'x') + "\r\n";
  server("RPUSH", "list", large, 1.5);
  CHECK(server("LRANGE", "list", 0, -1)[0] == large);
  std::ostringstream shown;
  shown << server("EVAL", "return {1, 'a', false, {}}", 0);
  CHECK(shown.str() == R"([1, "a", (nil), []])");

  kill(server.pid(), SIGKILL);
  const auto error_of = [](const auto& step) -> std::string {
    try {
      step();
    } catch (const std::runtime_error& error) {
      return error.what();
    }
    return "";
  };
  CHECK_THAT(error_of([&] { server("BLPOP", "nothing", 0); }),
             Contains("hung up") && Contains("Loaded plugin"));
  options.args = {"step", "0"};
  CHECK_THAT(error_of([&] { const testing::Server refused(options); }), Contains("tally.step"));
  options.program = "/no/such/program";
  CHECK_THAT(error_of([&] { const testing::Server refused(options); }), Contains("cannot run"));
}

}  // namespace cairn::test
